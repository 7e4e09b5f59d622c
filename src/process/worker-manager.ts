// Runs in the boss: keeps the slots filled with the workers that are wanted.
import { AsyncResource } from 'node:async_hooks';
import { checkValue, signalName } from '../core/checks.js';
import { type Exit, WorkerStartError } from '../core/errors.js';
import { checkSupported, system } from '../os/system.js';
import { Backoff } from '../util/backoff.js';
import { KeepAlive, now } from '../util/clock.js';
import { toError } from '../codec/error-classes.js';
import type { Reporter, WorkerId, WorkerInfo } from './reporter.js';
import type { WorkerFactory } from './transport.js';
import {
  describeExit,
  type WorkerController,
  type ExitReason,
  WorkerHandle,
  type WorkerTimeouts,
} from './worker-handle.js';

const START_ATTEMPTS = 4;
const FIRST_START_DELAY = 80;

/** The callbacks of the pool or service that owns a WorkerManager. */
export interface ManagerHooks<Controller extends WorkerController> {
  createController(worker: WorkerHandle<Controller>): Controller;
  /** Whether this vacant slot should be filled, given how many workers are starting already. */
  needsWorker(slot: number, starting: number): boolean;
  /** Checked just before a spawn. After returning false, the owner must call `reconcile` again later. */
  maySpawn(slot: number): boolean;
  /** A worker has become ready or is gone, or a wait is over: time to `reconcile`. */
  onChange(): void;
  /** No worker can start and none is alive. The manager tries again when a worker is next needed. */
  onCannotStart(error: WorkerStartError): void;
}

interface Waiter {
  resolve(): void;
  reject(error: Error): void;
}

/** For a worker that ended outside any job, and sent no error. */
function unexplainedExit(exit: Exit): Error {
  const advice = exit.signal
    ? 'Check its stderr and its memory use.'
    : 'Check its stderr, and look for a call of process.exit().';
  return new Error(`The worker ${describeExit(exit)}. ${advice}`);
}

export class WorkerManager<Controller extends WorkerController> {
  /** The workers that hold a slot, retiring ones included. */
  readonly slots = new Map<number, WorkerHandle<Controller>>();
  size: number;
  /** This many slots are kept filled, whether or not there is work. */
  wanted = 0;
  /** How long the latest worker took to load its module, in milliseconds. */
  loadTime = 0;
  /** How many workers have taken a slot so far. */
  started = 0;
  readonly timeouts: WorkerTimeouts;
  readonly hooks: ManagerHooks<Controller>;
  readonly reporter: Reporter;
  readonly #factory: WorkerFactory;
  /** Replacements that load the module ahead of time, and run `setup` once their slot is free. */
  readonly #spares = new Map<number, WorkerHandle<Controller>>();
  /** Every worker that is not gone yet, with who waits for its end and the failure count at its spawn. */
  readonly #alive = new Map<
    WorkerHandle<Controller>,
    { failuresAtSpawn: number; onExit: (() => void)[]; released?: boolean }
  >();
  /** The slots that `filled()` waits for. */
  readonly #reserved = new Set<number>();
  readonly #waiters: Waiter[] = [];
  readonly #backoff: Backoff;
  /** Workers live in the async context in which the manager was made, not in that of whichever job came first. */
  readonly #scope = new AsyncResource('bosswork');
  readonly #keepAlive = new KeepAlive();

  constructor(
    size: number,
    factory: WorkerFactory,
    timeouts: WorkerTimeouts,
    reporter: Reporter,
    hooks: ManagerHooks<Controller>,
  ) {
    this.size = size;
    this.#factory = factory;
    this.hooks = hooks;
    this.reporter = reporter;
    this.#backoff = new Backoff(FIRST_START_DELAY, () => hooks.onChange());
    this.timeouts = timeouts;
  }

