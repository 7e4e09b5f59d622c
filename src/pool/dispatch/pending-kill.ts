// Runs in the boss: the deadlines of an aborted or timed-out attempt.
import type { JobError } from '../../core/result.js';
import { now } from '../../util/clock.js';

/**
 * The state of an attempt whose `job.signal` has fired. The handler gets half of `killTimeout` to return, and `teardown`
 * gets the other half. Then the worker is killed.
 */
export class PendingKill {
  readonly reason: 'timeout' | 'abort';
  /** What the attempt fails with, whatever its handler does. */
  readonly error: JobError;
  /** `Infinity` once `teardown` has been requested. */
  teardownAt: number;
  killAt: number;
  #abortedAt = now();

  constructor(reason: PendingKill['reason'], error: JobError, killTimeout: number) {
    this.reason = reason;
    this.error = error;
    this.teardownAt = this.#abortedAt + killTimeout / 2;
    this.killAt = this.#abortedAt + killTimeout;
  }

  get deadline(): number {
    return Math.min(this.teardownAt, this.killAt);
  }

  /** Moves the deadlines by the part of a pause that came after the abort. */
  postpone(pause: number): void {
    const delay = Math.min(pause, now() - this.#abortedAt);
    this.#abortedAt += delay;
    this.teardownAt += delay;
    this.killAt += delay;
  }
}
