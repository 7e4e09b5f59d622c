// Runs in the boss: the life of one worker, from its spawn to its end.
import { optionName } from '../core/option-names.js';
import type { Exit } from '../core/errors.js';
import { formatDuration, now } from '../util/clock.js';
import { decodeError } from '../codec/codec.js';
import type { FromWorker, Grace, RetireReason } from '../wire/messages.js';
import { PENDING_WORK_TIMEOUT } from '../worker/pending-work.js';
import { Deadline } from './deadline.js';
import { descriptorBudget } from './descriptor-budget.js';
import type { PipeError } from './pipe-error.js';
import type { Transport, WorkerFactory } from './transport.js';
import type { WorkerFault } from './worker-fault.js';

/** Why a worker ended. Most name the option or method that asked for it. */
export type ExitReason =
  | RetireReason
  | 'close'
  | 'jobsPerWorker'
  | 'idleTimeout'
  | 'resize'
  | 'restart'
  | 'timeout'
  | 'memoryLimit'
  | 'heartbeatTimeout'
  | 'abort'
  | 'crash'
  | 'startFailure';

/** What a pool or a service does with a worker. */
export interface WorkerController {
  /** Whether the worker holds work that must end before it is stopped. */
  readonly busy: boolean;
  /** Whether the worker has done useful work, so that its death does not count as a failed start. */
  readonly healthy: boolean;
  readonly jobsDone: number;
  /** What to say of a worker that is loaded but not ready in time. */
  readonly notReadyMessage?: string;
  /** The worker has run `setup`. If this kills it, it never counts as ready. */
  beforeReady?(): void;
  /** The worker is ready. */
  onReady(): void;
  receive(message: FromWorker): void;
  /** Code in the worker has written to its pipe. Returns whether that will be reported as a job's failure. */
  onJunk?(error: PipeError): boolean;
  /** Returns whether the exit was reported as a job's failure. */
  onExit(exit: Exit): boolean;
}

export interface WorkerTimeouts {
  startTimeout: number;
  shutdownTimeout: number;
  killTimeout: number;
}

/** What a handle needs of its manager. */
interface HandleOwner<Controller extends WorkerController> {
  readonly size: number;
  readonly timeouts: WorkerTimeouts;
  readonly hooks: { createController(worker: WorkerHandle<Controller>): Controller };
  onLoaded(worker: WorkerHandle<Controller>): void;
  onReady(worker: WorkerHandle<Controller>): void;
  onExit(worker: WorkerHandle<Controller>, exit: Exit, failedJob: boolean): void;
}

/** `loaded` waits for a slot. `draining` finishes what it holds. `stopping` has been told to end, or is being killed. */
export type Phase = 'loading' | 'loaded' | 'setup' | 'serving' | 'draining' | 'stopping' | 'exited';

/** Says how a process ended, as the end of a sentence. */
export function describeExit({ exitCode, signal }: Exit): string {
  if (!signal) return `exited with code ${exitCode}`;
  if (signal === 'SIGABRT') return 'was ended by SIGABRT, most likely because it ran out of heap memory';
  if (signal === 'SIGKILL') return 'was killed by SIGKILL, as happens when the system runs out of memory';
  return `was killed by ${signal}`;
}

function graceFor(reason: ExitReason, { killTimeout, shutdownTimeout }: WorkerTimeouts): Grace | undefined {
  if (reason === 'abort' || reason === 'timeout') return undefined;
  // The wait must not be what makes a worker miss its deadline. JSON has no Infinity.
  const total = Math.min(shutdownTimeout / 2, Number.MAX_SAFE_INTEGER);
  const io = Math.min(killTimeout, total);
  const handles = reason === 'close' ? PENDING_WORK_TIMEOUT.atClose : PENDING_WORK_TIMEOUT.atReplacement;
  // A timer that never ends must leave time for the listeners of `beforeExit`.
  return { handles: Math.min(handles, io / 2), io, total };
}

export class WorkerHandle<Controller extends WorkerController = WorkerController> {
  readonly slot: number;
  readonly transport: Transport;
  readonly controller: Controller;
  readonly spawnedAt = now();
  phase: Phase = 'loading';
  wasReady = false;
  /** The first reason for its end. */
  reason: ExitReason | undefined;
  /** What went wrong outside any job. */
  fault: Error | undefined;
  /** The first error that the worker itself has reported. */
  sentFault: WorkerFault | undefined;
  /** Whether the boss has killed it. */
  killed = false;
  readonly #manager: HandleOwner<Controller>;
  readonly #factory: WorkerFactory;
  readonly #descriptors: number;
  readonly #startDeadline = new Deadline(() => this.#onStartTimeout());
  readonly #exitDeadline = new Deadline(() => this.#onExitTimeout());
  /** The fault to report if `#exitDeadline` is missed. */
  #overdue: string | undefined;

