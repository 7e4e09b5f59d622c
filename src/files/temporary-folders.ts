// Makes the folders in which attempts write their outputs, and removes those that a dead boss has left.
import { randomBytes } from 'node:crypto';
import { mkdirSync, readdirSync, rmSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { system } from '../os/system.js';
import { withRawBytes } from '../util/bytes.js';
import { hashOfText } from './hash.js';
import { TEMPORARY_NAME } from './paths.js';

const BOSS_ID = randomBytes(4).toString('hex');
/** How many folders are remembered as searched. */
const MAX_SEARCHED = 10_000;

let count = 0;

export interface TemporaryFolder {
  readonly path: string;
  remove(): void;
}

/** On Windows, a file cannot be removed until a killed worker or a virus scanner has closed it. */
const removeTree = (path: string): void =>
  rmSync(withRawBytes(path), { recursive: true, force: true, maxRetries: 3, retryDelay: 20 });

export class TemporaryFolders {
  readonly #owner: string;
  readonly #hasLock: boolean;
  readonly #searched = new Set<string>();

  /** Only one run at a time has a journal, so with its id no pid need be trusted, even from another container. */
  constructor(journalId: string | undefined) {
    this.#owner = hashOfText(journalId ?? hostname() + system.pidNamespace()).slice(0, 8);
    this.#hasLock = journalId !== undefined;
  }

  /** A new private folder in `parent`, which is made if it is missing. */
  makeIn(parent: string): TemporaryFolder {
    const path = join(parent, `.bosswork-${this.#owner}-${process.pid}-${BOSS_ID}-${++count}`);
    if (mkdirSync(withRawBytes(parent), { recursive: true }) === undefined) this.#removeAbandoned(parent);
    const unwatch = system.reaper.watchPath(path, { outlivesWorkers: true });
    const remove = (): void => {
      try {
        removeTree(path);
      } catch {
        // A later run removes it.
      }
      unwatch();
    };
    try {
      mkdirSync(withRawBytes(path), { mode: 0o700 });
    } catch (error) {
      unwatch();
      throw error;
    }
    return { path, remove };
  }

  /** The reaper removes them, unless it has died with the boss or, as on Windows, there is none. */
  #removeAbandoned(parent: string): void {
    if (this.#searched.has(parent)) return;
    if (this.#searched.size === MAX_SEARCHED) this.#searched.clear();
    this.#searched.add(parent);
    try {
      for (const name of readdirSync(withRawBytes(parent))) {
        const [, owner, pid, bossId] = TEMPORARY_NAME.exec(name) ?? [];
        if (owner === this.#owner && bossId !== BOSS_ID && (this.#hasLock || !system.isRunning(Number(pid))))
          removeTree(join(parent, name));
      }
    } catch {
      // They cost only space, and are no reason to fail a job.
    }
  }
}
