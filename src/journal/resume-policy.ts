// The one place that decides whether a job is settled with its saved outcome, or runs.
import type { Outcome } from '../core/result.js';
import { type OutcomeLine, outcomeOf, wasAborted } from './format.js';
import { type FileState, isSamePath, type JobState, NO_CONTENT, stateAt } from './job-state.js';
import type { SavedJobs } from './saved-jobs.js';

/** Why a job runs, in the words that `--explain` prints. */
export type RunReason = string;

export interface SavedOutcome {
  outcome: Outcome;
  line: OutcomeLine;
  /** About the bytes of its value. */
  size: number;
}

export interface ResumeSettings {
  /** Whether a saved failure is used like a saved result. */
  skipFailed?: boolean;
  /** The ids of jobs that run whatever their outcome. */
  redo?: Set<number>;
  /** Whether the files that a saved value refers to are still there, whole. */
  hasOutput?(value: unknown): boolean;
}

const NONE: FileState[] = [];

function changeOfInputs(saved = NONE, reads = NONE): RunReason | undefined {
  if (saved.length !== reads.length || reads.some(({ path }, i) => !isSamePath(path, saved[i].path)))
    return 'the list of inputs changed';
  const changed = reads.find(({ hash }, i) => hash !== saved[i].hash);
  return changed && `${changed.path} changed`;
}

function changeOfOutputs(saved: FileState[] | undefined, writes: FileState[]): RunReason | undefined {
  for (let i = 0; i < writes.length; i++) {
    const { path, hash } = writes[i];
    const before = stateAt(saved, i, path);
    if (hash === NO_CONTENT) return `${path} is missing`;
    if (hash !== before?.hash) return `${path} ${before ? 'changed' : 'is a new output'}`;
  }
  return undefined;
}

function changeOf(line: OutcomeLine, revision: string | undefined, state: JobState | undefined): RunReason | undefined {
  if (line.revision !== revision) return 'the revision changed';
  if (line.after !== state?.after) return 'what it comes after changed';
  if (line.reads === state?.reads && (!state || line.writes === state.writes)) return undefined;
  return changeOfInputs(line.reads, state?.reads) ?? changeOfOutputs(line.writes, state?.writes ?? NONE);
}

/** `revision` and `state` are as they are now. Throws if the saved value cannot be deserialized. */
export function savedOutcomeOrReason(
  id: number,
  saved: SavedJobs,
  settings: ResumeSettings,
  revision: string | undefined,
  state?: JobState,
): SavedOutcome | RunReason {
  if (id > saved.index.last) return 'new';
  const size = saved.outcomes.lengthOf(id);
  const line = saved.lastAttemptOf(id);
  if (!line) return size > 0 ? 'its line in the journal is damaged' : 'not started or not finished last time';
  if (settings.redo?.has(id)) return 'named by --redo';
  if (wasAborted(line)) return 'aborted last time';
  if (line.status === 'failed' && (!settings.skipFailed || line.attempts === 0)) return 'failed last time';
  const change = changeOf(line, revision, state);
  if (change) return change;
  const outcome = outcomeOf(line);
  if (outcome.status === 'done' && settings.hasOutput?.(outcome.value) === false) return 'its saved output is missing';
  return { outcome, line, size };
}
