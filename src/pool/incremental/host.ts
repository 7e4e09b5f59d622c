// Runs in the boss: what jobs with `reads`, `writes` or `after` need of their job group and their pool.
import type { JobResult } from '../../core/result.js';
import type { ProtectedFile } from '../../files/output-claims.js';
import type { Journal } from '../../journal/journal.js';
import type { SavedOutcome } from '../../journal/resume-policy.js';
import type { Executor, JobGroup, PoolJob } from '../queue/job.js';

export interface FileSettings {
  /** What relative paths start at. */
  readonly folder: string;
  /** What no job may write. */
  readonly protectedFiles: ProtectedFile[];
  /** How a message names the temporary paths, as in `job.writes`. */
  readonly writesName: string;
  /** What a failure keeps of the value of an attempt that was done, but whose outputs were not. */
  failureFieldsOf?(value: unknown): object;
}

export interface IncrementalHost {
  readonly group: JobGroup;
  readonly executor: Executor;
  fileSettings(): FileSettings;
  journal(): Journal | undefined;
  /** The record of a job of the batch, if it has settled. */
  recordOf(id: number): JobResult | undefined;
  /** The job's saved outcome, if that still holds. */
  savedOutcomeOf(job: PoolJob): SavedOutcome | undefined;
  /** Settles the job with its saved outcome, or else runs it. */
  resumeOrRun(job: PoolJob, saved: SavedOutcome | undefined): void;
}
