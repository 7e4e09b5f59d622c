// A log file that keeps its name: when it is full, it becomes `.1`, `.1` becomes `.2`, and so on.
import { closeSync, existsSync, fstatSync, openSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { messageOf, UsageError } from '../core/errors.js';

export interface Rotation {
  /** Bytes. */
  size: number;
  /** How many old files are kept. */
  count: number;
}

export class LogFile {
  readonly path: string;
  readonly #rotation: Rotation | undefined;
  #descriptor: number;

  constructor(path: string, rotation?: Rotation) {
    this.path = path;
    this.#rotation = rotation;
    try {
      this.#descriptor = openSync(path, 'a');
    } catch (cause) {
      throw new UsageError(
        `Cannot open the log file: ${messageOf(cause)}. Name a file in a folder that exists and is writable.`,
        { cause },
      );
    }
  }

  /** Synchronous, so that the last line before a crash is there. Write errors are ignored. */
  write(line: string): void {
    try {
      if (this.#rotation) this.#rotateBefore(Buffer.byteLength(line), this.#rotation);
    } catch {
      // The folder is not writable. The file grows, and no line is lost.
    }
    try {
      writeFileSync(this.#descriptor, line);
    } catch {
      // The disk is full.
    }
  }

  /** Throws, and keeps the old file, if the new one cannot be opened. */
  reopen(): void {
    const old = this.#descriptor;
    this.#descriptor = openSync(this.path, 'a');
    closeSync(old);
  }

  close(): void {
    closeSync(this.#descriptor);
    this.#descriptor = -1;
  }

  #rotateBefore(bytes: number, { size, count }: Rotation): void {
    const isFull = (): boolean => {
      const stats = fstatSync(this.#descriptor);
      return stats.isFile() && stats.size > 0 && stats.size + bytes > size;
    };
    if (!isFull()) return;
    // Another process that writes this log may have rotated it already.
    this.reopen();
    if (!isFull()) return;
    const name = (age: number): string => (age === 0 ? this.path : `${this.path}.${age}`);
    let oldest = 0;
    while (oldest < count && existsSync(name(oldest))) oldest++;
    rmSync(name(oldest), { force: true });
    for (let age = oldest; age > 0; age--) renameSync(name(age - 1), name(age));
    this.reopen();
  }
}
