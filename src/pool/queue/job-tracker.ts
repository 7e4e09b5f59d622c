// Runs in the boss: retries, requeues or settles jobs after an attempt, or when they come back unstarted.
import type { JobError, Outcome } from '../../core/result.js';
import type { Logger } from '../../log/logger.js';
import { Timer } from '../../util/clock.js';
import { isThenable } from '../../util/thenable.js';
import type { Payload } from '../../codec/codec.js';
import { Histogram } from '../stats.js';
import type { Backlog } from './backlog.js';
import type { JobGroup, PoolJob } from './job.js';
import {
  canRetry,
  delayBeforeRetry,
  describeFailure,
  keepAttempt,
  type RetrySettings,
  withEarlierErrors,
} from './retry-policy.js';

const SKIPPED: Outcome = { status: 'skipped' };

const logFields = ({ id, attempts }: PoolJob, { pid, slot, error }: Outcome): object => ({
  job: id,
  worker: pid,
  slot,
  attempt: attempts,
  reason: error?.message,
});

/** What a backlog with limits must be told. */
export interface Limits {
  /** Asks the user's functions what a new job needs. If one of them fails, so does the job. */
  prepare(job: PoolJob): void;
  /** Returns whether the attempt has backed off. If the job has done that for too long, it is marked as failed. */
  onAttemptEnd(job: PoolJob, outcome: Outcome, value: Payload | undefined): boolean;
  onSettled(job: PoolJob): void;
}

export class JobTracker {
  /** Jobs that have been added and have not settled. */
  open = 0;
  readonly counts = { done: 0, failed: 0, aborted: 0, skipped: 0, retried: 0 };
  /** Jobs whose attempt is over, and whose outputs are being hashed and renamed. */
  readonly ending = new Set<PoolJob>();
  readonly waitTimes = new Histogram();
  readonly runTimes = new Histogram();
  readonly #backlog: Backlog & Partial<Limits>;
  readonly #retry: RetrySettings;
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

  constructor(
    backlog: Backlog & Partial<Limits>,
    retry: RetrySettings,
    logger: Logger | undefined,
    onChange: () => void,
  ) {
    this.#backlog = backlog;
    this.#retry = retry;
    this.#logger = logger;
    this.#onChange = onChange;
  }

  add(job: PoolJob): void {
    this.open++;
    job.queuedAt = Date.now() - this.#epoch;
    if (!job.group.isQuiet) this.#backlog.prepare?.(job);
    // Under `stopOnError` a bad job waits its turn, so that it does not stop the jobs before it.
    if (job.group.isQuiet || (job.extras?.forcedError && !job.group.stopsOnError)) this.#settleNextTick.push(job);
    else this.#added.push(job);
  }

  hold(job: PoolJob): void {
    this.open++;
    if (job.settings.key === undefined) return;
    this.flush();
    this.#backlog.holdKey(job.settings.key, job);
  }

  endHold(job: PoolJob, isResumed: boolean): void {
    this.open--;
    if (isResumed) this.#backlog.release(job);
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
    const files = job.extras?.files;
    if (!files) return this.#afterAttempt(job, outcome, value);
    this.ending.add(job);
    files.end(outcome, value, (last) => {
      this.ending.delete(job);
      this.#afterAttempt(job, last, value);
      this.#onChange();
    });
  }

  #afterAttempt(job: PoolJob, outcome: Outcome, value: Payload | undefined): void {
    const backsOff = (job.ticket ?? job.extras) && this.#backlog.onAttemptEnd?.(job, outcome, value);
    if (outcome.status !== 'failed') return this.settle(job, outcome, value);
    if (backsOff) return this.#backOff(job, outcome);

    if ((job.group.isQuiet && !job.group.retriesElsewhere) || !canRetry(job, outcome.error))
      return this.#fail(job, outcome);
    const timer = this.#delay(job, outcome);
    const decide = (retry: unknown): void => this.#decide(job, outcome, timer, Boolean(retry));
    const onError = (error: unknown): void => {
      (job.extras ??= {}).noRetry = true;
      job.group.callbackFailed(job, error);
      decide(false);
    };
    const { shouldRetry } = this.#retry;
    let answer: unknown;
    try {
      answer = shouldRetry ? shouldRetry(outcome.error, describeFailure(job, outcome)) : true;
    } catch (error) {
      return onError(error);
    }
    if (isThenable(answer)) answer.then(decide, onError);
    else decide(answer);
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

