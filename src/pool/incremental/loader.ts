// Runs in the boss: loads the code for `reads`, `writes` and `after` when a job first needs it, and holds jobs meanwhile.
import type { JobError, JobResult } from '../../core/result.js';
import type { PoolJob } from '../queue/job.js';
import type { IncrementalHost } from './host.js';
import type { IncrementalJobs } from './incremental-jobs.js';

export class IncrementalLoader {
  readonly #host: IncrementalHost;
  #jobs: IncrementalJobs | undefined;
  /** Set while the code is loading. */
  #early: PoolJob[] | undefined = [];
  #error: JobError | undefined;
  readonly #held = new Set<PoolJob>();

  constructor(host: IncrementalHost) {
    this.#host = {
      ...host,
      resumeOrRun: (job, saved) => {
        this.#held.delete(job);
        if (job.forcedError) saved = undefined;
        host.resumeOrRun(job, saved);
        host.executor.endHold?.(job, saved !== undefined);
      },
    };
    void import('./incremental-jobs.js')
      .then(({ IncrementalJobs }) => (this.#jobs = new IncrementalJobs(this.#host)))
      .catch((error: JobError) => (this.#error = error))
      .then(() => {
        const early = this.#early ?? [];
        this.#early = undefined;
        for (const job of early) this.#pass(job);
      });
  }

  /** Returns whether it takes the job. */
  add(job: PoolJob): boolean {
    if (!this.#early && !job.settings.needs) return false;
    this.#held.add(job);
    this.#host.executor.hold?.(job);
    if (this.#early) this.#early.push(job);
    else this.#pass(job);
    return true;
  }

  /** Called for each job of a batch that settles, before any callback can change its value. */
  onRecord(job: PoolJob, record: JobResult): void {
    this.#jobs?.onRecord(job, record);
  }

  /** Fails the jobs that it holds, and returns their number. */
  clear(errorFor: (job: PoolJob) => JobError): number {
    const jobs = [...this.#held].filter((job) => !job.forcedError);
    for (const job of jobs) job.markFailed(errorFor(job));
    for (const job of jobs) this.#jobs?.onFailed(job);
    return jobs.length;
  }

  #pass(job: PoolJob): void {
    if (this.#jobs) return this.#jobs.add(job);
    job.markFailed(this.#error as JobError);
    this.#host.resumeOrRun(job, undefined);
  }
}
