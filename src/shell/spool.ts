// Collects one stream of one command's output: in memory while it is small, in a file beyond that.
import { randomUUID } from 'node:crypto';
import {
  closeSync,
  existsSync,
  fstatSync,
  fsyncSync,
  mkdirSync,
  openSync,
  readSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { basename, join } from 'node:path';
import { messageOf, UsageError } from '../core/errors.js';
import { reaper } from '../os/posix/reaper.js';
import { MAX_BYTES } from '../wire/tree.js';

const IN_MEMORY = 256 * 1024;

/** The bytes, or the name of the file in the spool folder that holds them. Journals store this. */
export type Captured = Buffer | { file: string };

export interface SpoolFolder {
  path: string;
  /** Whether its files outlive the run. */
  durable: boolean;
  /** For a temporary folder, once it exists: stops the reaper from removing it if the boss dies. */
  unwatch?: () => void;
}

export class Spool {
  /** Why output has been lost. */
  error: Error | undefined;
  /** Sees each chunk, which is valid only during the call. */
  onWrite: ((chunk: Buffer) => void) | undefined;
  readonly #folder: SpoolFolder | undefined;
  #chunks: Buffer[] = [];
  #size = 0;
  #file: { name: string; descriptor: number; unwatch?: () => void } | undefined;

  /** With no folder, all stays in memory, up to the size of one message. */
  constructor(folder: SpoolFolder | undefined) {
    this.#folder = folder;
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
    if (!this.#file) return (this.#chunks = [Buffer.concat(this.#chunks)])[0];
    try {
      if (this.#folder?.durable) fsyncSync(this.#file.descriptor);
    } catch (cause) {
      this.error ??= new Error(`Cannot keep the command's output: ${messageOf(cause)}.`, { cause });
    }
    closeSync(this.#file.descriptor);
    this.#file.unwatch?.();
    return { file: this.#file.name };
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
    try {
      if (this.#folder && onDisk) this.#spill(this.#folder, chunk);
      else if (this.#size > MAX_BYTES) throw new Error('it is larger than 256 MiB. Have the command write to a file');
      else this.#chunks.push(Buffer.from(chunk));
    } catch (cause) {
      this.#chunks = [];
      this.error = new Error(`Cannot keep the command's output: ${messageOf(cause)}.`, { cause });
    }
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

export const isMissing = (captured: Captured, folder: SpoolFolder): boolean =>
  !Buffer.isBuffer(captured) && !existsSync(join(folder.path, basename(captured.file)));

export function discard(captured: Captured, folder: SpoolFolder | undefined): void {
  if (folder && !Buffer.isBuffer(captured)) rmSync(join(folder.path, captured.file), { force: true });
}

/** The last bytes, or none if the file cannot be read. */
export function tailOf(captured: Captured, length: number, folder: SpoolFolder | undefined): Buffer {
  if (Buffer.isBuffer(captured)) return captured.subarray(-length);
  let descriptor: number | undefined;
  try {
    descriptor = openSync(join(folder?.path ?? '', basename(captured.file)), 'r');
    const [tail, from] = [Buffer.alloc(length), Math.max(0, fstatSync(descriptor).size - length)];
    return tail.subarray(0, readSync(descriptor, tail, 0, length, from));
  } catch {
    return Buffer.alloc(0);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}