  /** Every process, spares included. */
  get workers(): WorkerHandle<Controller>[] {
    return [...this.#alive.keys()];
  }

  get spares(): number {
    return this.#spares.size;
  }

  get hasReservations(): boolean {
    return this.#reserved.size > 0;
  }

  /** Whether some slots cannot be filled, so that fewer workers run than requested. */
  get degraded(): boolean {
    return this.#backoff.failures >= START_ATTEMPTS;
  }

  describe(): WorkerInfo[] {
    const workers = [...this.slots.values()].filter(({ pid }) => pid !== 0).sort((a, b) => a.slot - b.slot);
    return workers.map(({ pid, slot, phase, starting, controller }) => ({
      pid,
      slot,
      state: starting ? 'starting' : phase !== 'serving' ? 'retiring' : controller.busy ? 'busy' : 'idle',
      jobsDone: controller.jobsDone,
    }));
  }

  signal(signal: NodeJS.Signals): void {
    checkValue('The signal', signal, signalName);
    checkSupported('signals', 'signalWorkers()');
    for (const worker of this.slots.values()) worker.transport.signal(signal, 'worker');
  }

  /** The one place that fills slots. Everything else only changes what is wanted. */
  reconcile(): void {
    let starting = 0;
    let held = 0;
    for (const worker of this.slots.values()) {
      if (worker.slot <= this.size) held++;
      if (!worker.wasReady) starting++;
    }
    for (let slot = 1; held < this.size && slot <= this.size && !this.#backoff.waiting; slot++) {
      // After a failure, one worker at a time finds out whether workers can start.
      if (starting > 0 && this.#backoff.failures > 0) break;
      if (this.slots.has(slot)) continue;
      const isWanted = held < this.wanted || this.#reserved.has(slot) || this.hooks.needsWorker(slot, starting);
      if (isWanted && this.#fill(slot)) [starting, held] = [starting + 1, held + 1];
    }
    if (this.#waiters.length > 0 && this.#reserved.size === 0) this.#settleWaiters();
  }

  resize(size: number): void {
    this.size = size;
    for (const slot of this.#reserved) if (slot > size) this.#reserved.delete(slot);
    for (const slot of this.#spares.keys()) if (slot > size) this.#spares.delete(slot);
    for (const worker of this.workers) if (worker.slot > size) worker.stop('resize');
  }

  /** Reserves a slot, so that it is filled even if there is no work. */
  reserve(slot: number): void {
    if (slot <= this.size && this.slots.get(slot)?.phase !== 'serving') this.#reserved.add(slot);
  }

  /** Resolves when every reserved slot has a ready worker, or the manager continues with fewer workers. */
  filled(): Promise<void> {
    this.#keepAlive.set(true);
    if (this.degraded) this.#backoff.reset();
    const filled = new Promise<void>((resolve, reject) => this.#waiters.push({ resolve, reject }));
    this.hooks.onChange();
    return filled;
  }

  /** Cancels all reservations. Pending `filled()` calls reject with `error`, or resolve if there is none. */
  cancelReservations(error?: Error): void {
    this.#reserved.clear();
    this.#settleWaiters(error);
  }

  /** Starts loading the replacement of a worker that is about to retire. */
  prestart(slot: number): void {
    if (this.#spares.has(slot) || this.#backoff.failures > 0) return;
    const spare = this.#spawn(slot);
    if (spare) this.#spares.set(slot, spare);
  }

  /** Frees the slot of a retiring worker, so that its replacement runs beside it. */
  release(worker: WorkerHandle): void {
    const held = this.slots.get(worker.slot);
    if (held !== worker) return;
    const entry = this.#alive.get(held);
    if (entry) entry.released = true;
    this.slots.delete(worker.slot);
    this.hooks.onChange();
  }

  /** Ends the spares whose slot has fallen vacant with no work for them. */
  dropSpares(): void {
    for (const [slot, spare] of this.#spares) {
      if (!this.slots.has(slot) && this.#spares.delete(slot)) spare.stop('idleTimeout');
    }
  }

  /** Resets the start backoff, since a worker has done useful work. */
  onHealthy(): void {
    this.#backoff.reset();
  }

  /** Resolves when the workers of this moment are gone. */
  allExited(): Promise<unknown> {
    return Promise.all(
      [...this.#alive.values()].map(({ onExit }) => new Promise<void>((resolve) => onExit.push(resolve))),
    );
  }

  /** Stops each worker gracefully, and resolves when they have exited. New ones may start meanwhile. */
  async stop(reason: ExitReason): Promise<void> {
    const allExited = this.allExited();
    this.#spares.clear();
    for (const worker of this.workers) worker.stop(reason);
    const keepAlive = new KeepAlive();
    keepAlive.set(true);
    await allExited;
    keepAlive.dispose();
  }

  /** Stops all workers and the reaper, and resolves once no process is left. */
  async close(reason: ExitReason): Promise<void> {
    this.#backoff.reset();
    await this.stop(reason);
    if (this.#alive.size === 0) this.#factory.release?.();
    await system.reaper.close();
  }

  onLoaded(worker: WorkerHandle<Controller>): void {
    this.loadTime = now() - worker.spawnedAt;
    if (this.slots.get(worker.slot) === worker) worker.setUp(this.loadTime);
  }

  onReady(worker: WorkerHandle<Controller>): void {
    this.#reserved.delete(worker.slot);
    worker.controller.onReady();
    this.reporter.ready(worker);
    this.hooks.onChange();
  }

  onExit(worker: WorkerHandle<Controller>, exit: Exit, failedJob: boolean): void {
    const { slot, fault, sentFault, reason = 'crash' } = worker;
    const { failuresAtSpawn = 0, onExit = [], released } = this.#alive.get(worker) ?? {};
    this.#alive.delete(worker);
    if (this.#spares.get(slot) === worker) this.#spares.delete(slot);
    if (released || this.slots.get(slot) === worker) {
      if (!released) this.slots.delete(slot);
      if (worker.pid !== 0) this.reporter.exited(worker, exit, reason);
      if (sentFault && worker.wasReady) this.reporter.onFault(worker, sentFault, failedJob);
      if (reason === 'startFailure' || (reason === 'crash' && !worker.controller.healthy)) {
        this.#failedToStart(worker, fault ?? unexplainedExit(exit), failuresAtSpawn);
      } else {
        // What this worker held is free now, so a start that failed for lack of it may succeed.
        if (worker.controller.healthy) this.#backoff.reset();
        const faulty = fault ?? (reason === 'crash' || (exit.exitCode !== 0 && !worker.killed));
        // One that fails to start while it is being stopped has cost nothing.
        if (faulty && !failedJob)
          this.reporter.failed(
            worker,
            fault ?? unexplainedExit(exit),
            !fault || !worker.wasReady,
            sentFault?.recentJobs,
          );
      }
    }
    for (const resolve of onExit) resolve();
    this.hooks.onChange();
  }

  #settleWaiters(error?: Error): void {
    this.#keepAlive.dispose();
    for (const waiter of this.#waiters.splice(0)) {
      if (error) waiter.reject(error);
      else waiter.resolve();
    }
  }

  #fill(slot: number): boolean {
    const worker = this.#spares.get(slot) ?? (this.hooks.maySpawn(slot) ? this.#spawn(slot) : undefined);
    if (!worker) return false;
    this.#spares.delete(slot);
    this.slots.set(slot, worker);
    if (worker.phase === 'loaded') worker.setUp(this.loadTime);
    if (worker.pid === 0) return true;
    this.started++;
    this.reporter.started(worker);
    return true;
  }

  #spawn(slot: number): WorkerHandle<Controller> | undefined {
    const failuresAtSpawn = this.#backoff.failures;
    try {
      const worker = this.#scope.runInAsyncScope(() => new WorkerHandle(slot, this.#factory, this));
      this.#alive.set(worker, { failuresAtSpawn, onExit: [] });
      return worker;
    } catch (error) {
      this.#failedToStart({ pid: 0, slot }, toError(error), failuresAtSpawn);
      return undefined;
    }
  }

  #failedToStart(worker: WorkerId, cause: Error, failuresAtSpawn: number): void {
    // Workers that were spawned together and fail together are one attempt.
    const counts = failuresAtSpawn === this.#backoff.failures;
    if (counts) this.#backoff.fail();
    const others = [...this.slots.values()];
    const continuesDegraded = this.degraded && others.some((other) => other.wasReady);
    this.reporter.failed(worker, cause, !(counts && continuesDegraded && this.#backoff.failures === START_ATTEMPTS));
    if (continuesDegraded) return this.cancelReservations();
    if (!this.degraded || others.length > 0) return;

    const error = new WorkerStartError(
      `Cannot start a worker for ${this.#factory.name} (${START_ATTEMPTS} attempts): ${cause.message}`,
      { cause },
    );
    this.#backoff.reset();
    this.cancelReservations(error);
    this.hooks.onCannotStart(error);
  }
}
