// Runs in the boss: one operating-system process that leads its own group.
import type { ChildProcess, SpawnOptions } from 'node:child_process';
import { existsSync } from 'node:fs';
import { Socket, type SocketConstructorOpts } from 'node:net';
import { setImmediate as nextPoll } from 'node:timers/promises';
import { codeOf, type Exit } from '../core/errors.js';
import { now } from '../util/clock.js';
import { eachLine } from '../util/lines.js';
import { onReadOptions, type FrameReader } from '../wire/frames.js';
import { system } from './system.js';
import type { ProcessGroup } from './types.js';

/** How long to read, in milliseconds, from a dead child's pipes. An escaped daemon could write forever. */
const DRAIN_TIMEOUT = 100;
/** The most milliseconds from the end of a dying child's pipes to its exit. */
const EXIT_TIMEOUT = 1000;

export interface ChildOptions extends SpawnOptions {
  /** By default, one that follows no descendants outside it. */
  group?: ProcessGroup;
}

export class Child {
  readonly process: ChildProcess;
  /** How many chunks have been read from the pipes given to `read`. */
  reads = 0;
  readonly #group: ProcessGroup;
  #exited = false;

  /**
   * `onExit` is called once the child's group has exited and its pipes are drained, or with `error` if it never
   * started.
   */
  constructor(
    command: string,
    args: string[],
    { group = system.processGroup(), ...options }: ChildOptions,
    onExit: (exit: Exit, error?: Error) => void,
  ) {
    this.#group = group;
    this.process = group.spawn(command, args, options);
    if (this.process.pid === undefined) {
      this.process.on('error', (error) => {
        // Node reports a missing working directory as a missing program.
        const { cwd = '.' } = options;
        if (!existsSync(cwd)) error.message = `The working directory ${String(cwd)} does not exist.`;
        if (codeOf(error) === 'EMFILE') error.message += ': too many open files. Raise the limit with `ulimit -n`.';
        onExit({ exitCode: null, signal: null }, error);
      });
      return;
    }
    this.process.on('error', () => undefined).unref();
    for (const pipe of this.#pipes()) pipe.on('error', () => undefined).unref();
    this.process.on('exit', (exitCode, signal) => void this.#onExit({ exitCode, signal }).then(onExit));
  }

  get pid(): number {
    return this.process.pid ?? 0;
  }

  /** The pipe on one of the child's descriptors. There is none if the child never started. */
  pipe(descriptor: number): Socket | undefined {
    if (this.pid === 0) return undefined;
    return (this.process.stdio[descriptor] ?? undefined) as Socket | undefined;
  }

  /** Bytes of the write under way that the kernel has not taken yet. The stream's own count moves only at its end. */
  unwritten(descriptor: number): number {
    return (
      (this.pipe(descriptor) as { _handle?: { writeQueueSize?: number } } | undefined)?._handle?.writeQueueSize ?? 0
    );
  }

  read(descriptor: number, onChunk: (chunk: Buffer) => void): void {
    this.pipe(descriptor)?.on('data', (chunk: Buffer) => {
      this.reads++;
      onChunk(chunk);
    });
  }

  readLines(descriptor: number, onLine: (line: string) => void): void {
    this.read(descriptor, eachLine(onLine));
  }

  /** Reads a pipe into the reader's own memory, which spares a stream, an allocation and a copy on every read. */
  readFrames(descriptor: number, reader: FrameReader): void {
    // Node offers `onread` only on a new socket, so the pipe's handle moves to one.
    const pipe = this.pipe(descriptor) as (Socket & { _handle: unknown }) | undefined;
    if (!pipe) return;
    const options = { handle: pipe._handle, onread: onReadOptions(reader, () => this.reads++) };
    pipe._handle = null;
    (this.process.stdio as unknown[])[descriptor] = new Socket(options as SocketConstructorOpts)
      .on('error', () => undefined)
      .unref();
    pipe.destroy();
  }

  /** Calls back if the child closes its end of a pipe that is being read, and does not exit. */
  onClosedEarly(descriptor: number, callback: () => void): void {
    const pipe = this.pipe(descriptor);
    pipe?.once('close', () => {
      if (this.#exited) return;
      // The poll sees an exit that a blocked event loop has missed.
      const timer = setTimeout(() => void nextPoll().then(() => this.#exited || callback()), EXIT_TIMEOUT).unref();
      this.process.once('exit', () => clearTimeout(timer));
    });
  }

  signal(signal: NodeJS.Signals, target: 'worker' | 'group'): void {
    if (this.pid !== 0) this.#group.signal(signal, target);
  }

  /** Signals the child's group at once, and its descendants in other groups a moment later. */
  async signalAll(signal: NodeJS.Signals): Promise<void> {
    this.signal(signal, 'group');
    if (this.pid !== 0 && !this.#exited) await this.#group.tree?.signalOtherGroups(signal);
  }

  kill(): void {
    if (this.pid !== 0) this.#group.kill();
  }

  #pipes(): Socket[] {
    return this.process.stdio.filter((pipe) => pipe) as Socket[];
  }

  async #onExit(reported: Exit): Promise<Exit> {
    this.#exited = true;
    const exit = await this.#group.close(reported, () => this.#drain());
    await this.#drain();
    for (const pipe of this.#pipes()) pipe.destroy();
    return exit;
  }

  /**
   * All that the child wrote is in the kernel by now, so a whole poll that reads nothing means that we have it all.
   * Waiting for the pipes to end would hang on a daemon that has inherited one.
   */
  async #drain(): Promise<void> {
    await nextPoll();
    const deadline = now() + DRAIN_TIMEOUT;
    for (let before = -1; before !== this.reads && now() < deadline; await nextPoll()) before = this.reads;
  }
}
