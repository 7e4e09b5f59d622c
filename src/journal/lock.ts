// One run at a time per journal. Node has no flock, so each run first puts a claim in a folder and then looks for the
// claims of others. Two that come at the same moment may both be refused, but never both let in.
import { mkdirSync, readdirSync, rmdirSync, rmSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { codeOf } from '../core/errors.js';
import { startTimeOf, isRunning } from '../os/posix/identity.js';
import { reaper } from '../os/posix/reaper.js';
import { JournalError } from './format.js';

/** A claim from another host, whose processes cannot be seen, expires if it has not been renewed for this long. */
const CLAIM_TTL = 60_000;

export class Lock {
  readonly #folder: string;
  readonly #claim: string;
  readonly #unwatch: () => void;

  /** Throws if a live run holds the journal. */
  constructor(journal: string) {
    const host = encodeURIComponent(hostname());
    const own = [process.pid, startTimeOf(process.pid), Math.random().toString(36).slice(2), host].join('@');
    this.#folder = `${journal}.lock`;
    this.#claim = join(this.#folder, own);
    this.#makeClaim();
    this.#unwatch = reaper.watchPath(this.#claim, { withEmptyFolder: true });
    for (const name of readdirSync(this.#folder)) {
      const [pid, startTime, , from] = name.split('@') as (string | undefined)[];
      if (name === own || from === undefined) continue;
      const path = join(this.#folder, name);
      const age = Date.now() - (statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0);
      if (from === host ? !isRunning(Number(pid), startTime) : age > CLAIM_TTL) {
        rmSync(path, { force: true });
        continue;
      }
      this.release();
      const where = from === host ? '' : ` on ${from}; if that has died, its lock expires within a minute`;
      throw new JournalError(
        `The journal ${journal} is in use by another run (pid ${pid}${where}). Wait for it to end.`,
      );
    }
  }

  renew(): void {
    try {
      utimesSync(this.#claim, new Date(), new Date());
    } catch {
      // Someone has removed the claim, which is no reason to stop the run.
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
      mkdirSync(this.#folder, { recursive: true });
      try {
        return writeFileSync(this.#claim, '');
      } catch (error) {
        // A run that was ending has just removed the folder.
        if (codeOf(error) !== 'ENOENT') throw error;
      }
    }
  }
}
