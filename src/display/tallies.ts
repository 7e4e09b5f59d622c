// What a summary counts beside records: errors outside any handler, cancelled retries, and processes left running.
import type { WorkerId } from '../process/reporter.js';
import type { WorkerFault } from '../process/worker-fault.js';
import { excerpt } from '../util/text.js';
import type { IdRange } from '../wire/messages.js';

export const ERROR_EXAMPLES = 20;
const LEFTOVER_EXAMPLES = 3;

/** How many errors there were, and the first few. */
export class ErrorTally {
  count = 0;
  readonly examples: { error: string; worker: number; slot: number; recentJobs?: IdRange[] }[] = [];

  add({ pid, slot }: WorkerId, { error, recentJobs }: WorkerFault): void {
    if (++this.count > ERROR_EXAMPLES) return;
    const text = excerpt(`${error.name === 'Error' ? '' : `${error.name}: `}${String(error.message)}`, 240);
    this.examples.push({ error: text, worker: pid, slot, recentJobs });
  }
}

/** Counts the jobs whose commands left processes running. A job counts once, however many attempts it has. */
export class LeftoverCount {
  jobs = 0;
  /** The ids of the first few. */
  readonly examples: number[] = [];
  /** Counted jobs that may run again. */
  readonly #failed = new Set<number>();

  add(id: number, failed: boolean): void {
    if (!this.#failed.delete(id) && ++this.jobs <= LEFTOVER_EXAMPLES) this.examples.push(id);
    if (failed) this.#failed.add(id);
  }
}

/** The failed jobs that still had retries when the run stopped. */
export class CancelledRetries {
  count = 0;
  /** The ids of the first few. */
  readonly jobs: number[] = [];

  add(id: number): void {
    if (++this.count <= ERROR_EXAMPLES) this.jobs.push(id);
  }
}
