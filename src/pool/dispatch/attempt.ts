// Runs in the boss: one attempt of one job, with its timer and, once it is aborted or has timed out, its deadlines.
import { sizeOf } from '../../codec/codec.js';
import type { JobError } from '../../core/result.js';
import type { Suspension } from '../../process/suspension.js';
import { now } from '../../util/clock.js';
import type { PoolJob } from '../queue/job.js';
import { AttemptTimer } from './attempt-timer.js';
import { progressMark } from './progress-time.js';

/** The handler gets half of `killTimeout` to return, and `teardown` gets the other half. Then the worker is killed. */
export interface Abort {
  /**
   * `requested`: a worker with several jobs has yet to confirm it. `fired`: `job.signal` has fired. `ignored`: the
   * handler has not returned by `returnBy`.
   */
  state: 'requested' | 'fired' | 'ignored';
  readonly reason: 'timeout' | 'abort';
  /** What the attempt fails with, whatever its handler does. */
  readonly error: JobError;
  readonly killTimeout: number;
  since: number;
}

export const returnBy = ({ since, killTimeout }: Abort): number => since + killTimeout / 2;
export const killAt = ({ since, killTimeout }: Abort): number => since + killTimeout;

export class Attempt {
  readonly seq: number;
  readonly job: PoolJob;
  /** When its turn came: it was sent, or the job before it ended. */
  readonly dueAt: number;
  /** When the boss heard that it had started. Only a worker with several jobs says so. */
  startedAt: number | undefined = undefined;
  abort: Abort | undefined = undefined;
  /** Unset until `timer` is first used. Most attempts send nothing but their result, and need none. */
  usedTimer: AttemptTimer | undefined = undefined;
  #startMark = progressMark();

  constructor(seq: number, job: PoolJob, dueAt: number) {
    this.seq = seq;
    this.job = job;
    this.dueAt = dueAt;
  }

  /** When it started, as far as the boss knows. */
  get since(): number {
    return this.startedAt ?? this.dueAt;
  }

  get timer(): AttemptTimer {
    if (this.usedTimer) return this.usedTimer;
    const unsentBytes = this.startedAt === undefined ? sizeOf(this.job.payload) : 0;
    return (this.usedTimer = new AttemptTimer(this.job.settings.timeout, this.since, unsentBytes, this.#startMark));
  }

  onStarted(time: number): void {
    this.startedAt = time;
    this.#startMark = progressMark();
    this.usedTimer?.onStarted();
  }

  /** `killTimeout` is the pool's. */
  setAbort(state: Abort['state'], reason: Abort['reason'], error: JobError, killTimeout: number): Abort {
    killTimeout = Math.max(killTimeout, this.job.settings.minKillTimeout ?? 0);
    return (this.abort = { state, reason, error, killTimeout, since: now() });
  }

  /** Time spent suspended counts against no job. */
  onSuspension(pause: Suspension): void {
    const delay = this.timer.onSuspension(pause);
    if (this.abort) this.abort.since = Math.min(this.abort.since + delay, now());
  }
}
