// Runs in the worker: its stdout and stderr, where they are pipes. Node queues what does not fit a pipe, loses that
// queue at `process.exit()`, and later writes it in pieces that end anywhere, between the lines of other workers.
import { fstatSync, writeSync } from 'node:fs';
import type { Writable } from 'node:stream';
import { codeOf } from '../core/errors.js';
import { useOwnDescriptors } from '../os/stdio.js';

/** The most bytes that a pipe takes in one piece or not at all. */
const PIPE_BUF = process.platform === 'linux' ? 4096 : 512;
const NEWLINE = 10;
/** Milliseconds between writes to a full pipe. The wait doubles while the reader takes nothing. */
const RETRY = { least: 1, most: 50 };

const { setTimeout, clearTimeout } = globalThis;

type Callback = (error?: Error) => void;
interface Handle {
  setBlocking(blocking: boolean): void;
}
interface Chunk {
  chunk: Buffer | string;
  encoding: BufferEncoding;
}

const bytesOf = ({ chunk, encoding }: Chunk): Buffer =>
  typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk;

/** Where the next write ends: after the last whole line that fits in one piece, or else after one long line. */
function endOfPiece(bytes: Buffer): number {
  if (bytes.length <= PIPE_BUF) return bytes.length;
  return (
    bytes.lastIndexOf(NEWLINE, PIPE_BUF - 1) + 1 ||
    bytes.subarray(0, 65_536).indexOf(NEWLINE) + 1 ||
    Math.min(bytes.length, 65_536)
  );
}

/** The writers that wait for room in their pipe. */
const waiting = new Set<LineWriter>();

const onWritten: (() => void)[] = [];
let synchronous = false;

class LineWriter {
  readonly #descriptor: number;
  /** Set if other processes share the descriptor's flags. It is then non-blocking only during a write. */
  readonly #shared: Handle | undefined;
  #pending: { bytes: Buffer; callback: Callback } | undefined;
  #timer: NodeJS.Timeout | undefined;
  delay = RETRY.least;

  constructor(stream: Writable & { _handle?: Handle }, descriptor: number) {
    this.#descriptor = descriptor;
    if (descriptor <= 2 && process.platform !== 'win32') this.#shared = stream._handle;
    this.#shared?.setBlocking(true);
    const write = (bytes: Buffer, callback: Callback): void => {
      this.#pending = { bytes, callback };
      this.write();
      if (synchronous) flushOutput();
    };
    stream._write = (chunk: Chunk['chunk'], encoding, callback) => write(bytesOf({ chunk, encoding }), callback);
    stream._writev = (chunks: Chunk[], callback) => write(Buffer.concat(chunks.map(bytesOf)), callback);
  }

  /** Writes as much as the pipe takes. Once all is written, the callback makes the stream pass on what it has queued. */
  write(): void {
    const pending = this.#pending;
    if (!pending) return;
    clearTimeout(this.#timer);
    let failure: Error | undefined;
    try {
      while (pending.bytes.length > 0) {
        pending.bytes = pending.bytes.subarray(this.#writePiece(pending.bytes));
        this.delay = RETRY.least / 2;
      }
    } catch (error) {
      if (codeOf(error) === 'EAGAIN' || codeOf(error) === 'EINTR') return this.#wait();
      failure = error as Error;
    }
    this.#pending = undefined;
    waiting.delete(this);
    pending.callback(failure);
    if (waiting.size === 0 && onWritten.length > 0) for (const callback of onWritten.splice(0)) callback();
  }

  #writePiece(bytes: Buffer): number {
    const length = endOfPiece(bytes);
    this.#shared?.setBlocking(false);
    try {
      return writeSync(this.#descriptor, bytes, 0, length);
    } finally {
      this.#shared?.setBlocking(true);
    }
  }

  #wait(): void {
    waiting.add(this);
    this.delay = Math.min(this.delay * 2, RETRY.most);
    this.#timer = setTimeout(() => this.write(), this.delay);
  }
}

/** Takes over the writes of stdout and stderr, each when it is first used. */
export function writeWholeLines(): void {
  useOwnDescriptors((stream, descriptor) => {
    const stats = fstatSync(descriptor);
    if (stats.isFIFO() || stats.isSocket()) new LineWriter(stream, descriptor);
    // pino writes to the descriptor itself, asynchronously, unless it finds that `write` has been replaced.
    stream.write = stream.write.bind(stream);
  });
}

/** From now on, a write blocks until it has left the process. */
export function writeSynchronously(): void {
  synchronous = true;
}

export const hasUnwrittenOutput = (): boolean => waiting.size > 0;

/** To be called only while there is unwritten output. */
export const whenOutputIsWritten = (callback: () => void): void => void onWritten.push(callback);

/** Blocks until all that was printed has left the process. */
export function flushOutput(): void {
  const cell = new Int32Array(new SharedArrayBuffer(4));
  while (waiting.size > 0) {
    Atomics.wait(cell, 0, 0, Math.min(...[...waiting].map(({ delay }) => delay)));
    for (const writer of [...waiting]) writer.write();
  }
}
