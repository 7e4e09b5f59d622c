// Runs in the boss: what the controllers of pool workers share, whether a worker runs one job at a time or several.
import type { Exit } from '../../core/errors.js';
import type { AttemptInfo, JobError, Outcome } from '../../core/result.js';
import { handleCall } from '../../process/callbacks.js';
import { PipeError } from '../../process/pipe-error.js';
import type { Suspension } from '../../process/suspension.js';
import type { WorkerController, WorkerHandle } from '../../process/worker-handle.js';
import type { WorkerManager } from '../../process/worker-manager.js';
import { now } from '../../util/clock.js';
import { decode, decodeError, type Payload } from '../../codec/codec.js';
import type { AttemptResult, FromWorker, JobClock, JobMessage, Results } from '../../wire/messages.js';
import type { DispatchSettings } from '../options.js';
import type { JobTracker } from '../queue/job-tracker.js';
import type { PoolJob } from '../queue/job.js';
import type { Attempt } from './attempt.js';
import { exitError } from './job-errors.js';
import { jobMemoryError, type MemoryExcess } from './memory-errors.js';
import type { LeaseSize } from './serial/leases.js';
import type { Watched } from './watchdog.js';

/** What a controller needs of the dispatcher. */
export interface ControllerHost {
  readonly settings: DispatchSettings;
  readonly tracker: Pick<JobTracker, 'onAttemptEnd'>;
  readonly manager: Pick<WorkerManager<WorkerController>, 'workers' | 'release' | 'onHealthy'>;
  readonly leaseSize: LeaseSize;
  readonly backlog: { readonly isLimiting: boolean };
  /** Set if the pool has a `memoryLimit`. */
  readonly memoryMonitor?: { check(): void };
  scheduleDispatch(): void;
  abort(job: PoolJob, error: JobError): void;
  /** Puts jobs that never started back in the backlog. */
  requeue(jobs: PoolJob[]): void;
  /** Whether an idle worker must stay: for `minWorkers`, or for a job that waits for a limit. */
  isNeeded(slot: number): boolean;
  onExit(controller: JobWorkerController): void;
}

/** A class, for the same reason as `NextAttempt`. */
class DoneOutcome {
  readonly status = 'done';
  readonly value: unknown;
  readonly pid: number;
  readonly slot: number;
  readonly startedAt: number;
  readonly duration: number;

  constructor(value: unknown, pid: number, slot: number, startedAt: number, duration: number) {
    this.value = value;
    this.pid = pid;
    this.slot = slot;
    this.startedAt = startedAt;
    this.duration = duration;
  }
}

export abstract class JobWorkerController implements WorkerController, Watched {
  readonly worker: WorkerHandle;
  jobsDone = 0;
  /** Whether a replacement has been started for it. */
  hasReplacement = false;
  /** Set if the worker was killed for using more than the `memoryLimit`. */
  memoryExcess: MemoryExcess | undefined;
  protected readonly dispatcher: ControllerHost;
  protected idleSince = now();

  constructor(worker: WorkerHandle, dispatcher: ControllerHost) {
    this.worker = worker;
    this.dispatcher = dispatcher;
  }

  /** How many jobs the worker has been sent and has not finished. */
  abstract get load(): number;
  abstract get jobs(): PoolJob[];
  /** The attempts that may be running. */
  abstract get running(): Attempt[];
  abstract get deadline(): number;
  abstract checkDeadlines(time: number, pipeEmpty: boolean): void;
  /** Aborts a job that has a `forcedError`, if this worker has it. */
  abstract abort(job: PoolJob): void;
  abstract receive(message: FromWorker): void;
  abstract onExit(exit: Exit): boolean;

  get busy(): boolean {
    return this.load > 0;
  }

  /** Whether a handler may be running, or about to. */
  get mayRunJobs(): boolean {
    return this.busy;
  }

  get healthy(): boolean {
    return this.jobsDone > 0;
  }

  /** How many more jobs it may be given in its life. */
  get quota(): number {
    return this.dispatcher.settings.jobsPerWorker - this.jobsDone - this.load;
  }

  /** No job is to be blamed for what `setup` has used. */
  beforeReady(): void {
    this.dispatcher.memoryMonitor?.check();
  }

  onReady(): void {
    this.idleSince = now();
  }

  onSuspension(pause: Suspension): void {
    for (const attempt of this.running) attempt.onSuspension(pause);
  }

