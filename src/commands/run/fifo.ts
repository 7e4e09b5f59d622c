// The boss's end of a named pipe that commands print to. A real pipe, because a command may reopen /dev/stdout, which
// fails on a socket and empties a file.
import { closeSync, constants, openSync, readSync } from 'node:fs';
import { Socket } from 'node:net';
import { codeOf } from '../../core/errors.js';
import { now, Timer } from '../../util/clock.js';

const buffer = Buffer.allocUnsafeSlow(65_536);
/** More than a pipe holds, so that a writer that never stops cannot keep `drain` going. */
const MAX_READS = 32;

/** On macOS, kqueue reports a write only once it is complete, so one that overfills the pipe would wait for ever. */
const MUST_POLL = process.platform === 'darwin';
/** The bytes that a pipe holds there. */
const CAPACITY = 8192;
/** A poll waits for this share of the time since the last output, and at most these milliseconds. */
const SHARE_OF_SILENCE = 1 / 8;
const MAX_POLL_DELAY = 50;
/** For so many milliseconds after the pipe was full, there is no wait. Timers alone would allow only 8 MB/s. */
const BUSY_POLL = 1;

const open = (path: string): number => openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);

export class Fifo {
  readonly #path: string;
  readonly #descriptor: number;
  readonly #onChunk: (chunk: Buffer) => void;
  #follower: Socket | undefined;
  #stopPolling: (() => void) | undefined;
  #bytesDrained = 0;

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
        this.#bytesDrained += length;
        this.#onChunk(buffer.subarray(0, length));
      }
    } catch (error) {
      if (codeOf(error) !== 'EAGAIN') throw error;
    }
    return false;
  }

  /** Streams output until `unfollow`. Most commands exit before they need this. */
  follow(): void {
    if (MUST_POLL) return void (this.#stopPolling ??= this.#poll());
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
    this.#stopPolling?.();
    this.#stopPolling = undefined;
  }

  close(): void {
    this.unfollow();
    closeSync(this.#descriptor);
  }

  /** Drains the pipe again and again, until the returned function is called. */
  #poll(): () => void {
    let [outputAt, fullAt, stopped] = [now(), -Infinity, false];
    const poll = (): void => {
      if (stopped) return;
      const before = this.#bytesDrained;
      this.drain();
      const time = now();
      if (this.#bytesDrained > before) outputAt = time;
      if (this.#bytesDrained >= before + CAPACITY / 2) fullAt = time;
      if (time - fullAt < BUSY_POLL) setImmediate(poll);
      else timer.start(Math.min((time - outputAt) * SHARE_OF_SILENCE, MAX_POLL_DELAY));
    };
    const timer = new Timer(poll).start(1);
    return () => void (stopped = true);
  }
}
