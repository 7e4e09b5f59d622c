// Runs in the boss: the life of one worker, from its spawn to its end.
import { formatDuration, now } from '../clock.js';
import type { Exit } from '../errors.js';
import { decodeError } from '../wire/codec.js';
import type { FromWorker, RetireReason } from '../wire/messages.js';
import { Deadline } from './deadline.js';
import type { Link, WorkerKind } from './link.js';

/** Why a worker ended. Most name the option or method that asked for it. */
export type ExitReason =
  | RetireReason
  | 'close'
  | 'jobsPerWorker'
  | 'idleTimeout'
  | 'resize'
  | 'restart'
  | 'timeout'
  | 'heartbeatTimeout'
  | 'abort'
  | 'crash'
  | 'startFailure';

/** What a pool or a service does with a worker. */
export interface Duty {
  /** Whether the worker holds work that must end before it is stopped. */
  readonly busy: boolean;
  /** Whether the worker has been of any use, so that its death is no failure to start. */
  readonly proven: boolean;
  readonly jobsDone: number;
  /** What to say of a worker that is loaded but not ready in time. */
  readonly unready?: string;
  /** The worker is ready. */
  begin(): void;
  receive(message: FromWorker): void;
  /** Returns whether a job has taken the blame for the end. */
  gone(exit: Exit): boolean;
}

export interface WorkerTimeouts {
  startTimeout: number;
  shutdownTimeout: number;
  killTimeout: number;
}

export interface WorkerOwner<D extends Duty> {
  readonly timeouts: WorkerTimeouts;
  assign(worker: Worker<D>): D;
  loaded(worker: Worker<D>): void;
  ready(worker: Worker<D>): void;
  gone(worker: Worker<D>, exit: Exit, blamed: boolean): void;
}

/** `loaded` waits for a slot. `draining` finishes what it holds. `stopping` has been told to end, or is being killed. */
export type Phase = 'loading' | 'loaded' | 'setup' | 'serving' | 'draining' | 'stopping' | 'gone';

/** Says how a process ended, as the end of a sentence. */
export function describeExit({ exitCode, signal }: Exit): string {
  if (!signal) return `exited with code ${exitCode}`;
  if (signal === 'SIGABRT') return 'was ended by SIGABRT, most likely because it ran out of heap memory';
  if (signal === 'SIGKILL') return 'was killed by SIGKILL, as happens when the system runs out of memory';
  return `was killed by ${signal}`;
}

export class Worker<D extends Duty = Duty> {
  readonly slot: number;
  readonly link: Link;
  readonly duty: D;
  readonly spawnedAt = now();
  phase: Phase = 'loading';
  wasReady = false;
  /** The first reason for its end. */
  reason: ExitReason | undefined;
  /** What went wrong outside any job. */
  fault: Error | undefined;
  /** Whether the boss has killed it. */
  killed = false;
  readonly #owner: WorkerOwner<D>;
  readonly #startBy = new Deadline(() => this.#startedTooSlowly());
  readonly #endBy = new Deadline(() => this.#endedTooSlowly());
  /** The fault to report if `#endBy` is missed. */
  #overdue: string | undefined;

  constructor(slot: number, kind: WorkerKind, owner: WorkerOwner<D>) {
    this.slot = slot;
    this.#owner = owner;
    this.link = kind.launch({
      message: (message) => this.#receive(message),
      gone: (exit, error) => this.#gone(exit, error),
    });
    this.duty = owner.assign(this);
    this.#startBy.set(now() + owner.timeouts.startTimeout);
  }

  get pid(): number {
    return this.link.pid;
  }

  get starting(): boolean {
    return this.phase === 'loading' || this.phase === 'loaded' || this.phase === 'setup';
  }

  /** Runs `setup`. `spent` is the time that loading has taken. */
  setUp(spent: number): void {
    this.phase = 'setup';
    this.#startBy.set(now() + this.#owner.timeouts.startTimeout - spent);
    this.link.send({ type: 'setup', slot: this.slot });
  }

  /** Ends the worker in good order: no new work, finish what it holds, tear down, and a kill if that takes too long. */
  retire(reason: ExitReason): void {
    this.reason ??= reason;
    if (this.phase === 'stopping' || this.phase === 'gone') return;
    if (this.duty.busy) {
      this.phase = 'draining';
      return;
    }
    const { killTimeout, shutdownTimeout } = this.#owner.timeouts;
    // Before `setup` there is nothing to tear down, and so nothing worth a long wait.
    const unused = this.phase === 'loading' || this.phase === 'loaded';
    this.phase = 'stopping';
    if (this.link.tree) this.link.tree.stopping = true;
    this.link.send({ type: 'stop' });
    const overdue = `It did not end within the \`shutdownTimeout\` of ${formatDuration(shutdownTimeout)}, so it was killed.`;
    this.killAfter(unused ? Math.min(killTimeout, shutdownTimeout) : shutdownTimeout, unused ? undefined : overdue);
  }

  /** However it ends from now on, all that it has started is killed then. */
  killDescendantsAtExit(): void {
    if (this.link.tree) this.link.tree.forced = true;
  }

  /** Kills the worker unless it has ended by then. The earliest deadline holds. */
  killAfter(delay: number, fault?: string): void {
    const at = now() + delay;
    if (this.phase === 'gone' || at >= this.#endBy.at) return;
    this.#overdue = fault;
    this.#endBy.set(at);
  }

  /** Kills the worker with all that it has spawned. */
  kill(reason: ExitReason): void {
    if (this.phase === 'gone') return;
    this.reason ??= reason;
    this.phase = 'stopping';
    this.killed = true;
    this.link.kill();
  }

  #startedTooSlowly(): void {
    const step =
      this.phase === 'setup' ? (this.duty.unready ?? '`setup` did not end') : 'Loading the module did not end';
    const limit = formatDuration(this.#owner.timeouts.startTimeout);
    if (this.starting) {
      this.fault ??= new Error(`${step} within the \`startTimeout\` of ${limit}. Raise it if that is normal.`);
    }
    this.kill('startFailure');
  }

  #endedTooSlowly(): void {
    if (this.#overdue) this.fault ??= new Error(this.#overdue);
    this.kill('abort');
  }

  #receive(message: FromWorker): void {
    switch (message.type) {
      case 'loaded':
        this.#startBy.set(Infinity);
        if (this.phase !== 'loading') return;
        this.phase = 'loaded';
        return this.#owner.loaded(this);
      case 'ready':
        this.#startBy.set(Infinity);
        if (this.phase !== 'setup') return;
        this.phase = 'serving';
        this.wasReady = true;
        this.link.tree?.jobFinished(Infinity);
        return this.#owner.ready(this);
      case 'spawned':
        return this.link.tree?.spawned(message);
      case 'retiring':
        return this.retire(message.reason);
      case 'fault':
        this.fault ??= decodeError(message.payload);
        this.reason ??= this.wasReady ? 'crash' : 'startFailure';
        this.phase = 'stopping';
        return this.killAfter(this.#owner.timeouts.shutdownTimeout);
      default:
        this.duty.receive(message);
        if (this.phase === 'draining' && this.reason) this.retire(this.reason);
    }
  }

  #gone(exit: Exit, error: Error | undefined): void {
    this.fault ??= error;
    this.reason ??= this.wasReady ? 'crash' : 'startFailure';
    this.phase = 'gone';
    this.#startBy.set(Infinity);
    this.#endBy.set(Infinity);
    this.#owner.gone(this, exit, this.duty.gone(exit));
  }
}
