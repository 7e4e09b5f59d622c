// What a pool tells a live display.
import type { Activity } from './activity.js';
import type { JobResult } from './result.js';

export interface RunObserver {
  /** A `run()` or `map()` has begun or ended. `runs` are those in progress. */
  onRunsChanged(runs: ReadonlySet<{ total: number | undefined }>, activity: () => Activity[]): void;
  onProgress(value: unknown, job: { id: number }): void;
  onSettled(record: JobResult): void;
}
