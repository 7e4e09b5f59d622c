// Decides whether a failed attempt is followed by another, and after how long.
import { SerializationError } from '../../core/errors.js';
import type { JobError } from '../../core/result.js';
import { backoffDelay } from '../../util/backoff.js';
import type { PoolJob } from './job.js';

const MAX_RETRY_DELAY = 60_000;

/** Whether a job may run again after this error, here or on another node of its queue. */
export function canRetry(job: PoolJob, error: JobError): boolean {
  return job.attempts <= job.settings.retries && !job.forcedError && !(error instanceof SerializationError);
}

export const retryDelayAfter = (attempts: number, firstDelay: number): number =>
  backoffDelay(attempts, firstDelay, MAX_RETRY_DELAY);
