// Runs in the boss, with `concurrency` above 1: decides how many jobs a busy worker gets beyond its `concurrency`. While
// it has such jobs, it need not wait for the boss, which can then handle its results in bulk.
import { type Payload, sizeOf } from '../../../codec/codec.js';

/** Milliseconds for which a worker may start a prefetched job. */
export const PREFETCH_DURATION = 80;
/** A worker prefetches as many jobs as it has finished in about this many milliseconds. */
const WINDOW = 60;
/** Fewer than this are not worth it. */
const MIN_JOBS = 16;
/** A pipe holds about 270 messages, however short they are, and each job sends two. */
const MAX_UNREAD_JOBS = 64;
const MAX_UNREAD_SIZE = 1024;
const MAX_READ_DELAY = 10;
/** Milliseconds for which a worker's pipe is read at once, after a message that should not wait. */
const PROMPT_READS = 1000;

export class Prefetch {
  /** Recent results, each weighted by its age at `#countedAt`. */
  #recent = 0;
  #countedAt = 0;
  #promptUntil = 0;

  onResults(payloads: Payload[], time: number): void {
    this.#recent = this.#recentAt(time) + payloads.length;
    this.#countedAt = time;
    for (let i = 0; i < payloads.length; i++) if (sizeOf(payloads[i]) > MAX_UNREAD_SIZE) return this.readPromptly(time);
  }

  /** Its jobs have become slower. */
  onDropped(): void {
    this.#recent = 0;
  }

  /** A job may be waiting for a reply, or writing enough to fill the pipe. */
  readPromptly(time: number): void {
    this.#promptUntil = time + PROMPT_READS;
  }

  /** How many jobs should wait in the worker. */
  size(time: number, concurrency: number): number {
    const size = Math.min(Math.floor(this.#recentAt(time)), concurrency);
    return size < MIN_JOBS ? 0 : size;
  }

  /** The milliseconds in which the worker starts half of the jobs that wait in it. Its results can wait that long. */
  readDelay(time: number, waiting: number): number {
    if (time < this.#promptUntil) return 0;
    return Math.min(MAX_READ_DELAY, (WINDOW * Math.min(waiting / 2, MAX_UNREAD_JOBS)) / this.#recentAt(time));
  }

  #recentAt(time: number): number {
    return this.#recent * Math.exp((this.#countedAt - time) / WINDOW);
  }
}
