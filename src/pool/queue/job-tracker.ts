// Runs in the boss: retries, requeues or settles jobs after an attempt, or when they come back unstarted.
import type { JobError, Outcome } from '../../core/result.js';
import type { Logger } from '../../log/logger.js';
import { Timer } from '../../util/clock.js';
import type { Payload } from '../../wire/codec.js';
import { Histogram } from '../stats.js';
import type { Backlog } from './backlog.js';
import type { JobGroup, PoolJob } from './job.js';
import { canRetry, retryDelayAfter } from './retry-policy.js';

const SKIPPED: Outcome = { status: 'skipped' };

export class JobTracker {
  /** Jobs that have been added and have not settled. */
  open = 0;
  readonly counts = { done: 0, failed: 0, skipped: 0, retried: 0 };
  readonly waitTimes = new Histogram();
  readonly runTimes = new Histogram();
  readonly #backlog: Backlog;
  readonly #retryDelay: number;
  readonly #logger: Logger | undefined;
  readonly #onChange: () => void;
  readonly #delayed = new Map<PoolJob, Timer>();
  /** Jobs to add to the backlog, buffered because adding in bulk is much cheaper. */
  #added: PoolJob[] = [];
  /**
   * Jobs that cannot run when submitted: already aborted, unserializable, or in a stopped run. They settle on the next
   * tick, not inside the call that added them.
   */
  #settleNextTick: PoolJob[] = [];
  #onDrained: (() => void) | undefined;
  readonly #epoch = Date.now();

  constructor(backlog: Backlog, retryDelay: number, logger: Logger | undefined, onChange: () => void) {
    this.#backlog = backlog;
    this.#retryDelay = retryDelay;
    this.#logger = logger;
    this.#onChange = onChange;
  }

  add(job: PoolJob): void {
    this.open++;
    job.queuedAt = Date.now() - this.#epoch;
    // Under `stopOnError` a bad job waits its turn, so that it does not stop the jobs before it.
    if (job.group.isQuiet || (job.extras?.forcedError && !job.group.stopsOnError)) this.#settleNextTick.push(job);
    else this.#added.push(job);
  }

  /** Moves the buffered jobs to the backlog. */
  flush(): void {
    if (this.#added.length === 0) return;
    this.#backlog.add(this.#added);
    this.#added = [];
  }

  settleDeferred(): void {
    if (this.#settleNextTick.length === 0) return;
    const jobs = this.#settleNextTick;
    this.#settleNextTick = [];
    for (const job of jobs) this.requeue(job);
  }

  onAttemptEnd(job: PoolJob, outcome: Outcome, value?: Payload): void {
    if (++job.attempts === 1) this.waitTimes.record((outcome.startedAt ?? 0) - this.#epoch - job.queuedAt);
    this.runTimes.record(outcome.duration ?? 0);
    if (outcome.status !== 'failed') return this.settle(job, outcome, value);

    const { error, pid, slot } = outcome;
    const final = job.group.isQuiet || !canRetry(job, error);
    const fields = { job: job.id, worker: pid, slot, attempt: job.attempts, reason: error.message };
    this.#logger?.[final ? 'warn' : 'info'](fields, final ? 'job failed' : 'job will be retried');
    if (final) this.settle(job, outcome);
    else this.#delay(job, outcome);
  }

  /** Returns a job that is neither queued nor leased to the backlog, or settles it if it may no longer run. */
  requeue(job: PoolJob): void {
    const { forcedError: error, group, extras } = job;
    if (group.isQuiet) this.settle(job, extras?.lastAttempt ?? SKIPPED);
    else if (error) this.settle(job, { status: 'failed', error });
    else this.#backlog.putBack(job);
  }

  /** Makes a job fail with this error. Returns true if it is leased, in which case the caller must get it back or end it. */
  abort(job: PoolJob, error: JobError): boolean {
    if (job.state === 'settled') return false;
    job.markFailed(error);
    this.#onChange();
    if (job.state === 'leased') return true;
    this.flush();
    if (job.state === 'waiting') this.#backlog.remove(job);
    else if (!this.#undelay(job)) return false;
    this.requeue(job);
    return false;
  }

  /** Resolves at the first `notifyIfDrained` that finds no open job, or at once if there is none. */
  async drained(): Promise<void> {
    if (this.open > 0) await new Promise<void>((resolve) => (this.#onDrained = resolve));
  }

  notifyIfDrained(): void {
    if (this.open === 0) this.#onDrained?.();
  }

  quiet(group: JobGroup): void {
    this.flush();
    const delayed = [...this.#delayed.keys()].filter((job) => job.group === group && this.#undelay(job));
    for (const job of delayed.concat(this.#backlog.removeGroup(group))) this.requeue(job);
  }

  #delay(job: PoolJob, outcome: Outcome): void {
    this.counts.retried++;
    job.state = 'delayed';
    (job.extras ??= {}).lastAttempt = outcome;
    job.group.onRetryDelay?.(1);
    const timer = new Timer(() => {
      this.#undelay(job);
      this.requeue(job);
      this.#onChange();
    });
    this.#delayed.set(job, timer.start(retryDelayAfter(job.attempts, job.settings.retryDelay ?? this.#retryDelay)));
  }

  #undelay(job: PoolJob): boolean {
    this.#delayed.get(job)?.stop();
    if (!this.#delayed.delete(job)) return false;
    job.state = 'outside';
    job.group.onRetryDelay?.(-1);
    return true;
  }

  /** Records the final outcome of a job and passes it to the job's group. */
  settle(job: PoolJob, outcome: Outcome, value?: Payload): void {
    job.state = 'settled';
    this.open--;
    this.counts[outcome.status]++;
    if (job.settings.key !== undefined) this.#backlog.release(job);
    job.group.settle(job, outcome, value);
    // A queue or a lease may refer to the job for a while yet.
    job.data = '';
  }
}
