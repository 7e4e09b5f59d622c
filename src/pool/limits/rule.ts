// Runs in the boss: what a limit, a back-off and a start condition have in common.
import type { Outcome } from '../../core/result.js';
import type { PoolJob } from '../queue/job.js';
import type { Line } from './line.js';

/** What a job needs of one rule. */
export interface Need {
  readonly cost: number;
  readonly value: string;
}

export const ONE: Need = { cost: 1, value: '' };

/** Ends an attempt's use of a rule. There is no outcome if it has never started. `value` gives that of a done job. */
export type Release = (outcome?: Outcome, value?: () => unknown) => void;

export interface Rule {
  /** Whether all jobs share one line. */
  readonly isShared: boolean;
  /** Whether its waiting jobs use up the read-ahead of a `map()`. */
  readonly appliesBackpressure: boolean;
  /** Called once for each job. Throws if the job cannot run. */
  needOf(job: PoolJob, data: () => unknown): Need;
  /** Undefined if nothing holds back a job with this need. */
  lineFor(need: Need): Line | undefined;
  /** The job is handed to a worker that has room for it. */
  take(job: PoolJob, need: Need): Release | undefined;
  /** Called after a line has changed, so that an idle one can be forgotten. */
  review(line: Line): void;
  /** What its waiting jobs wait for, as in `backing off for 12 s`. */
  describe(): string;
}

/** Tells that a line may have room now. */
export type OnRoom = (rule: Rule, line: Line) => void;
