// Runs in the worker: its two private pipes to the boss, and how it exits.
import { fstatSync, writeSync } from 'node:fs';
import { Socket } from 'node:net';
import { codeOf } from '../core/errors.js';
import { encodeError } from '../codec/codec.js';
import { surviveClosedOutput } from '../os/closed-output.js';
import { onReadOptions, FrameReader, shortFrame, writeFrame } from '../wire/frames.js';
import type { FromWorker, IdRange, ToWorker } from '../wire/messages.js';
import { pack, packShort, Unpacker } from '../wire/packing.js';
import { sharedMemoryWarning } from '../wire/shared-memory.js';

const FROM_BOSS = 3;
/** libuv never opens this one, so it stays blocking: a message is in the kernel once `send` returns. */
const TO_BOSS = 4;

/** Milliseconds that a busy boss may take to tell of a shutdown. */
const SHUTDOWN_DELAY = 1000;

export class BossPipes {
  readonly #onDisconnect: () => void;
  readonly #socket: Socket;
  #disconnected = false;

  /** `onDisconnect` is called once, if the boss goes away. */
  constructor(onMessage: (message: ToWorker) => void, onDisconnect: () => void) {
    this.#onDisconnect = onDisconnect;
    let isEnding = false;
    surviveClosedOutput({ hasBegun: () => isEnding, delay: SHUTDOWN_DELAY });
    const receive = (message: ToWorker): void => {
      isEnding ||= message.type === 'shutdown' || message.type === 'stop';
      onMessage(message);
    };
    const reader = new FrameReader(new Unpacker(receive));
    const options = { fd: FROM_BOSS, readable: true, writable: false, onread: onReadOptions(reader) };
    const disconnect = (): void => this.#disconnect();
    this.#socket = new Socket(options).on('error', disconnect).on('end', disconnect);
  }

  /** Whether waiting for the boss keeps the process alive, as it does at first. */
  setKeepAlive(held: boolean): void {
    if (held) this.#socket.ref();
    else this.#socket.unref();
  }

  /** Throws if the module has closed the pipe from the boss, of which no event tells. */
  checkOpen(): void {
    try {
      fstatSync(FROM_BOSS);
    } catch (cause) {
      throw new Error(`Code in the worker closed descriptor ${FROM_BOSS}, which connects it to its boss.`, { cause });
    }
  }

  readonly send = (message: FromWorker): void => {
    const length = packShort(message);
    if (length > 0) return void this.#write(shortFrame, length);
    const warning = sharedMemoryWarning(message);
    if (warning) this.send(warning);
    writeFrame(pack(message), this.#write);
  };

  readonly #write = (buffer: Buffer, length: number): 'done' => {
    for (let offset = 0; offset < length && !this.#disconnected;) {
      try {
        offset += writeSync(TO_BOSS, buffer, offset, length - offset);
      } catch (error) {
        // The module has closed the pipe. No job may start unseen before the boss has noticed that and kills this worker.
        if (codeOf(error) === 'EBADF') Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5000);
        if (codeOf(error) !== 'EINTR') this.#disconnect();
      }
    }
    return 'done';
  };

  #disconnect(): void {
    if (this.#disconnected) return;
    this.#disconnected = true;
    this.#onDisconnect();
  }
}

/** Tells the boss of an error that nobody catches, and exits. */
export function exitOnUncaught(boss: BossPipes, recentJobs?: () => IdRange[]): void {
  process.on('uncaughtException', (error) => {
    // A module with a listener of its own has chosen to go on.
    if (process.listenerCount('uncaughtException') > 1) return;
    boss.send({ type: 'fault', payload: encodeError(error), recentJobs: recentJobs?.() });
    process.exit(1);
  });
}

/** Exits once all that was printed has left the process: writes to a full pipe are asynchronous. */
export function exitAfterOutput(code: number, exit = (status: number): void => process.exit(status)): void {
  const unflushed = [process.stdout, process.stderr].filter((stream) => stream.writableLength > 0);
  let left = unflushed.length;
  if (left === 0) exit(code);
  for (const stream of unflushed) {
    stream.on('error', () => undefined).write('', () => --left === 0 && exit(code));
  }
}
