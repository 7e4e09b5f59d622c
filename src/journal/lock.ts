// One run at a time per journal. Node has no flock, so each run first puts a claim in a folder and then looks for the
// claims of others. Two that come at the same moment may both be refused, but never both let in.
import { closeSync, ftruncateSync, mkdirSync, openSync, readdirSync, rmdirSync, rmSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf } from '../core/errors.js';
import { system } from '../os/system.js';
import type { HeldFifo } from '../os/types.js';
import { claimName, claimsOn, describeProcess, FIFO_SUFFIX, lockFolderOf } from './claims.js';
import { JournalError } from './format.js';

const TEMPORARY_SUFFIX = '.tmp';

export class Lock {
  /** The run holds the lock for as long as this file exists. */
  readonly claim: string;
  /** A path for a file of the holder's, on the journal's file system. If it is left, the next holder removes it. */
  readonly temporaryPath: string;
  readonly #folder: string;
  readonly #fifoPath: string;
  #fifo: HeldFifo | undefined;
  readonly #unwatchers: (() => void)[];

  /** Throws if a live run holds the journal. */
  constructor(journal: string) {
    const id = Math.random().toString(36).slice(2);
    this.#folder = lockFolderOf(journal);
    this.#fifoPath = join(this.#folder, `${id}${FIFO_SUFFIX}`);
    this.temporaryPath = join(this.#folder, `${id}${TEMPORARY_SUFFIX}`);
    this.claim = this.#makeClaim(id);
    this.#unwatchers = [this.claim, this.#fifoPath].map((path) =>
      system.reaper.watchPath(path, { withEmptyFolder: true }),
    );
    try {
      this.#removeOthers(journal);
    } catch (error) {
      this.release();
      throw error;
    }
  }

  /** Replaces the claim's text. A reader may see half of that, and must then read again. */
  renew(text: string): void {
    try {
      const descriptor = openSync(this.claim, 'r+');
      try {
        ftruncateSync(descriptor, writeSync(descriptor, text));
      } finally {
        closeSync(descriptor);
      }
    } catch {
      // A full disk is no reason to stop the run here, and the journal's file notices a claim that is gone.
    }
  }

  release(): void {
    for (const unwatch of this.#unwatchers) unwatch();
    try {
      rmSync(this.claim, { force: true });
    } catch {
      // Without its FIFO held, the next run removes it.
    }
    this.#dropFifo();
  }

  /** Returns the claim's path. The FIFO is open before the claim exists, or the run could be taken for a dead one. */
  #makeClaim(id: string): string {
    for (;;) {
      mkdirSync(this.#folder, { recursive: true, mode: 0o700 });
      this.#fifo = system.holdFifo(this.#fifoPath);
      const claim = join(this.#folder, claimName(id, this.#fifo?.device));
      try {
        closeSync(system.openPrivate(claim, 'w'));
        return claim;
      } catch (error) {
        this.#dropFifo();
        // A run that was ending has just removed the folder.
        if (codeOf(error) !== 'ENOENT') throw error;
      }
    }
  }

  /** Removes what dead runs have left. Throws if there is a live one. */
  #removeOthers(journal: string): void {
    const others = claimsOn(journal).filter(({ path }) => path !== this.claim);
    const holder = others.find(({ isLive }) => isLive);
    if (holder) {
      const expiry = holder.expires ? '; if that has died, its lock expires within a minute' : '';
      throw new JournalError(
        `The journal ${journal} is in use by another run (${describeProcess(holder)}${expiry}). Wait for it to end.`,
      );
    }
    // A run that is starting just now loses its FIFO too, but it will be refused in any case.
    const left = readdirSync(this.#folder)
      .map((name) => join(this.#folder, name))
      .filter((path) => (path.endsWith(FIFO_SUFFIX) && path !== this.#fifoPath) || path.endsWith(TEMPORARY_SUFFIX));
    for (const path of [...others.map(({ path }) => path), ...left]) rmSync(path, { force: true });
  }

  #dropFifo(): void {
    if (this.#fifo) closeSync(this.#fifo.descriptor);
    this.#fifo = undefined;
    try {
      rmSync(this.#fifoPath, { force: true });
      rmdirSync(this.#folder);
    } catch {
      // The folder holds another run's claim.
    }
  }
}
