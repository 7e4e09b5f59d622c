// The one place that decides whether a job is settled with its saved outcome, or runs.
import type { Outcome } from '../core/result.js';
import { outcomeOf, wasAborted } from './format.js';
import type { SavedJobs } from './saved-jobs.js';

/** Why a job runs. `unfinished` is a job that an earlier run has read, but has saved no outcome for. */
export type RunReason =
  'new' | 'unfinished' | 'failed' | 'interrupted' | 'never started' | 'damaged' | 'output missing';

export interface SavedOutcome {
  outcome: Outcome;
  attempts: number;
  /** About the bytes of its value. */
  size: number;
}

export interface ResumeSettings {
  /** Whether a saved failure is used like a saved result. */
  skipFailed?: boolean;
  /** Whether the files that a saved value refers to are still there, whole. */
  hasOutput?(value: unknown): boolean;
}

/** Throws if the saved value cannot be deserialized. */
export function savedOutcomeOrReason(id: number, saved: SavedJobs, settings: ResumeSettings): SavedOutcome | RunReason {
  if (id > saved.index.last) return 'new';
  const status = saved.outcomes.statusOf(id);
  if (status === undefined) return 'unfinished';
  if (status === 'failed' && !settings.skipFailed) return 'failed';
  const line = saved.outcomeOf(id);
  if (!line) return 'damaged';
  if (wasAborted(line)) return 'interrupted';
  if (line.status === 'failed' && line.attempts === 0) return 'never started';
  const outcome = outcomeOf(line);
  if (outcome.status === 'done' && settings.hasOutput?.(outcome.value) === false) return 'output missing';
  return { outcome, attempts: line.attempts, size: saved.outcomes.lengthOf(id) };
}
