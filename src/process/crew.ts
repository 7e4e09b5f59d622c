// Runs in the boss: keeps the slots filled with the workers that are wanted.
import { AsyncResource } from 'node:async_hooks';
import { checkValue, signalName } from '../checks.js';
import { KeepAlive, now } from '../clock.js';
import { type Exit, WorkerStartError } from '../errors.js';
import { toError } from '../wire/error-classes.js';
import { Backoff } from './backoff.js';
import type { WorkerKind } from './link.js';
import { reaper } from './reaper.js';
import type { Reporter, WorkerId, WorkerInfo } from './reporter.js';
import { describeExit, type Duty, type ExitReason, Worker, type WorkerOwner, type WorkerTimeouts } from './worker.js';

const START_TRIES = 4;
const FIRST_START_DELAY = 80;

/** The pool or service that a crew works for. */
export interface Employer<D extends Duty> {
  assign(worker: Worker<D>): D;
  /** Whether this vacant slot should be filled, given how many workers are starting already. */
  wants(slot: number, starting: number): boolean;
  /** The last word before a spawn. After a refusal, the employer calls `reconcile` again in its own time. */
  maySpawn(slot: number): boolean;
  /** A worker has become ready or is gone, or a wait is over: time to `reconcile`. */
  changed(): void;
  /** No worker can start and none is alive. The crew tries afresh when one is next wanted. */
  cannotStart(error: WorkerStartError): void;
}

interface Waiter {
  resolve(): void;
  reject(error: Error): void;
}

export class Crew<D extends Duty> {
  /** The workers that hold a slot, retiring ones included. */
  readonly slots = new Map<number, Worker<D>>();
  size: number;
  /** How long the latest worker took to load its module, in milliseconds. */
  loadTime = 0;
  /** How many workers have taken a slot so far. */
  started = 0;
  readonly #kind: WorkerKind;
  readonly #employer: Employer<D>;
  readonly #reporter: Reporter;
  readonly #owner: WorkerOwner<D>;
  /** Replacements that load the module ahead of time, and run `setup` once their slot is free. */
  readonly #spares = new Map<number, Worker<D>>();
  /** Every worker that is not gone yet, with who waits for its end and the failure count at its spawn. */
  readonly #alive = new Map<Worker<D>, { round: number; onGone: (() => void)[]; released?: boolean }>();
  /** Slots that are to be filled whether or not there is work. */
  readonly #pledged = new Set<number>();
  readonly #waiters: Waiter[] = [];
  readonly #backoff: Backoff;
  /** Workers live in the async context in which the crew was made, not in that of whichever job came first. */
  readonly #scope = new AsyncResource('bosswork');
  readonly #keepAlive = new KeepAlive();

