// Runs in the boss: what the controllers of pool workers share, whether a worker runs one job at a time or several.
import type { Exit } from '../../core/errors.js';
import type { AttemptInfo, JobError, Outcome } from '../../core/result.js';
import { handleCall } from '../../process/callbacks.js';
import type { Suspension } from '../../process/suspension.js';
import type { WorkerController, WorkerHandle } from '../../process/worker-handle.js';
import type { WorkerManager } from '../../process/worker-manager.js';
import { now } from '../../util/clock.js';
import { decode, decodeError, type Payload } from '../../codec/codec.js';
import type { AttemptResult, FromWorker, JobClock, JobMessage, Results } from '../../wire/messages.js';
import type { DispatchSettings } from '../options.js';
import type { JobLimiter } from '../queue/job-limiter.js';
import type { JobTracker } from '../queue/job-tracker.js';
import type { PoolJob } from '../queue/job.js';
import type { AttemptTimer } from './attempt-timer.js';
import { recordProgressCall } from './progress-time.js';
import type { LeaseSize } from './serial/leases.js';
import type { Watched } from './watchdog.js';

/** What a controller needs of the dispatcher. */
export interface ControllerHost {
  readonly settings: DispatchSettings;
  readonly tracker: Pick<JobTracker, 'onAttemptEnd'>;
  readonly manager: Pick<WorkerManager<WorkerController>, 'workers' | 'release' | 'onHealthy'>;
  readonly leaseSize: LeaseSize;
  readonly limiters: JobLimiter[];
  scheduleDispatch(): void;
  abort(job: PoolJob, error: JobError): void;
  /** Puts jobs that never started back in the backlog. */
  requeue(jobs: PoolJob[]): void;
  /** Whether a job waits for this slot, as it may under a rate limit although the worker is idle. */
  hasJobFor(slot: number): boolean;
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
  protected readonly dispatcher: ControllerHost;

  constructor(worker: WorkerHandle, dispatcher: ControllerHost) {
    this.worker = worker;
    this.dispatcher = dispatcher;
  }

  /** How many jobs the worker has been sent and has not finished. */
  abstract get load(): number;
  abstract get jobs(): PoolJob[];
  /** The jobs that may be running, and for how many milliseconds each has been. */
  abstract get running(): { job: PoolJob; elapsed: number }[];
  abstract get deadline(): number;
  abstract checkDeadlines(time: number, pipeEmpty: boolean): void;
  /** Aborts a job that has a `forcedError`, if this worker has it. */
  abstract abort(job: PoolJob): void;
  abstract onSuspension(pause: Suspension): void;
  abstract onReady(): void;
  abstract receive(message: FromWorker): void;
  abstract onExit(exit: Exit): boolean;

  get busy(): boolean {
    return this.load > 0;
  }

  get healthy(): boolean {
    return this.jobsDone > 0;
  }

  /** How many more jobs it may be given in its life. */
  get quota(): number {
    return this.dispatcher.settings.jobsPerWorker - this.jobsDone - this.load;
  }

  /** Handles a message from a running job. `job` is undefined if it has ended. */
  protected onJobMessage(message: JobMessage, job: PoolJob | undefined, timer: AttemptTimer | undefined): void {
    const { transport } = this.worker;
    if (message.type === 'call') {
      void handleCall(this.dispatcher.settings.callbacks, message).then((reply) => transport.send(reply));
    }
    if (!job || !timer) return;
    if ('elapsed' in message) timer.setElapsed(message.elapsed);
    const { seq } = message;
    switch (message.type) {
      case 'running':
      case 'waiting':
        timer.waiting = message.type === 'waiting';
        return;
      case 'progress':
        return this.#onProgress(message, job, timer);
      case 'yield':
        // The reader has seen this value, and another attempt would repeat it.
        (job.extras ??= {}).noRetry = true;
        return job.settings.onYield?.(message.payload, (credit) => transport.send({ type: 'credit', seq, ...credit }));
      case 'noRetry':
        (job.extras ??= {}).noRetry = true;
        return;
      case 'retryAfter':
        (job.extras ??= {}).retryAfter = Math.max(job.extras.retryAfter ?? 0, message.delay);
    }
  }

  /** For a job that has finished in time after all. */
  protected releaseProgress(job: PoolJob, { heldReports }: AttemptTimer): void {
    for (const payload of heldReports ?? []) job.group.progress(job, payload, this.worker.pid, this.worker.slot);
  }

  protected killTimeoutOf(job: PoolJob | undefined): number {
    return Math.max(this.dispatcher.settings.killTimeout, job?.settings.minKillTimeout ?? 0);
  }

  protected countDone(count: number): void {
    if (this.jobsDone === 0) this.dispatcher.manager.onHealthy();
    this.jobsDone += count;
    if (this.jobsDone >= this.dispatcher.settings.jobsPerWorker) this.worker.stop('jobsPerWorker');
  }

  protected idleDeadline(idleSince: number): number {
    const { idleTimeout } = this.dispatcher.settings;
    if (idleTimeout === Infinity || this.worker.phase !== 'serving') return Infinity;
    return this.dispatcher.hasJobFor(this.worker.slot) ? Infinity : idleSince + idleTimeout;
  }

  protected failure(error: JobError, { startedAt, duration }: Pick<AttemptInfo, 'startedAt' | 'duration'>): Outcome {
    const { pid, slot, transport } = this.worker;
    return { status: 'failed', error, pid, slot, startedAt, duration, ...transport.failureFields?.() };
  }

  /** The failure of an attempt whose worker has exited. `since` is its start on the monotonic clock. */
  protected failureAtExit(error: JobError, since: number): Outcome {
    const duration = now() - since;
    return this.failure(error, { startedAt: Math.round(Date.now() - duration), duration });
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

  #onProgress({ payload, elapsed }: JobClock & { payload: Payload }, job: PoolJob, timer: AttemptTimer): void {
    if (timer.heldReports) return void (timer.aborted || timer.heldReports.push(payload));
    timer.onReport(elapsed);
    const began = now();
    job.group.progress(job, payload, this.worker.pid, this.worker.slot);
    recordProgressCall(now() - began);
    // The watchdog reads the pipe to its end before it declares the timeout, since the result may be in there.
    if (timer.usedByProgress >= job.settings.timeout) timer.heldReports = [];
  }
}
