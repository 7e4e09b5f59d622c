// Runs in the boss: notices that a worker module's file has been edited.
import { readFileSync, statSync } from 'node:fs';

/** Up to this many bytes, the content is compared, so that a build that writes the same file again is no edit. */
const LARGEST_COMPARED = 1024 * 1024;

export class ModuleVersion {
  readonly #path: string;
  #first: { stamp: string; content: Buffer | undefined } | undefined;

  constructor(path: string) {
    this.#path = path;
  }

  /** Whether the file differs from what the first call has found. */
  hasChanged(): boolean {
    try {
      const { size, mtimeMs, ino } = statSync(this.#path);
      const stamp = `${size} ${mtimeMs} ${ino}`;
      if (stamp === this.#first?.stamp) return false;
      const content = size <= LARGEST_COMPARED ? readFileSync(this.#path) : undefined;
      if (this.#first && !(content && this.#first.content?.equals(content))) return true;
      this.#first = { stamp, content };
    } catch {
      // The worker reports a file that cannot be read.
    }
    return false;
  }

  /** The next call of `hasChanged` is the first again. */
  reset(): void {
    this.#first = undefined;
  }
}