  constructor(size: number, kind: WorkerKind, timeouts: WorkerTimeouts, reporter: Reporter, employer: Employer<D>) {
    this.size = size;
    this.#kind = kind;
    this.#employer = employer;
    this.#reporter = reporter;
    this.#backoff = new Backoff(FIRST_START_DELAY, () => employer.changed());
    this.#owner = {
      timeouts,
      assign: (worker) => employer.assign(worker),
      loaded: (worker) => {
        this.loadTime = now() - worker.spawnedAt;
        if (this.slots.get(worker.slot) === worker) worker.setUp(this.loadTime);
      },
      ready: (worker) => {
        this.#pledged.delete(worker.slot);
        worker.duty.begin();
        reporter.ready(worker);
        employer.changed();
      },
      gone: (worker, exit, blamed) => this.#gone(worker, exit, blamed),
    };
  }

  /** Every process, spares included. */
  get workers(): Worker<D>[] {
    return [...this.#alive.keys()];
  }

  get spares(): number {
    return this.#spares.size;
  }

  get owesWorkers(): boolean {
    return this.#pledged.size > 0;
  }

  /** Whether some slots cannot be filled, so that the crew goes on smaller. */
  get shorthanded(): boolean {
    return this.#backoff.failures >= START_TRIES;
  }

  describe(): WorkerInfo[] {
    const workers = [...this.slots.values()].filter(({ pid }) => pid !== 0).sort((a, b) => a.slot - b.slot);
    return workers.map(({ pid, slot, phase, starting, duty }) => ({
      pid,
      slot,
      state: starting ? 'starting' : phase !== 'serving' ? 'retiring' : duty.busy ? 'busy' : 'idle',
      jobsDone: duty.jobsDone,
    }));
  }

  signal(signal: NodeJS.Signals): void {
    checkValue('The signal', signal, signalName);
    for (const worker of this.slots.values()) worker.link.signal(signal, 'worker');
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
      if (this.slots.has(slot) || !(this.#pledged.has(slot) || this.#employer.wants(slot, starting))) continue;
      if (this.#fill(slot)) starting++;
    }
    if (this.#waiters.length > 0 && this.#pledged.size === 0) this.#answerWaiters();
  }

  resize(size: number): void {
    this.size = size;
    for (const slot of this.#pledged) if (slot > size) this.#pledged.delete(slot);
    for (const slot of this.#spares.keys()) if (slot > size) this.#spares.delete(slot);
    for (const worker of this.workers) if (worker.slot > size) worker.retire('resize');
  }

  /** Has a slot filled whether or not there is work. */
  pledge(slot: number): void {
    if (slot <= this.size && this.slots.get(slot)?.phase !== 'serving') this.#pledged.add(slot);
  }

  /** Resolves when every pledged slot has a ready worker, or the crew has settled for fewer. */
  filled(): Promise<void> {
    this.#keepAlive.set(true);
    if (this.shorthanded) this.#backoff.reset();
    const filled = new Promise<void>((resolve, reject) => this.#waiters.push({ resolve, reject }));
    this.#employer.changed();
    return filled;
  }

  /** Drops the pledges. Who waited for them is rejected with `error`. */
  unpledge(error?: Error): void {
    this.#pledged.clear();
    this.#answerWaiters(error);
  }

  /** Starts loading the replacement of a worker that is about to retire. */
  prestart(slot: number): void {
    if (this.#spares.has(slot) || this.#backoff.failures > 0) return;
    const spare = this.#spawn(slot);
    if (spare) this.#spares.set(slot, spare);
  }

  /** Frees the slot of a retiring worker, so that its replacement runs beside it. */
  release(worker: Worker<D>): void {
    const entry = this.#alive.get(worker);
    if (entry) entry.released = true;
    this.slots.delete(worker.slot);
    this.#employer.changed();
  }

  /** Ends the spares whose slot has fallen vacant with no work for them. */
  dropSpares(): void {
    for (const [slot, spare] of this.#spares) {
      if (!this.slots.has(slot) && this.#spares.delete(slot)) spare.retire('idleTimeout');
    }
  }

  /** Tells the crew that a worker has turned out to be of use, so workers can start. */
  noteProof(): void {
    this.#backoff.reset();
  }

  /** Resolves when the workers of this moment are gone. */
  emptied(): Promise<unknown> {
    return Promise.all(
      [...this.#alive.values()].map(({ onGone }) => new Promise<void>((resolve) => onGone.push(resolve))),
    );
  }

  /** Retires each worker after the work it holds, and resolves when they are gone. New ones may start meanwhile. */
  async retireAll(reason: ExitReason): Promise<void> {
    const emptied = this.emptied();
    this.#spares.clear();
    for (const worker of this.workers) worker.retire(reason);
    const keepAlive = new KeepAlive();
    keepAlive.set(true);
    await emptied;
    keepAlive.dispose();
  }

  /** Retires all, and resolves once no process is left. */
  async disband(reason: ExitReason): Promise<void> {
    this.#backoff.reset();
    await this.retireAll(reason);
    await reaper.dismiss();
  }

  #answerWaiters(error?: Error): void {
    this.#keepAlive.dispose();
    for (const waiter of this.#waiters.splice(0)) {
      if (error) waiter.reject(error);
      else waiter.resolve();
    }
  }

  #fill(slot: number): boolean {
    const worker = this.#spares.get(slot) ?? (this.#employer.maySpawn(slot) ? this.#spawn(slot) : undefined);
    if (!worker) return false;
    this.#spares.delete(slot);
    this.slots.set(slot, worker);
    if (worker.phase === 'loaded') worker.setUp(this.loadTime);
    if (worker.pid === 0) return true;
    this.started++;
    this.#reporter.started(worker);
    return true;
  }

  #spawn(slot: number): Worker<D> | undefined {
    const round = this.#backoff.failures;
    try {
      const worker = this.#scope.runInAsyncScope(() => new Worker(slot, this.#kind, this.#owner));
      this.#alive.set(worker, { round, onGone: [] });
      return worker;
    } catch (error) {
      this.#failedToStart({ pid: 0, slot }, toError(error), round);
      return undefined;
    }
  }

  #gone(worker: Worker<D>, exit: Exit, blamed: boolean): void {
    const { slot, fault, reason = 'crash' } = worker;
    const { round = 0, onGone = [], released } = this.#alive.get(worker) ?? {};
    this.#alive.delete(worker);
    if (this.#spares.get(slot) === worker) this.#spares.delete(slot);
    if (released || this.slots.get(slot) === worker) {
      if (!released) this.slots.delete(slot);
      if (worker.pid !== 0) this.#reporter.exited(worker, exit, reason);
      const unexplained = (): Error => new Error(`The worker ${describeExit(exit)}.`);
      if (reason === 'startFailure' || (reason === 'crash' && !worker.duty.proven)) {
        this.#failedToStart(worker, fault ?? unexplained(), round);
      } else {
        // What this worker held is free now, so a start that failed for lack of it may succeed.
        if (worker.duty.proven) this.#backoff.reset();
        const faulty = fault ?? (reason === 'crash' || (exit.exitCode !== 0 && !worker.killed));
        // One that fails to start while it is being stopped has cost nothing.
        if (faulty && !blamed) this.#reporter.failed(worker, fault ?? unexplained(), !fault || !worker.wasReady);
      }
    }
    for (const resolve of onGone) resolve();
    this.#employer.changed();
  }

  #failedToStart(worker: WorkerId, cause: Error, round: number): void {
    // Workers that were spawned together and fail together are one try.
    const counts = round === this.#backoff.failures;
    if (counts) this.#backoff.fail();
    const others = [...this.slots.values()];
    const goesOnSmaller = this.shorthanded && others.some((other) => other.wasReady);
    this.#reporter.failed(worker, cause, !(counts && goesOnSmaller && this.#backoff.failures === START_TRIES));
    if (goesOnSmaller) return this.unpledge();
    if (!this.shorthanded || others.length > 0) return;

    const error = new WorkerStartError(
      `Cannot start a worker for ${this.#kind.name} (${START_TRIES} tries): ${cause.message}`,
      { cause },
    );
    this.#backoff.reset();
    this.unpledge(error);
    this.#employer.cannotStart(error);
  }
}
