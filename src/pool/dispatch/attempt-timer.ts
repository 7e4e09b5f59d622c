// Runs in the boss: decides when a running attempt has used up its `timeout`. Time that is not the job's own does not
// count: the transfer of large data and results, a blocked or paused boss, and a slow reader of the job's output.
import { type Suspension, SuspensionAllowance } from '../../process/suspension.js';
import { now } from '../../util/clock.js';
import type { Payload } from '../../codec/codec.js';
import { LARGE_DATA } from '../../wire/messages.js';
import { progressMark, progressTimeSince } from './progress-time.js';

/** Large data is assumed to reach its handler at this many bytes per millisecond at least. */
const SLOWEST_TRANSFER = 10_000;

export class AttemptTimer {
  /** Set while the job waits for the reader of its stream, or of what it has printed. */
  waiting = false;
  /** Set once the job's signal has been fired. */
  aborted = false;
  /** Progress that is buffered once `onProgress` has used up the timeout. It is delivered if the job turns out to have finished. */
  heldReports: Payload[] | undefined;
  /** When the timeout began to count, on the monotonic clock. It moves later for time that does not count. */
  #start = 0;
  /** How long the attempt has been paused, which the worker cannot know. */
  #pausedFor = 0;
  readonly #pauses = new SuspensionAllowance();
  /** The progress mark at the attempt's start, and at its first report, with the time that it had used by then. */
  #startMark = 0;
  #firstReport: { mark: number; elapsed: number } | undefined;

  /** Starts timing a new attempt, whose data has this many bytes. */
  start(time: number, dataSize: number, mark = progressMark()): void {
    this.waiting = this.aborted = false;
    this.heldReports = undefined;
    this.#start = dataSize < LARGE_DATA ? time : time + dataSize / SLOWEST_TRANSFER;
    this.#pausedFor = 0;
    this.#pauses.reset();
    this.#startMark = mark;
    this.#firstReport = undefined;
  }

  /** The attempt has waited in its worker, and starts only now. */
  onStarted(): void {
    this.setElapsed(0);
    this.#startMark = progressMark();
  }

  expiresAt(timeout: number, receivingResult: boolean): number {
    if (this.waiting) return Infinity;
    return this.heldReports && !receivingResult ? 0 : this.#start + timeout;
  }

  /** The time that the attempt has used, as far as the boss knows. */
  get elapsed(): number {
    return now() - this.#start;
  }

  /** Leaves out all time before this one. */
  restartAt(time: number): void {
    this.#start = Math.max(this.#start, time);
  }

  /** The worker has said how much time the attempt has used. It may have been blocked on its pipe ever since. */
  setElapsed(elapsed: number): void {
    this.#start = now() - Math.max(0, elapsed - this.#pausedFor);
  }

  /** To be called before `onProgress` gets a report. */
  onReport(elapsed: number): void {
    this.#firstReport ??= { mark: progressMark(), elapsed: elapsed - this.#pausedFor };
  }

  /** The least time that the attempt has used, judged by the `onProgress` calls since its start. */
  get usedByProgress(): number {
    const first = this.#firstReport;
    return Math.max(progressTimeSince(this.#startMark), first ? first.elapsed + progressTimeSince(first.mark) : 0);
  }

  /** Returns how much of the pause is left out. */
  onSuspension(pause: Suspension): number {
    const delay = this.#pauses.grant(pause, this.#start);
    this.#start += delay;
    this.#pausedFor += delay;
    return delay;
  }
}
