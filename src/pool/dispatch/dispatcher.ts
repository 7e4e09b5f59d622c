// Runs in the boss: assigns waiting jobs to workers. Events only call `scheduleDispatch`, and one pass of
// `#dispatchAll` then acts on all of them.
import { PoolClosedError } from '../../core/errors.js';
import type { JobError } from '../../core/result.js';
import { checkForSuspension } from '../../process/suspension.js';
import type { Reporter } from '../../process/reporter.js';
import { onProcess } from '../../util/process-events.js';
import type { WorkerFactory } from '../../process/transport.js';
import { WorkerManager } from '../../process/worker-manager.js';
import { KeepAlive, now, Timer } from '../../util/clock.js';
import { CapacityClock } from '../capacity-clock.js';
import { Admission } from '../limits/admission.js';
import type { DispatchSettings } from '../options.js';
import { JobTracker } from '../queue/job-tracker.js';
import type { Executor, JobGroup, PoolJob } from '../queue/job.js';
import type { PoolStats } from '../stats.js';
import type { Activity } from '../../core/activity.js';
import { Backpressure } from './backpressure.js';
import { clearLeased } from './clear.js';
import { ConcurrentScheduler } from './concurrent/concurrent-scheduler.js';
import type { JobWorkerController } from './job-worker-controller.js';
import { LeaseScheduler } from './serial/lease-scheduler.js';
import { LeaseSize } from './serial/leases.js';
import { MemoryMonitor } from './memory-monitor.js';
import { OpenFilesLimit } from './open-files-limit.js';
import { prestartReplacements } from './prestart.js';
import type { Scheduler, SchedulerHost } from './scheduler.js';
import { WantedWorkers } from './wanted-workers.js';
import { Watchdog } from './watchdog.js';

const slotsUpTo = (size: number): number[] => Array.from({ length: size }, (_, i) => i + 1);

/** A factory may find that its workers cannot go on through no fault of a job, as on a full disk. */
type PoolFactory = WorkerFactory & { onCannotContinue?: (error: Error) => void };

export class Dispatcher implements Executor, SchedulerHost {
  readonly manager: WorkerManager<JobWorkerController>;
  readonly settings: DispatchSettings;
  readonly tracker: JobTracker;
  readonly leaseSize: LeaseSize;
  /** Called when no worker can start or go on. It must stop every group. */
  onCannotStart: (error: Error) => void = () => undefined;
  beforeDispatch: () => void = () => undefined;
  readonly factory: WorkerFactory;
  readonly backlog: Admission;
  readonly memoryMonitor: MemoryMonitor | undefined;
  readonly #scheduler: Scheduler;
  readonly #controllers = new Set<JobWorkerController>();
  readonly #watchdog = new Watchdog(this.#controllers, () => this.scheduleDispatch());
  readonly #keepAlive = new KeepAlive();
  /** Runs for `spawnInterval` after each start of a worker. */
  readonly #spawnTimer = new Timer(() => this.scheduleDispatch());
  readonly #wanted: WantedWorkers;
  readonly #openFiles: OpenFilesLimit;
  readonly #backpressure = new Backpressure();
  readonly #capacity = new CapacityClock();
  #mode: 'running' | 'paused' | 'closing' = 'running';
  #closed: Promise<void> | undefined;
  #dispatchDue = false;
  #degraded = false;
  #idle = 0;
  /** Jobs that wait for the reader of their stream. They do not keep the script alive. */
  #blocked = 0;
  #unhook: (() => void) | undefined;