  /** The waiting jobs of these groups that have had no attempt and may yet run, oldest first. */
  unstartedOf(groups: JobGroup[]): PoolJob[] {
    this.flush();
    const jobs = groups.flatMap((group) => this.#backlog.waitingIn(group));
    return jobs.filter((job) => job.attempts === 0 && !job.forcedError).sort((a, b) => a.order - b.order);
  }

  quiet(group: JobGroup): void {
    this.flush();
    const delayed = [...this.#delayed.keys()].filter((job) => job.group === group && this.#undelay(job));
    for (const job of delayed.concat(this.#backlog.removeGroup(group))) this.requeue(job);
  }

  /** The job spends no retry, and waits with the others for the end of the pause. */
  #backOff(job: PoolJob, outcome: Outcome & { status: 'failed' }): void {
    const extras = (job.extras ??= {});
    extras.backOffs = (extras.backOffs ?? 0) + 1;
    if (job.group.isQuiet || !canRetry(job, outcome.error))
      return this.#fail(job, { ...outcome, error: extras.forcedError ?? outcome.error });
    this.counts.retried++;
    this.#logger?.info(logFields(job, outcome), 'job backs off');
    keepAttempt(job, outcome, this.#retry);
    if (extras.retryAfter) this.#delay(job, outcome).start(extras.retryAfter);
    else this.requeue(job);
    this.#onChange();
  }

  /** The timer is not started yet, since `shouldRetry` may take time. An abort or a stop can settle the job meanwhile. */
  #delay(job: PoolJob, outcome: Outcome): Timer {
    job.state = 'delayed';
    keepAttempt(job, outcome, this.#retry);
    job.group.onRetryDelay?.(1);
    const timer = new Timer(() => {
      this.#undelay(job);
      if (job.extras) job.extras.retryAfter = undefined;
      this.requeue(job);
      this.#onChange();
    });
    this.#delayed.set(job, timer);
    return timer;
  }

  #decide(job: PoolJob, outcome: Outcome, timer: Timer, retry: boolean): void {
    if (!this.#delayed.has(job)) return;
    if (!retry) (job.extras ??= {}).noRetry = true;
    if (retry && !job.group.isQuiet) {
      this.counts.retried++;
      this.#logger?.info(logFields(job, outcome), 'job will be retried');
      timer.start(delayBeforeRetry(job, this.#retry));
      return;
    }
    this.#undelay(job);
    this.#fail(job, outcome);
    this.#onChange();
  }

  #fail(job: PoolJob, outcome: Outcome): void {
    this.#logger?.warn(logFields(job, outcome), 'job failed');
    this.settle(job, outcome);
  }

  #undelay(job: PoolJob): boolean {
    this.#delayed.get(job)?.stop();
    if (!this.#delayed.delete(job)) return false;
    job.state = 'unqueued';
    job.group.onRetryDelay?.(-1);
    return true;
  }

  /** Records the final outcome of a job and passes it to the job's group. */
  settle(job: PoolJob, outcome: Outcome, value?: Payload): void {
    job.state = 'settled';
    this.open--;
    this.counts[outcome.status]++;
    if (outcome.status === 'failed') {
      if (outcome.error.code === 'ERR_JOB_ABORTED') this.counts.aborted++;
      else if (job.group.isQuiet && canRetry(job, outcome.error)) this.#retry.retryHooks?.onRetryCancelled?.(job.id);
    }
    if (job.extras) {
      job.extras.files?.discard();
      outcome = withEarlierErrors(job, outcome);
    }
    if (job.ticket) this.#backlog.onSettled?.(job);
    if (job.settings.key !== undefined) this.#backlog.release(job);
    job.group.settle(job, outcome, value);
    // A queue or a lease may refer to the job for a while yet.
    job.data = '';
    if (job.extras?.dataWithAfter) job.extras.dataWithAfter = '';
  }
}
