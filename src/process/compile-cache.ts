// Runs in the boss: the folder in which the workers of one pool share Node's compile cache.
import { mkdtempSync, rmSync } from 'node:fs';
import Module from 'node:module';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { system } from '../os/system.js';

/**
 * The folder is private to its user, and lasts only until the pool's workers are stopped. Node checks each entry against
 * its source, so a file that changes meanwhile is compiled again.
 */
export class CompileCache {
  #folder: { path: string; unwatch: () => void } | undefined;

  /** Returns the folder, or undefined if this Node has no such cache or the folder cannot be made. */
  open(): string | undefined {
    if (this.#folder || !('flushCompileCache' in Module)) return this.#folder?.path;
    try {
      const path = mkdtempSync(join(resolve(tmpdir()), 'bosswork-cache-'));
      this.#folder = { path, unwatch: system.reaper.watchPath(path, { outlivesWorkers: true }) };
      return path;
    } catch {
      return undefined;
    }
  }

  /** No worker may be alive, or it would make the folder again. */
  remove(): void {
    if (!this.#folder) return;
    const { path, unwatch } = this.#folder;
    this.#folder = undefined;
    try {
      rmSync(path, { recursive: true, force: true });
    } catch {
      // A folder that is left in the temporary directory must not fail a finished run.
    }
    unwatch();
  }
}
