// Runs in the boss: the transport to a worker that is a Node process.
import type { Socket } from 'node:net';
import { codeOf } from '../core/errors.js';
import { Child, type ChildOptions } from '../os/child.js';
import { system } from '../os/system.js';
import type { WorkerTree } from '../os/types.js';
import { now } from '../util/clock.js';
import { WorkerFrameCheck } from '../wire/frame-check.js';
import { type Frame, frameBuffers, FrameReader, writeFrame } from '../wire/frames.js';
import type { FromWorker, ToWorker, WorkerWarning } from '../wire/messages.js';
import { isResultKind, pack, Unpacker } from '../wire/packing.js';
import { sharedMemoryWarning } from '../wire/shared-memory.js';
import { inheritance } from './inheritance.js';
import { PipeError } from './pipe-error.js';
import { shutdownListeners } from './shutdown-handler.js';
import type { Transport, TransportListener } from './transport.js';

const TO_WORKER = 3;
const FROM_WORKER = 4;

/** Where a worker's stdout and stderr go: to the boss's own, both to its stderr, or to a function made per stream. */
export type WorkerOutput = 'inherit' | 'stderr' | ((pid: number, stream: 'stdout' | 'stderr') => OutputSink);

export interface OutputSink {
  write(chunk: Buffer): void;
  end(): void;
}

export interface NodeProcessOptions {
  env?: Record<string, string | undefined>;
  cwd?: string;
  execArgv?: string[];
  argv?: string[];
  output?: WorkerOutput;
  /** Whether stdout is the boss's own, whatever `output` says. */
  inheritStdout?: boolean;
}

interface Transfer {
  /** The sequence numbers of its jobs. `to` is exclusive. */
  from: number;
  to: number;
  /** Bytes that were still to be written at `movedAt`. */
  left: number;
  movedAt: number;
}

function write(pipe: Socket, frame: Frame, onWritten: (error?: Error | null) => void): void {
  // A frame that must wait its turn gets memory of just its size.
  if (pipe.writableLength > 0) return frameBuffers(frame).forEach((buffer) => pipe.write(buffer, onWritten));
  writeFrame(frame, (buffer, length) => {
    pipe.write(buffer.subarray(0, length), onWritten);
    return pipe.writableLength > 0 ? 'kept' : 'done';
  });
}

export class NodeTransport implements Transport {
  readonly tree: WorkerTree | undefined;
  /** Hears of what is amiss in a message to the worker. */
  onWarning: ((warning: WorkerWarning) => void) | undefined;
  protected readonly child: Child;
  readonly #reader: FrameReader;
  readonly #check: WorkerFrameCheck;
  /** The sequence number of the last frame written, if that was a lease. */
  #lastLease: number | undefined;
  readonly #unread = new Set<number>();
  /** The latest leases that did not fit the pipe at once. A worker holds two at most. */
  #transfers: Transfer[] = [];

  /** `entry` is the script to run. */
  constructor(entry: string, options: NodeProcessOptions, listener: TransportListener, extra: ChildOptions = {}) {
    const { env, cwd, execArgv = [], argv = [], output = 'inherit' } = options;
    this.tree = extra.group?.tree;
    const printed = typeof output === 'function' ? 'pipe' : output === 'stderr' ? 2 : 'inherit';
    const sinks: OutputSink[] = [];
    const inherited = inheritance(cwd);
    const onShutdown = (): void => this.send({ type: 'shutdown' });
    this.child = new Child(
      process.execPath,
      [...inherited.execArgv, ...execArgv, entry, ...argv],
      {
        ...extra,
        cwd,
        env: system.mergeEnv(inherited.env, env),
        stdio: [
          'ignore',
          options.inheritStdout ? 'inherit' : printed,
          printed,
          'pipe',
          'pipe',
          ...(extra.stdio === undefined ? [] : (extra.stdio as 'ipc'[])),
        ],
      },
      (exit, error) => {
        shutdownListeners.delete(onShutdown);
        for (const sink of sinks) sink.end();
        listener.onExit(exit, error);
      },
    );
    shutdownListeners.add(onShutdown);
    if (typeof output === 'function') {
      sinks.push(output(this.pid, 'stdout'), output(this.pid, 'stderr'));
      sinks.forEach((sink, i) => this.child.read(i + 1, (chunk) => sink.write(chunk)));
    }
    this.#check = new WorkerFrameCheck(() => listener.onJunk(new PipeError('wrote to', FROM_WORKER)));
    this.#reader = new FrameReader(new Unpacker<FromWorker>((message) => listener.message(message)), this.#check);
    this.child.readFrames(FROM_WORKER, this.#reader);
    // What a module writes to this one is discarded.
    this.child.pipe(TO_WORKER)?.resume();
    for (const descriptor of [TO_WORKER, FROM_WORKER])
      this.child.onClosedEarly(descriptor, () => listener.onPipeClosed(new PipeError('closed', descriptor)));
    this.child.pipe(TO_WORKER)?.on('error', (error) => {
      // A socket resets if its other end closes with data unread, and that includes the last frame.
      if (codeOf(error) === 'ECONNRESET' && this.#lastLease !== undefined) this.#unread.add(this.#lastLease);
    });
  }

  get pid(): number {
    return this.child.pid;
  }

  get reads(): number {
    return this.child.reads;
  }

  get receivingResult(): boolean {
    return isResultKind(this.#reader.arriving);
  }

  send(message: ToWorker): void {
    const warning = sharedMemoryWarning(message);
    if (warning) this.onWarning?.(warning);
    const pipe = this.child.pipe(TO_WORKER);
    const seq = (this.#lastLease = message.type === 'lease' ? message.seq : undefined);
    if (message.type === 'lease') this.#check.lastSeq = message.seq + message.jobs.length - 1;
    let isLarge = false;
    const onWritten = (error?: Error | null): void => {
      // Node 20 reports no error for a write that the end of the pipe has cut short.
      if ((error || (isLarge && pipe?.destroyed)) && seq !== undefined) this.#unread.add(seq);
    };
    if (!pipe?.writable) return onWritten(new Error('The pipe is closed.'));
    write(pipe, pack(message), onWritten);
    if (message.type !== 'lease' || pipe.writableLength === 0) return;
    isLarge = true;
    const { seq: from, jobs } = message;
    const transfer = { from, to: from + jobs.length, left: this.child.unwritten(TO_WORKER), movedAt: now() };
    this.#transfers = [...this.#transfers.slice(-1), transfer];
    pipe.write('', () => Object.assign(transfer, { left: 0, movedAt: now() }));
  }

  lastSent(seq: number): number {
    const transfer = this.#transfers.find(({ from, to }) => from <= seq && seq < to);
    if (!transfer) return 0;
    const left = this.child.unwritten(TO_WORKER);
    if (transfer.left > 0 && left !== transfer.left) Object.assign(transfer, { left, movedAt: now() });
    return transfer.movedAt;
  }

  neverRead(seq: number): boolean {
    return this.#unread.has(seq);
  }

  signal(signal: NodeJS.Signals, target: 'worker' | 'group'): void {
    this.child.signal(signal, target);
  }

  kill(): void {
    this.child.kill();
  }
}
