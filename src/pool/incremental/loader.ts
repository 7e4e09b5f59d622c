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

  constructor(host: IncrementalHost) {
    this.#host = host;
    void import('./incremental-jobs.js')
      .then(({ IncrementalJobs }) => (this.#jobs = new IncrementalJobs(host)))
      .catch((error: JobError) => (this.#error = error))
      .then(() => {
        const early = this.#early ?? [];
        this.#early = undefined;
        for (const job of early) this.#pass(job);
      });
  }

  /** Returns whether it takes the job. It takes those with a key too, which must not pass earlier ones. */
  add(job: PoolJob): boolean {
    if (!this.#early && !job.settings.needs && job.settings.key === undefined) return false;
    this.#host.executor.onHeld?.(1);
    if (this.#early) this.#early.push(job);
    else this.#pass(job);
    return true;
  }

  /** Called for each job of a batch that settles, before any callback can change its value. */
  onRecord(job: PoolJob, record: JobResult): void {
    this.#jobs?.onRecord(job, record);
  }

  #pass(job: PoolJob): void {
    if (this.#jobs) return this.#jobs.add(job);
    job.markFailed(this.#error as JobError);
    this.#host.resumeOrRun(job, undefined);
    this.#host.executor.onHeld?.(-1);
  }
}