  constructor(settings: DispatchSettings, factory: PoolFactory, reporter: Reporter) {
    const { workers } = settings;
    const changed = (): void => this.scheduleDispatch();
    this.settings = settings;
    this.backlog = new Admission(settings, this);
    this.factory = factory;
    if (settings.memoryLimit < Infinity)
      this.memoryMonitor = new MemoryMonitor(settings.memoryLimit, this.#controllers);
    if (factory.onCannotContinue) factory.onCannotContinue = (error) => this.onCannotStart(error);
    this.leaseSize = new LeaseSize(workers);
    this.#scheduler = settings.concurrency > 1 ? new ConcurrentScheduler(this) : new LeaseScheduler(this);
    this.tracker = new JobTracker(this.backlog, settings, reporter.logger, changed);
    this.backlog.useSlots(slotsUpTo(workers));
    this.manager = new WorkerManager<JobWorkerController>(workers, factory, settings, reporter, {
      onChange: changed,
      createController: (worker) => this.#addController(this.#scheduler.createController(worker)),
      needsWorker: (slot, starting) => this.#needsWorker(slot, starting),
      maySpawn: () => this.#maySpawn(),
      onCannotStart: (error) => (this.#wanted.endUse({ staysWarm: true }), this.onCannotStart(error)),
    });
    this.#wanted = new WantedWorkers(this.manager, settings.minWorkers);
    this.#openFiles = new OpenFilesLimit(this.manager, factory);
  }

  get concurrency(): number {
    return this.manager.size * this.settings.concurrency;
  }

  get batching(): boolean {
    return this.factory.supportsBatching && !this.settings.exactStarts && !this.backlog.isLimiting;
  }

  get paused(): boolean {
    return this.#mode === 'paused';
  }

  get readAhead(): number {
    return Math.max(
      16,
      this.concurrency * 2,
      this.manager.size * 4,
      Math.min(this.manager.size * 4 * this.leaseSize.full, 8192),
    );
  }

  submit(job: PoolJob): void {
    this.tracker.add(job);
    if (!this.#wanted.isInUse) this.#use();
    this.scheduleDispatch();
  }

  quiet(group: JobGroup): void {
    this.tracker.quiet(group);
    this.scheduleDispatch();
  }

  abort(job: PoolJob, error: JobError): void {
    if (this.tracker.abort(job, error)) for (const controller of this.#controllers) controller.abort(job);
  }

  /** Fails the jobs of these groups that have not started, and resolves with their number. */
  async clear(groups: JobGroup[], errorFor: (job: PoolJob) => JobError): Promise<number> {
    const leased = clearLeased(this.#controllers, errorFor);
    const waiting = this.tracker.unstartedOf(groups);
    // All leave before any fails, since a failure may stop its run, which would skip the rest.
    for (const job of waiting) this.backlog.remove(job);
    for (const job of waiting) this.tracker.settle(job, { status: 'failed', error: errorFor(job) });
    this.scheduleDispatch();
    return waiting.length + (await leased);
  }

  onBlocked(change: number): void {
    this.#blocked += change;
    this.scheduleDispatch();
  }

  applyBackpressure(group: JobGroup, unsettled: number): void {
    this.#backpressure.set(group, unsettled);
    this.scheduleDispatch();
  }

  hold(job: PoolJob): void {
    this.tracker.hold(job);
    this.scheduleDispatch();
  }

  endHold(job: PoolJob, isResumed: boolean): void {
    this.tracker.endHold(job, isResumed);
    this.scheduleDispatch();
  }

  abortAll(error: (job: PoolJob) => JobError): void {
    this.#wanted.endUse({ staysWarm: false });
    for (const job of this.tracker.ending) job.markFailed(error(job));
    for (const controller of this.#controllers) for (const job of controller.jobs) this.abort(job, error(job));
    void this.manager.stop('abort');
    for (const worker of this.manager.workers) {
      worker.killDescendantsAtExit();
      worker.killAfter(this.settings.killTimeout);
    }
  }

  async stop(): Promise<void> {
    this.#wanted.endUse({ staysWarm: false });
    this.manager.cancelReservations();
    await this.manager.close('close');
  }

  close(): Promise<void> {
    return (this.#closed ??= this.#close());
  }

  async #close(): Promise<void> {
    this.#mode = 'closing';
    this.manager.cancelReservations(new PoolClosedError('The pool was closed before its workers were ready.'));
    this.scheduleDispatch();
    await this.tracker.drained();
    await this.stop();
    this.#watchdog.stop();
    this.#keepAlive.dispose();
  }

  ready(): Promise<void> {
    this.#wanted.onReady();
    this.#use();
    for (const slot of slotsUpTo(this.manager.size)) this.manager.reserve(slot);
    return this.manager.filled();
  }

  async restart(): Promise<void> {
    const slots = [...this.manager.slots.keys()];
    const stopped = this.manager.stop('restart');
    for (const slot of slots) this.manager.reserve(slot);
    await Promise.all([stopped, this.manager.filled()]);
  }

  resize(size: number): void {
    this.#openFiles.requested = size;
    this.#setSize(this.#openFiles.size);
  }

  #setSize(size: number): void {
    this.manager.resize(size);
    if (this.#capacity.isRunning) this.#capacity.set(this.concurrency);
    this.leaseSize.resize(size);
    this.backlog.useSlots(slotsUpTo(size));
    this.scheduleDispatch();
  }

  setPaused(paused: boolean): void {
    if (this.#mode !== 'closing') this.#mode = paused ? 'paused' : 'running';
    this.scheduleDispatch();
  }

  /** Freezes the workers and all that they spawned while `during` runs. That time counts against no deadline. */
  async suspend(during: () => void): Promise<void> {
    const signalAll = async (signal: NodeJS.Signals): Promise<void> => {
      for (const { transport } of this.manager.workers) transport.signal(signal, 'group');
      await Promise.all(
        this.manager.workers.flatMap(({ transport }) => transport.tree?.signalOtherGroups(signal) ?? []),
      );
    };
    checkForSuspension();
    // STOP, since the kernel discards TSTP for a group that has no terminal.
    await signalAll('SIGSTOP');
    during();
    checkForSuspension(true);
    await signalAll('SIGCONT');
  }

  stats(): PoolStats {
    const { open, counts, waitTimes, runTimes } = this.tracker;
    const attempts = [...this.#controllers].flatMap(({ running }) => running);
    const runTime = attempts.reduce((sum, { since }) => sum + now() - since, runTimes.sum);
    return {
      ...{ waiting: open - attempts.length, running: attempts.length, ...counts, workersStarted: this.manager.started },
      utilization: this.#capacity.isRunning ? Math.min(1, runTime / this.#capacity.total) : 0,
      waitTime: waitTimes.percentiles(),
      runTime: runTimes.percentiles(),
    };
  }

  waitingFor(): string | undefined {
    return this.backlog.waitingFor();
  }

  activity(): Activity[] {
    const busy = [...this.#controllers].flatMap(({ worker: { slot }, running }) =>
      running.map(({ job, since }) => ({ slot, id: job.id, data: job.dataCopy(), elapsed: now() - since })),
    );
    return busy.sort((a, b) => a.slot - b.slot);
  }

  requeue(jobs: PoolJob[]): void {
    // The last goes first, so that each finds its place at the front.
    for (const job of jobs.reverse()) {
      const error = job.attempts === 0 && job.extras?.errorIfUnstarted;
      if (error) this.tracker.settle(job, { status: 'failed', error });
      else this.tracker.requeue(job);
    }
  }

  isNeeded(slot: number): boolean {
    if (this.#wanted.isAtLeast) return true;
    return this.#mode !== 'paused' && (this.backlog.peek(slot) !== undefined || this.backlog.hasJobsInLine);
  }

  onExit(controller: JobWorkerController): void {
    this.#controllers.delete(controller);
    this.#wanted.onExit(controller.worker.reason, controller.healthy);
    if (this.#controllers.size > 0) return;
    this.memoryMonitor?.stop();
    this.#unhook?.();
    this.#unhook = undefined;
  }

  /** Runs on the next tick, so that jobs added synchronously, or results from one read, are handled together. */
  scheduleDispatch(): void {
    if (this.#dispatchDue) return;
    this.#dispatchDue = true;
    process.nextTick(this.#dispatchWhenDue);
  }

  #use(): void {
    this.#wanted.isInUse = true;
    this.#capacity.set(this.concurrency);
  }

  #addController(controller: JobWorkerController): JobWorkerController {
    this.#controllers.add(controller);
    this.memoryMonitor?.start();
    // A script that ends without `close()` still gives its workers their `teardown`.
    this.#unhook ??= onProcess('beforeExit', () => void this.stop());
    return controller;
  }

  #maySpawn(): boolean {
    if (this.#spawnTimer.running || !this.#openFiles.maySpawn) return false;
    this.#spawnTimer.start(this.settings.spawnInterval);
    return true;
  }

  #needsWorker(slot: number, starting: number): boolean {
    if (this.#mode === 'paused') return false;
    return this.backlog.hasJobsForSlot(slot) || (this.#idle === 0 && this.backlog.anySlotCount > starting);
  }

  readonly #dispatchWhenDue = (): void => {
    this.#dispatchDue = false;
    this.#dispatchAll();
  };

  #dispatchAll(): void {
    this.tracker.settleDeferred();
    this.tracker.flush();
    this.beforeDispatch();
    this.backlog.advance();
    if (this.#wanted.isInUse && this.#openFiles.size !== this.manager.size) this.#setSize(this.#openFiles.size);
    if (this.manager.degraded !== this.#degraded) this.#rebindKeys();
    const isHeld = this.#mode === 'running' && this.#backpressure.holds(this.tracker.open, this.#controllers);
    if (this.#mode !== 'paused' && !isHeld && this.backlog.size > 0)
      this.#idle = this.#scheduler.assignJobs(this.#controllers);
    this.manager.wanted = this.#mode === 'closing' ? 0 : this.#wanted.count;
    this.manager.reconcile();
    if (!this.leaseSize.hasObserved && this.backlog.size >= 2 * this.manager.size) this.factory.onBatch?.();
    this.#openFiles.warnIfReached();
    if (
      this.settings.jobsPerWorker < Infinity &&
      this.#mode !== 'paused' &&
      this.factory.supportsBatching &&
      this.#openFiles.maySpawnSpares &&
      this.settings.spawnInterval === Infinity
    ) {
      prestartReplacements(this.manager, this.backlog, this.leaseSize.mean / this.settings.concurrency);
    }
    if (this.settings.idleTimeout < Infinity && this.tracker.open === 0) this.manager.dropSpares();
    this.#watchdog.arm();
    // Jobs that are held back do not keep the script alive, since their reader may never come back.
    const open = isHeld ? [...this.#controllers].reduce((sum, { load }) => sum + load, 0) : this.tracker.open;
    this.#keepAlive.set(open > this.#blocked || (this.#spawnTimer.running && this.manager.hasReservations));
    this.tracker.notifyIfDrained();
  }

  /** Keyed jobs must not wait for a slot that cannot be filled. */
  #rebindKeys(): void {
    this.#degraded = this.manager.degraded;
    const filled = [...this.manager.slots.values()].filter(({ wasReady }) => wasReady).map(({ slot }) => slot);
    this.backlog.useSlots(this.#degraded && filled.length > 0 ? filled : slotsUpTo(this.manager.size));
  }
}
