// Runs in the boss: `pool.clear()` for the jobs that a worker holds behind its running one.
import { setTimeout as sleep } from 'node:timers/promises';
import type { JobError } from '../../core/result.js';
import type { PoolJob } from '../queue/job.js';
import type { JobWorkerController } from './job-worker-controller.js';

/** Milliseconds between checks. A lease expires within a few of them. */
const CHECK_INTERVAL = 4;

/**
 * Such a job starts, or comes back, when its lease expires at the latest. Only the worker can tell which, so this fails
 * those that come back, and resolves with their number.
 */
export async function clearLeased(
  controllers: Set<JobWorkerController>,
  errorFor: (job: PoolJob) => JobError,
): Promise<number> {
  const behindRunning = (): PoolJob[] => [...controllers].flatMap(({ jobs, running }) => jobs.slice(running.length));
  const jobs = behindRunning().filter((job) => job.attempts === 0 && !job.forcedError && !job.extras?.errorIfUnstarted);
  for (const job of jobs) (job.extras ??= {}).errorIfUnstarted = errorFor(job);
  // The last wait is for a job that seems to have started, but that its worker has dropped.
  for (let open = jobs; open.length > 0; await sleep(CHECK_INTERVAL)) {
    const held = new Set(behindRunning());
    open = open.filter((job) => held.has(job));
  }
  for (const { extras } of jobs) if (extras) extras.errorIfUnstarted = undefined;
  return jobs.filter(({ attempts, state }) => attempts === 0 && state === 'settled').length;
}
