// Runs in the boss: decides when a running attempt has used up its `timeout`. Time that is not the job's own does not
// count: the transfer of large data and results, a blocked or paused boss, and a slow reader of the job's output.
import { type Suspension, SuspensionAllowance } from '../../process/suspension.js';
import { now } from '../../util/clock.js';
import type { Payload } from '../../codec/codec.js';
import { LARGE_DATA } from '../../wire/messages.js';
import { progressMark, progressTimeSince, recordProgressCall } from './progress-time.js';

/** Large data is assumed to reach its handler at this many bytes per millisecond at least. */
const SLOWEST_TRANSFER = 10_000;

export class AttemptTimer {
  /** Set while the job waits for the reader of its stream, or of what it has printed. */
  waiting = false;
  /** Progress that is buffered once `onProgress` has used up the timeout. It is delivered if the job turns out to have finished. */
  heldReports: Payload[] | undefined;
  readonly #timeout: number;
  /** When the timeout began to count, on the monotonic clock. It moves later for time that does not count. */
  #start: number;
  /** How long the attempt has been paused, which the worker cannot know. */
  #pausedFor = 0;
  readonly #pauses = new SuspensionAllowance();
  /** The progress mark at the attempt's start, and at its first report, with the time that it had used by then. */
  #startMark: number;
  #firstReport: { mark: number; elapsed: number } | undefined;

  /** `unsentBytes` is the size of its data, unless that is known to have reached the worker. */
  constructor(timeout: number, start: number, unsentBytes: number, startMark: number) {
    this.#timeout = timeout;
    this.#start = unsentBytes < LARGE_DATA ? start : start + unsentBytes / SLOWEST_TRANSFER;
    this.#startMark = startMark;
  }

  expiresAt(receivingResult: boolean): number {
    if (this.waiting) return Infinity;
    return this.heldReports && !receivingResult ? 0 : this.#start + this.#timeout;
  }

  /** The time that the attempt has used, as far as the boss knows. */
  get elapsed(): number {
    return now() - this.#start;
  }

  /** The least time that the attempt has used, judged by the `onProgress` calls since its start. */
  get usedByProgress(): number {
    const first = this.#firstReport;
    return Math.max(progressTimeSince(this.#startMark), first ? first.elapsed + progressTimeSince(first.mark) : 0);
  }

  /** The attempt has waited in its worker's pipe, and starts only now. */
  onStarted(): void {
    this.onWorkerClock(0);
    this.#startMark = progressMark();
  }

  /** Bytes of its data or its result have moved at `time`. All time before that is left out. */
  onTransfer(time: number): void {
    this.#start = Math.max(this.#start, time);
  }

  /** The worker has said how much time the attempt has used. It may have been blocked on its pipe ever since. */
  onWorkerClock(elapsed: number): void {
    this.#start = now() - Math.max(0, elapsed - this.#pausedFor);
  }

  /** Calls `deliver`, which passes a report to `onProgress`, and counts the time that it takes. */
  timeReport(elapsed: number, deliver: () => void): void {
    this.#firstReport ??= { mark: progressMark(), elapsed: elapsed - this.#pausedFor };
    const began = now();
    deliver();
    recordProgressCall(now() - began);
    // The watchdog reads the pipe to its end before it declares the timeout, since the result may be in there.
    if (this.usedByProgress >= this.#timeout) this.heldReports = [];
  }

  /** Returns how much of the pause is left out. */
  onSuspension(pause: Suspension): number {
    const delay = this.#pauses.grant(pause, this.#start);
    this.#start += delay;
    this.#pausedFor += delay;
    return delay;
  }
}
