// A log file that keeps its name: when it is full, it becomes `.1`, `.1` becomes `.2`, and so on.
import { closeSync, constants, existsSync, fstatSync, openSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { messageOf, UsageError } from '../core/errors.js';
import { FifoWriter } from '../util/fifo-writer.js';

/** Bytes of lines that are kept for the stalled reader of a FIFO. Further lines are dropped. */
const MAX_UNWRITTEN = 16 * 2 ** 20;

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
  #fifo: FifoWriter | undefined;

  constructor(path: string, rotation?: Rotation) {
    this.path = path;
    this.#rotation = rotation;
    try {
      this.#descriptor = openSync(path, 'a');
      this.#fifo = FifoWriter.of(this.#descriptor, () => undefined);
    } catch (cause) {
      throw new UsageError(
        `Cannot open the log file: ${messageOf(cause)}. Name a file in a folder that exists and is writable.`,
        { cause },
      );
    }
  }

  /** Synchronous, so that the last line before a crash is there. Write errors are ignored. */
  write(line: string): void {
    if (this.#fifo) return this.#writeToFifo(this.#fifo, line);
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
    // Opening a FIFO would wait for a reader.
    const { O_WRONLY, O_APPEND, O_CREAT, O_NONBLOCK } = constants;
    const descriptor = openSync(this.path, this.#fifo ? O_WRONLY | O_APPEND | O_CREAT | O_NONBLOCK : 'a');
    this.close();
    this.#descriptor = descriptor;
    this.#fifo = FifoWriter.of(descriptor, () => undefined);
  }

  close(): void {
    if (this.#fifo) void this.#fifo.close();
    else closeSync(this.#descriptor);
    this.#descriptor = -1;
    this.#fifo = undefined;
  }

  #writeToFifo(fifo: FifoWriter, line: string): void {
    try {
      // The reader has gone, and another may come.
      if (fifo.isBroken) this.reopen();
    } catch {
      return;
    }
    if (!this.#fifo) this.write(line);
    else if (this.#fifo.unwritten < MAX_UNWRITTEN) this.#fifo.write(line);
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