  /** Handles a message from a running job. `attempt` is undefined if it has ended. */
  protected onJobMessage(message: JobMessage, attempt: Attempt | undefined): void {
    const { transport } = this.worker;
    if (message.type === 'call') {
      void handleCall(this.dispatcher.settings.callbacks, message).then((reply) => transport.send(reply));
    }
    if (!attempt) return;
    const { job, timer, seq } = attempt;
    if ('elapsed' in message) timer.onWorkerClock(message.elapsed);
    switch (message.type) {
      case 'running':
      case 'waiting':
        timer.waiting = message.type === 'waiting';
        return;
      case 'progress':
        return this.#onProgress(message, attempt);
      case 'yield':
        // The reader has seen this value, and another attempt would repeat it.
        (job.extras ??= {}).noRetry = true;
        return job.settings.onYield?.(message.payload, (credit) => transport.send({ type: 'credit', seq, ...credit }));
      case 'noRetry':
        (job.extras ??= {}).noRetry = true;
        return;
      case 'backOff':
        (job.extras ??= {}).backOff = Math.max(job.extras.backOff ?? 0, message.delay);
        return;
      case 'retryAfter':
        (job.extras ??= {}).retryAfter = Math.max(job.extras.retryAfter ?? 0, message.delay);
    }
  }

  /** For a job that has finished in time after all. */
  protected releaseProgress({ job, usedTimer }: Attempt): void {
    if (!usedTimer?.heldReports) return;
    for (const payload of usedTimer.heldReports) job.group.progress(job, payload, this.worker.pid, this.worker.slot);
  }

  protected countDone(count: number): void {
    if (this.jobsDone === 0) this.dispatcher.manager.onHealthy();
    this.jobsDone += count;
    if (this.jobsDone >= this.dispatcher.settings.jobsPerWorker) this.worker.stop('jobsPerWorker');
  }

  protected get idleDeadline(): number {
    const { idleTimeout } = this.dispatcher.settings;
    if (idleTimeout === Infinity || this.worker.phase !== 'serving') return Infinity;
    return this.dispatcher.isNeeded(this.worker.slot) ? Infinity : this.idleSince + idleTimeout;
  }

  protected failure(error: JobError, { startedAt, duration }: Pick<AttemptInfo, 'startedAt' | 'duration'>): Outcome {
    const { pid, slot, transport } = this.worker;
    return { status: 'failed', error, pid, slot, startedAt, duration, ...transport.failureFields?.() };
  }

  /** Why a job that was not aborted has lost its worker. */
  protected errorAtExit(job: PoolJob, exit: Exit): Error {
    const { worker, memoryExcess } = this;
    if (worker.fault instanceof PipeError && worker.killed && !memoryExcess)
      return worker.fault.during(job.id, worker, exit);
    return memoryExcess ? jobMemoryError(job, worker, memoryExcess) : exitError(job, worker, exit);
  }

  /** Fails an attempt whose worker has exited. */
  protected failAtExit({ job, since }: Attempt, error: JobError): void {
    const duration = now() - since;
    const startedAt = Math.round(Date.now() - duration);
    this.jobsDone++;
    this.dispatcher.tracker.onAttemptEnd(job, this.failure(error, { startedAt, duration }));
  }

  protected outcomeOf(result: AttemptResult, { group }: PoolJob): Outcome {
    const { type, payload, startedAt, duration } = result;
    if (type === 'failed') return this.failure(decodeError(payload), result);
    try {
      const value = group.skipsDecoding ? undefined : decode(payload);
      return { status: type, value, pid: this.worker.pid, slot: this.worker.slot, startedAt, duration };
    } catch (error) {
      return this.failure(error as Error, result);
    }
  }

  /** Reports jobs that are done, with their decoded values. */
  protected reportAll(jobs: PoolJob[], values: unknown[], { startedAt, durations, payloads }: Results): void {
    const { pid, slot } = this.worker;
    const dispatcher = this.dispatcher;
    let total = 0;
    for (let i = 0; i < jobs.length; i++) {
      const job = jobs[i];
      const error = job.extras?.forcedError;
      if (job.settings.key !== undefined) dispatcher.scheduleDispatch();
      const outcome: Outcome = error
        ? { status: 'failed', error, pid, slot, startedAt: startedAt[i], duration: durations[i] }
        : new DoneOutcome(values[i], pid, slot, startedAt[i], durations[i]);
      dispatcher.tracker.onAttemptEnd(job, outcome, payloads[i]);
      total += durations[i];
    }
    dispatcher.leaseSize.observe(total / jobs.length, jobs.length);
  }

  #onProgress({ payload, elapsed }: JobClock & { payload: Payload }, { job, timer, abort }: Attempt): void {
    const { pid, slot } = this.worker;
    if (!timer.heldReports) timer.timeReport(elapsed, () => job.group.progress(job, payload, pid, slot));
    else if (!abort) timer.heldReports.push(payload);
  }
}
