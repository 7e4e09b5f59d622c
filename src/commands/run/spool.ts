// Collects one stream of one command's output: in memory while it is small, in a file beyond that.
import { randomUUID } from 'node:crypto';
import { closeSync, fsyncSync, mkdirSync, openSync, readSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf, UsageError } from '../../core/errors.js';
import { reaper } from '../../os/posix/reaper.js';
import { MAX_BYTES } from '../../codec/tree.js';
import { type Captured, discard, type SpoolFolder } from './spool-folder.js';
import { spoolError, type StorageError } from './storage-error.js';

const IN_MEMORY = 256 * 1024;

const TOO_LARGE = "Cannot keep the command's output: it is larger than 256 MiB. Have the command write to a file.";

export class Spool {
  /** Why the output has been lost. None of it is kept then, so that no part is taken for the whole. */
  error: Error | undefined;
  /** Sees each chunk, which is valid only during the call. */
  onWrite: ((chunk: Buffer) => void) | undefined;
  readonly #folder: SpoolFolder | undefined;
  readonly #onStorageError: (error: StorageError) => void;
  #chunks: Buffer[] = [];
  #size = 0;
  #file: { name: string; descriptor: number; unwatch?: () => void } | undefined;

  /** With no folder, all stays in memory, up to the size of one message. */
  constructor(folder: SpoolFolder | undefined, onStorageError: (error: StorageError) => void) {
    this.#folder = folder;
    this.#onStorageError = onStorageError;
  }

  write(chunk: Buffer): void {
    this.#size += chunk.length;
    this.#store(chunk, this.#size > IN_MEMORY);
    this.onWrite?.(chunk);
  }

  /** The bytes from `start` up to `end`, in pieces, also after the spool has ended. It stops where output was lost. */
  *read(start: number, end: number): Generator<Buffer> {
    for (let position = start; position < end;) {
      const length = Math.min(end - position, IN_MEMORY);
      const piece = this.#file ? this.#readFile(this.#file.name, position, length) : this.#readMemory(position, length);
      if (piece.length === 0) return;
      position += piece.length;
      yield piece;
    }
  }

  /** Deletes the file of a spool that has ended. */
  discard(): void {
    if (this.#file) discard({ file: this.#file.name }, this.#folder);
  }

  /** With `forceToDisk`, even small output goes to a file. */
  end(forceToDisk = false): Captured {
    if (forceToDisk && this.#size > 1024) this.#store(Buffer.alloc(0), true);
    try {
      if (this.#file && this.#folder?.durable) fsyncSync(this.#file.descriptor);
    } catch (cause) {
      if (this.#folder) this.#giveUp(this.#folder, cause);
    }
    if (!this.#file) return (this.#chunks = [Buffer.concat(this.#chunks)])[0];
    closeSync(this.#file.descriptor);
    this.#file.unwatch?.();
    return { file: this.#file.name, size: this.#size };
  }

  #readMemory(position: number, length: number): Buffer {
    if (this.error) return Buffer.alloc(0);
    // From the end, since a reader that keeps up wants only the last chunks.
    let [first, offset] = [this.#chunks.length, this.#size];
    while (offset > position) offset -= this.#chunks[--first].length;
    return Buffer.concat(this.#chunks.slice(first)).subarray(position - offset, position - offset + length);
  }

  #readFile(name: string, position: number, length: number): Buffer {
    const piece = Buffer.allocUnsafe(length);
    let descriptor: number | undefined;
    try {
      descriptor = openSync(join(this.#folder?.path ?? '', name), 'r');
      return piece.subarray(0, readSync(descriptor, piece, 0, length, position));
    } catch (cause) {
      throw new UsageError(`Cannot read a command's saved output: ${messageOf(cause)}.`, { cause });
    } finally {
      if (descriptor !== undefined) closeSync(descriptor);
    }
  }

  #store(chunk: Buffer, onDisk: boolean): void {
    if (this.error) return;
    if (this.#folder && onDisk) {
      try {
        this.#spill(this.#folder, chunk);
      } catch (cause) {
        this.#giveUp(this.#folder, cause);
      }
    } else if (this.#size > MAX_BYTES) [this.#chunks, this.error] = [[], new Error(TOO_LARGE)];
    else this.#chunks.push(Buffer.from(chunk));
  }

  /** Frees the file's space at once, since a journal on the same disk still has outcomes to save. */
  #giveUp(folder: SpoolFolder, cause: unknown): void {
    const [file, error] = [this.#file, spoolError(folder, cause)];
    [this.#chunks, this.#file, this.error] = [[], undefined, error];
    try {
      if (file) closeSync(file.descriptor);
      if (file) rmSync(join(folder.path, file.name));
    } catch {
      // The folder is removed with the run, or cleared by the next.
    }
    file?.unwatch?.();
    this.#onStorageError(error);
  }

  #spill(folder: SpoolFolder, chunk: Buffer): void {
    if (!this.#file) {
      const name = randomUUID();
      if (!folder.durable) folder.unwatch ??= reaper.watchPath(folder.path, { outlivesWorkers: true });
      mkdirSync(folder.path, { recursive: true, mode: 0o700 });
      this.#file = { name, descriptor: openSync(join(folder.path, name), 'wx', 0o600) };
      // No line of the journal names a file that is still being written.
      if (folder.durable) this.#file.unwatch = reaper.watchPath(join(folder.path, name));
    }
    for (const each of [...this.#chunks.splice(0), chunk]) writeFileSync(this.#file.descriptor, each);
  }
}
