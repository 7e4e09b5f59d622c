// What a pool tells a live display.
import type { Activity } from './activity.js';
import type { JobResult } from './result.js';

/** What a pool is doing at this moment. */
export interface PoolView {
  activity(): Activity[];
  /** What holds jobs back, if anything does, as in `backing off for 12 s`. */
  waitingFor?(): string | undefined;
}

export interface RunObserver {
  /** A `run()` or `map()` has begun or ended. `runs` are those in progress. */
  onRunsChanged(runs: ReadonlySet<{ total: number | undefined }>, pool: PoolView): void;
  onProgress(value: unknown, job: { id: number }): void;
  onSettled(record: JobResult): void;
}
