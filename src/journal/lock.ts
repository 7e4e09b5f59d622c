// One run at a time per journal. Node has no flock, so each run first puts a claim in a folder and then looks for the
// claims of others. Two that come at the same moment may both be refused, but never both let in.
import {
  closeSync,
  ftruncateSync,
  mkdirSync,
  openSync,
  readdirSync,
  rmdirSync,
  rmSync,
  statSync,
  writeSync,
} from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { codeOf } from '../core/errors.js';
import { system } from '../os/system.js';
import { JournalError } from './format.js';

/** A claim from another host, whose processes cannot be seen, expires if it has not been renewed for this long. */
const CLAIM_TTL = 60_000;

/** A file in the lock folder. Its name says whose it is, and it holds the run's live status. */
export interface Claim {
  path: string;
  pid: number;
  /** Set if that is not this host. */
  host: string | undefined;
  isLive: boolean;
}

const ownHost = (): string => encodeURIComponent(hostname());

/** `journal` is a real path. Throws if there is no lock folder. */
export function claimsOn(journal: string): Claim[] {
  return readdirSync(`${journal}.lock`).flatMap((name) => {
    const [pid, startTime, , from] = name.split('@') as (string | undefined)[];
    if (from === undefined) return [];
    const path = join(`${journal}.lock`, name);
    const host = from === ownHost() ? undefined : from;
    const age = Date.now() - (statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0);
    const isLive = host ? age <= CLAIM_TTL : system.isRunning(Number(pid), startTime);
    return [{ path, pid: Number(pid), host, isLive }];
  });
}

export class Lock {
  readonly #folder: string;
  readonly #claim: string;
  readonly #unwatch: () => void;

  /** Throws if a live run holds the journal. */
  constructor(journal: string) {
    const own = [process.pid, system.startTimeOf(process.pid), Math.random().toString(36).slice(2), ownHost()].join(
      '@',
    );
    this.#folder = `${journal}.lock`;
    this.#claim = join(this.#folder, own);
    this.#makeClaim();
    this.#unwatch = system.reaper.watchPath(this.#claim, { withEmptyFolder: true });
    for (const { path, pid, host, isLive } of claimsOn(journal)) {
      if (path === this.#claim) continue;
      if (!isLive) {
        rmSync(path, { force: true });
        continue;
      }
      this.release();
      const where = host ? ` on ${host}; if that has died, its lock expires within a minute` : '';
      throw new JournalError(
        `The journal ${journal} is in use by another run (pid ${pid}${where}). Wait for it to end.`,
      );
    }
  }

  /** Replaces the claim's text. A reader may see half of that, and must then read again. */
  renew(text: string): void {
    try {
      const descriptor = openSync(this.#claim, 'r+');
      try {
        ftruncateSync(descriptor, writeSync(descriptor, text));
      } finally {
        closeSync(descriptor);
      }
    } catch {
      // Someone has removed the claim, or the disk is full. Neither is a reason to stop the run.
    }
  }

  release(): void {
    this.#unwatch();
    try {
      rmSync(this.#claim, { force: true });
      rmdirSync(this.#folder);
    } catch {
      // The folder holds another run's claim.
    }
  }

  #makeClaim(): void {
    for (;;) {
      mkdirSync(this.#folder, { recursive: true, mode: 0o700 });
      try {
        return closeSync(system.openPrivate(this.#claim, 'w'));
      } catch (error) {
        // A run that was ending has just removed the folder.
        if (codeOf(error) !== 'ENOENT') throw error;
      }
    }
  }
}
