// The boss's end of a named pipe that commands print to. A real pipe, because a command may reopen /dev/stdout, which
// fails on a socket and empties a file.
import { closeSync, constants, openSync, readSync } from 'node:fs';
import { Socket } from 'node:net';
import { codeOf } from '../../core/errors.js';

const buffer = Buffer.allocUnsafeSlow(65_536);
/** More than a pipe holds, so that a writer that never stops cannot keep `drain` going. */
const MAX_READS = 32;

const open = (path: string): number => openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);

export class Fifo {
  readonly #path: string;
  readonly #descriptor: number;
  readonly #onChunk: (chunk: Buffer) => void;
  #follower: Socket | undefined;

  /** A chunk is valid only during the call. */
  constructor(path: string, onChunk: (chunk: Buffer) => void) {
    this.#path = path;
    this.#descriptor = open(path);
    this.#onChunk = onChunk;
  }

  /** Reads what is available. Returns whether every writer has closed the pipe. */
  drain(): boolean {
    try {
      for (let reads = 0; reads < MAX_READS; reads++) {
        const length = readSync(this.#descriptor, buffer);
        if (length === 0) return true;
        this.#onChunk(buffer.subarray(0, length));
      }
    } catch (error) {
      if (codeOf(error) !== 'EAGAIN') throw error;
    }
    return false;
  }

  /** Streams output until `unfollow`. Most commands exit before they need this. */
  follow(): void {
    if (this.#follower && !this.#follower.destroyed) return;
    const callback = (length: number): boolean => (this.#onChunk(buffer.subarray(0, length)), true);
    try {
      const options = { fd: open(this.#path), readable: true, writable: false, onread: { buffer, callback } };
      this.#follower = new Socket(options).on('error', () => undefined).unref();
    } catch {
      // Out of file descriptors. The caller retries soon, so the command is only slowed.
      this.drain();
    }
  }

  unfollow(): void {
    this.#follower?.destroy();
    this.#follower = undefined;
  }

  close(): void {
    this.unfollow();
    closeSync(this.#descriptor);
  }
}
