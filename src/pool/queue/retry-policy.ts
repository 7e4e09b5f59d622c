// Runs in the boss: decides whether a failed attempt is followed by another, and after how long.
import { bounded, earlierErrorOf } from '../../codec/earlier-errors.js';
import { SerializationError } from '../../core/errors.js';
import type { JobError, Outcome } from '../../core/result.js';
import { backoffDelay } from '../../util/backoff.js';
import type { FailedJob } from '../types.js';
import type { PoolJob } from './job.js';

export const MAX_RETRY_DELAY = 60_000;

export interface RetryHooks {
  /** The line of a failed command's output that tells the cause. The output is deleted when the retry starts. */
  lastLineOf?(outcome: Outcome): string | undefined;
  /** A job fails although it has retries left, because its run has stopped. */
  onRetryCancelled?(id: number): void;
}

export interface RetrySettings {
  retryHooks?: RetryHooks;
  retryDelay: number;
  maxRetryDelay?: number;
  retryJitter?: number;
  shouldRetry?: (error: JobError, job: FailedJob) => unknown;
}

/** An attempt that has backed off spends no retry. */
const countedAttempts = ({ attempts, extras }: PoolJob): number => attempts - (extras?.backOffs ?? 0);

/** Whether a job may run again after this error, here or on another node of its queue. `shouldRetry` is asked next. */
export function canRetry(job: PoolJob, error: JobError): boolean {
  const { settings, extras } = job;
  return (
    countedAttempts(job) <= settings.retries &&
    !extras?.forcedError &&
    !extras?.noRetry &&
    !(error instanceof SerializationError)
  );
}

/** Keeps a failed attempt that another may follow. */
export function keepAttempt(job: PoolJob, outcome: Outcome, { retryHooks }: RetrySettings): void {
  const extras = (job.extras ??= {});
  if (!outcome.error || extras.lastAttempt === outcome) return;
  extras.lastAttempt = outcome;
  const error = earlierErrorOf(outcome.error, retryHooks?.lastLineOf?.(outcome)?.slice(0, 300));
  // One more is kept, since this attempt may turn out to be the last.
  extras.errors = bounded([...(extras.errors ?? []), error], 1);
}

/** The outcome with which a job settles, and the errors before it. */
export function withEarlierErrors({ extras }: PoolJob, outcome: Outcome): Outcome {
  if (!extras?.errors) return outcome;
  const earlierErrors = bounded(outcome === extras.lastAttempt ? extras.errors.slice(0, -1) : extras.errors);
  return earlierErrors ? { ...outcome, earlierErrors } : outcome;
}

/** What `shouldRetry` is told of a job. */
export function describeFailure(job: PoolJob, { pid = 0, slot = 0 }: Outcome): FailedJob {
  return { id: job.id, data: job.dataCopy(), handler: job.settings.handler, attempt: job.attempts, pid, slot };
}

export const retryDelayAfter = (attempts: number, firstDelay: number, max = MAX_RETRY_DELAY): number =>
  backoffDelay(attempts, firstDelay, max);

/** Milliseconds until a job's next attempt. Jitter shortens the backoff, and lengthens a `job.retryAfter()`. */
export function delayBeforeRetry(job: PoolJob, pool: RetrySettings): number {
  const { settings, extras } = job;
  const jitter = (pool.retryJitter ?? 0) * Math.random();
  const backoff = retryDelayAfter(countedAttempts(job), settings.retryDelay ?? pool.retryDelay, pool.maxRetryDelay);
  return Math.max(backoff * (1 - jitter), (extras?.retryAfter ?? 0) * (1 + jitter));
}
