// Runs in the boss: decides whether a failed attempt is followed by another, and after how long.
import { SerializationError } from '../../core/errors.js';
import type { JobError, Outcome } from '../../core/result.js';
import { backoffDelay } from '../../util/backoff.js';
import type { FailedJob } from '../types.js';
import type { PoolJob } from './job.js';

export const MAX_RETRY_DELAY = 60_000;

export interface RetrySettings {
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
