// Runs in the boss: holds back the waiting jobs of groups whose readers are behind. A `map()` reads thousands of tiny
// jobs ahead, so pausing its input comes too late if their results turn out to be large.
import type { JobGroup } from '../queue/job.js';
import type { JobWorkerController } from './job-worker-controller.js';

export class Backpressure {
  /** The groups with too many unread results, each with its number of jobs that have not settled. */
  readonly #full = new Map<JobGroup, number>();

  /** With 0, the group is held back no longer. */
  set(group: JobGroup, unsettled: number): void {
    if (unsettled > 0) this.#full.set(group, unsettled);
    else this.#full.delete(group);
  }

  /**
   * Whether no job may start. `open` counts the pool's unsettled jobs. Nothing is held while a job of another group
   * waits: the reader may be awaiting that job, and it may be behind a held one for a key or a limit.
   */
  holds(open: number, controllers: Iterable<JobWorkerController>): boolean {
    if (this.#full.size === 0) return false;
    let others = open;
    for (const unsettled of this.#full.values()) others -= unsettled;
    for (const { jobs } of controllers) others -= jobs.filter(({ group }) => !this.#full.has(group)).length;
    return others <= 0;
  }
}
