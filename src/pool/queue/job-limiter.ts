// Runs in the boss: what may hold back a job although a worker is free.
import type { PoolJob } from './job.js';

export interface JobLimiter {
  /** Whether the job may start now. After a refusal, it asks for a dispatch once that may have changed. */
  check(job: PoolJob): boolean;
  /** The job starts, since every limiter has agreed. */
  take?(job: PoolJob): void;
  /** No job waits any more. */
  cancel?(): void;
}

export interface LimitedPool {
  /** Whether any worker has a job. */
  readonly busy: boolean;
  scheduleDispatch(): void;
}

export type LimiterFactory = (pool: LimitedPool) => JobLimiter;

/** A job takes from all of the limiters, or from none. */
export function tryTake(limiters: JobLimiter[], job: PoolJob): boolean {
  if (!limiters.every((limiter) => limiter.check(job))) return false;
  for (const limiter of limiters) limiter.take?.(job);
  return true;
}