  constructor(slot: number, factory: WorkerFactory, manager: HandleOwner<Controller>) {
    this.slot = slot;
    this.#manager = manager;
    this.#factory = factory;
    this.transport = factory.start(
      {
        message: (message) => this.#receive(message),
        onJunk: (error) => this.#onJunk(error),
        onPipeClosed: (error) => this.#killFor(error),
        onExit: (exit, error) => this.#onExit(exit, error),
      },
      slot,
      manager.size,
    );
    descriptorBudget.take((this.#descriptors = factory.descriptors ?? 0));
    this.controller = manager.hooks.createController(this);
    this.#startDeadline.set(now() + manager.timeouts.startTimeout);
  }

  get pid(): number {
    return this.transport.pid;
  }

  get starting(): boolean {
    return this.phase === 'loading' || this.phase === 'loaded' || this.phase === 'setup';
  }

  /** Runs `setup`. `spent` is the time that loading has taken. */
  setUp(spent: number): void {
    this.phase = 'setup';
    this.#startDeadline.set(now() + this.#manager.timeouts.startTimeout - spent);
    this.transport.send({ type: 'setup', slot: this.slot });
  }

  /** Graceful shutdown: the worker finishes its jobs and tears down, and is killed if that takes too long. */
  stop(reason: ExitReason): void {
    this.reason ??= reason;
    if (this.phase === 'stopping' || this.phase === 'exited') return;
    if (this.controller.busy) {
      this.phase = 'draining';
      return;
    }
    const { killTimeout, shutdownTimeout } = this.#manager.timeouts;
    // Before `setup` there is nothing to tear down, and so nothing worth a long wait.
    const unused = this.phase === 'loading' || this.phase === 'loaded';
    this.phase = 'stopping';
    if (this.transport.tree) this.transport.tree.stopping = true;
    this.transport.send({ type: 'stop', grace: graceFor(this.reason, this.#manager.timeouts) });
    const overdue = `It did not end within the ${optionName('shutdownTimeout')} of ${formatDuration(shutdownTimeout)}, so it was killed.`;
    this.killAfter(unused ? Math.min(killTimeout, shutdownTimeout) : shutdownTimeout, unused ? undefined : overdue);
  }

  /** Has the worker tear down and exit although it has jobs, which then fail. */
  stopNow(): void {
    this.phase = 'stopping';
    this.transport.send({ type: 'stop' });
  }

  /** However it ends from now on, all that it has started is killed then. */
  killDescendantsAtExit(): void {
    if (this.transport.tree) this.transport.tree.forced = true;
  }

  /** Kills the worker unless it has ended by then. The earliest deadline holds. */
  killAfter(delay: number, fault?: string): void {
    const at = now() + delay;
    if (this.phase === 'exited' || at >= this.#exitDeadline.at) return;
    this.#overdue = fault;
    this.#exitDeadline.set(at);
  }

  /** Kills the worker with all that it has spawned. */
  kill(reason: ExitReason): void {
    if (this.phase === 'exited') return;
    this.reason ??= reason;
    this.phase = 'stopping';
    this.killed = true;
    this.transport.kill();
  }

  #onStartTimeout(): void {
    const step =
      this.phase === 'setup'
        ? (this.controller.notReadyMessage ?? '`setup` did not end')
        : 'Loading the module did not end';
    const limit = formatDuration(this.#manager.timeouts.startTimeout);
    if (this.starting) {
      this.fault ??= new Error(
        `${step} within the ${optionName('startTimeout')} of ${limit}. Raise it if a start only needs more time.`,
      );
    }
    this.kill('startFailure');
  }

  #onExitTimeout(): void {
    if (this.#overdue) this.fault ??= new Error(this.#overdue);
    this.kill('abort');
  }

  /** A kill would hit a later job of the lease, which the worker may have started by now. */
  #onJunk(error: PipeError): void {
    if (!this.wasReady) return this.#killFor(error);
    if (!this.controller.onJunk?.(error)) this.fault ??= error;
    this.stop('retire');
  }

  /** A worker that is stopping has a deadline already, and its `teardown` may close every handle. */
  #killFor(error: PipeError): void {
    if (this.phase === 'stopping') return;
    this.fault ??= error;
    this.kill(this.wasReady ? 'crash' : 'startFailure');
  }

  #receive(message: FromWorker): void {
    switch (message.type) {
      case 'loaded':
        this.#startDeadline.set(Infinity);
        if (this.phase !== 'loading') return;
        this.phase = 'loaded';
        return this.#manager.onLoaded(this);
      case 'ready':
        this.#startDeadline.set(Infinity);
        if (this.phase === 'setup') this.controller.beforeReady?.();
        if (this.phase !== 'setup') return;
        this.phase = 'serving';
        this.wasReady = true;
        this.transport.tree?.jobFinished(Infinity);
        return this.#manager.onReady(this);
      case 'spawned':
        return this.transport.tree?.spawned(message);
      case 'retiring':
        if (message.reason !== 'maxWorkerMemory') return this.stop(message.reason);
        return this.stop(this.#factory.memoryExitReason ?? message.reason);
      case 'warning':
        return this.#factory.onWarning?.(message);
      case 'fault':
        this.sentFault ??= { error: decodeError(message.payload), recentJobs: message.recentJobs };
        this.fault ??= this.sentFault.error;
        this.reason ??= this.wasReady ? 'crash' : 'startFailure';
        this.phase = 'stopping';
        return this.killAfter(this.#manager.timeouts.shutdownTimeout);
      default:
        this.controller.receive(message);
        if (this.phase === 'draining' && this.reason) this.stop(this.reason);
    }
  }

  #onExit(exit: Exit, error: Error | undefined): void {
    this.fault ??= error;
    this.reason ??= this.wasReady ? 'crash' : 'startFailure';
    this.phase = 'exited';
    descriptorBudget.release(this.#descriptors);
    this.#startDeadline.set(Infinity);
    this.#exitDeadline.set(Infinity);
    this.#manager.onExit(this, exit, this.controller.onExit(exit));
  }
}
