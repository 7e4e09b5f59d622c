// Counts a run's records.
import type { JobResult } from '../core/result.js';
import { now } from '../util/clock.js';
import { FailureGroups } from '../causes/failure-groups.js';
import { RetriedJobs } from '../causes/retried-jobs.js';
import { CancelledRetries, ErrorTally, LeftoverCount } from './tallies.js';

export class RunStats {
  done = 0;
  failed = 0;
  /** Jobs that `--halt now` has aborted. They do not count as failed. */
  aborted = 0;
  /** How many of the done jobs came from the journal. */
  resumed = 0;
  /** How many of the failed jobs did, with `--skip-failed`. */
  failedBefore = 0;
  readonly failures = new FailureGroups();
  /** The jobs that this run has done after a retry. */
  readonly retried = new RetriedJobs();
  readonly retriesCancelled = new CancelledRetries();
  /** Uncaught errors that have failed no job. They fail the run. */
  readonly outsideJobs = new ErrorTally();
  /** Those that have failed an attempt, but may come from an earlier job. A retry would otherwise hide them. */
  readonly duringJobs = new ErrorTally();
  readonly leftovers = new LeftoverCount();
  readonly #began = now();

  get elapsed(): number {
    return now() - this.#began;
  }

  get ended(): number {
    return this.done + this.failed;
  }

  /** Jobs that this run has worked on. */
  get worked(): number {
    return this.ended - this.resumed - this.failedBefore;
  }

  count(record: JobResult): void {
    const { status, resumed } = record;
    if (record.attempts > 1 && status === 'done' && !resumed)
      this.retried.add(record.id, record.data, record.earlierErrors?.[0]);
    if (status === 'failed') this.failed++;
    if (status === 'done') this.done++;
    if (resumed) this[status === 'done' ? 'resumed' : 'failedBefore']++;
  }
}
