// How the rest of bosswork extends and steers a pool. None of this is exported.
import type { Activity } from '../core/activity.js';
import type { JobResult } from '../core/result.js';
import type { RunObserver } from '../core/run-observer.js';
import type { JournalSettings } from '../journal/settings.js';
import type { FileSettings } from './incremental/host.js';
import type { LimitSettings, StartCondition } from './limits/options.js';
import type { RetryHooks } from './queue/retry-policy.js';

/** Fixed when the pool is made. */
export interface PoolExtensions {
  /** Gets the id of each job that `map()` reads, in input order. */
  onRead?(id: number): void;
  /** Gets each record of a run as its job ends. Unlike `onResult`, this does not flush the journal. */
  onSettled?(record: JobResult): void;
  observer?: RunObserver;
  /** In place of the settings that the pool gives its journal. */
  journal?: Partial<JournalSettings>;
  /** For `writes`. The protected files come on top of the pool's journal. */
  files?: Partial<Omit<FileSettings, 'folder'>>;
  /** For a local pool, beside its `limits`. */
  limits?: LimitSettings[];
  /** For a local pool. */
  retryHooks?: RetryHooks;
  startConditions?: StartCondition[];
  /**
   * Any record may stop the run, so no job is handed out ahead of its start, and one that cannot run fails in its turn.
   */
  exactStarts?: boolean;
}

/** What may be asked of the workers while a pool runs. */
export interface PoolControl {
  activity(): Activity[];
  /** What holds jobs back, if anything does, as in `backing off for 12 s`. */
  waitingFor?(): string | undefined;
  /** Freezes the workers and all that they have spawned while `during` runs. */
  suspend(during: () => void): void;
  /** The workers of a queue belong to its nodes, so a remote pool has neither of these. */
  setPaused?(paused: boolean): void;
  resize?(size: number): void;
}
