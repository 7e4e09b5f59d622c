// Runs in the boss: one operating-system process that leads its own group.
import { type ChildProcess, spawn, type SpawnOptions } from 'node:child_process';
import { existsSync } from 'node:fs';
import { Socket, type SocketConstructorOpts } from 'node:net';
import { setImmediate as nextPoll, setTimeout as sleep } from 'node:timers/promises';
import { codeOf, type Exit } from '../core/errors.js';
import { now } from '../util/clock.js';
import { eachLine } from '../util/lines.js';
import { onReadOptions, type FrameReader } from '../wire/frames.js';
import { trySignal } from './posix/descendants.js';
import type { ProcessTree } from './posix/process-tree.js';
import { reaper } from './posix/reaper.js';

/** How long to wait, in milliseconds, for what a dead child left. Zombies and escaped daemons could take forever. */
const CLEANUP_TIMEOUT = 100;

export interface ChildOptions extends SpawnOptions {
  /** If set, killing the child also kills its descendants outside its process group. */
  tree?: ProcessTree;
}

export class Child {
  readonly process: ChildProcess;
  /** How many chunks have been read from the pipes given to `read`. */
  reads = 0;
  readonly #tree: ProcessTree | undefined;
  #killing: Promise<void> | undefined;
  #exited = false;

  /**
   * `onExit` is called once the child's group has exited and its pipes are drained, or with `error` if it never
   * started.
   */
  constructor(
    command: string,
    args: string[],
    { tree, ...options }: ChildOptions,
    onExit: (exit: Exit, error?: Error) => void,
  ) {
    this.#tree = tree;
    reaper.start();
    // Its own session: Ctrl-C reaches only the boss, and one kill ends all that a job has spawned.
    this.process = spawn(command, args, {
      ...options,
      env: tree?.tagEnv(options.env ?? process.env) ?? options.env,
      detached: true,
    });
    const { pid } = this.process;
    if (pid === undefined) {
      this.process.on('error', (error) => {
        // Node reports a missing working directory as a missing program.
        const { cwd = '.' } = options;
        if (!existsSync(cwd)) error.message = `The working directory ${String(cwd)} does not exist.`;
        if (codeOf(error) === 'EMFILE') error.message += ': too many open files. Raise the limit with `ulimit -n`.';
        onExit({ exitCode: null, signal: null }, error);
      });
      return;
    }
    if (tree) tree.start(pid);
    else reaper.watch(pid);
    this.process.on('error', () => undefined).unref();
    for (const pipe of this.#pipes()) pipe.on('error', () => undefined).unref();
    this.process.on(
      'exit',
      (exitCode, signal) => void this.#onExit(pid, exitCode).then(() => onExit({ exitCode, signal })),
    );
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

  signal(signal: NodeJS.Signals, target: 'worker' | 'group'): void {
    if (this.pid !== 0 && !this.#exited) trySignal(target === 'group' ? -this.pid : this.pid, signal);
  }

  /** Signals the child's group at once, and its descendants in other groups a moment later. */
  async signalAll(signal: NodeJS.Signals): Promise<void> {
    this.signal(signal, 'group');
    if (this.pid !== 0 && !this.#exited) await this.#tree?.signalOtherGroups(signal);
  }

  kill(): void {
    if (!this.#tree || this.pid === 0 || this.#exited) return this.signal('SIGKILL', 'group');
    // Stopped first, so that it starts nothing more, and is still the parent of its children when they are searched for.
    this.signal('SIGSTOP', 'group');
    this.#killing ??= this.#tree.kill().then(() => this.signal('SIGKILL', 'group'));
  }

  #pipes(): Socket[] {
    return this.process.stdio.filter((pipe) => pipe) as Socket[];
  }

  async #onExit(pid: number, exitCode: number | null): Promise<void> {
    const tree = this.#tree;
    this.#exited = true;
    if (tree && (tree.forced || !tree.stopping || exitCode !== 0)) {
      // Its last messages say which job was unfinished, and what it has spawned.
      await this.#drain();
      await Promise.all([this.#killing, tree.kill()]);
    }
    const deadline = now() + CLEANUP_TIMEOUT;
    while (trySignal(-pid, 'SIGKILL') && now() < deadline) await sleep(2);
    tree?.close();
    reaper.forget(pid);
    await this.#drain();
    for (const pipe of this.#pipes()) pipe.destroy();
  }

  /**
   * All that the child wrote is in the kernel by now, so a whole poll that reads nothing means that we have it all.
   * Waiting for the pipes to end would hang on a daemon that has inherited one.
   */
  async #drain(): Promise<void> {
    await nextPoll();
    const deadline = now() + CLEANUP_TIMEOUT;
    for (let before = -1; before !== this.reads && now() < deadline; await nextPoll()) before = this.reads;
  }
}
