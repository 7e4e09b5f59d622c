// Counts a run's records.
import type { JobResult } from '../core/result.js';
import { now } from '../util/clock.js';
import { FailureGroups } from '../causes/failure-groups.js';
import { WorkerErrors } from '../batch/worker-errors.js';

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
  readonly workerErrors = new WorkerErrors();
  readonly #began = now();

  get elapsed(): number {
    return now() - this.#began;
  }

  /** Jobs that this run has worked on. */
  get worked(): number {
    return this.done + this.failed - this.resumed - this.failedBefore;
  }

  count({ status, resumed }: JobResult): void {
    if (status === 'failed') this.failed++;
    if (status === 'done') this.done++;
    if (resumed) this[status === 'done' ? 'resumed' : 'failedBefore']++;
  }
}
