// Runs in the boss: counts the results that the reader of a `map()` has not taken, and holds back its jobs while those
// are too large.
import type { Executor, JobGroup } from '../queue/job.js';

const MAX_BYTES = 32 * 1024 * 1024;

export class UnreadResults {
  bytes = 0;
  readonly #group: JobGroup;
  readonly #executor: Executor;
  readonly #needsJob: () => boolean;
  #count = 0;
  #unsettled = 0;
  #isHolding = false;

  /** `needsJob` tells whether the reader's next result is that of an unsettled job, which must be able to start. */
  constructor(group: JobGroup, executor: Executor, needsJob: () => boolean) {
    this.#group = group;
    this.#executor = executor;
    this.#needsJob = needsJob;
  }

  onRead(): void {
    this.#unsettled++;
    if (this.#isHolding) this.#update();
  }

  onSettled(bytes: number): void {
    this.#unsettled--;
    this.#count++;
    if ((this.bytes += bytes) >= MAX_BYTES) this.#update();
  }

  onTaken(bytes: number): void {
    this.#count--;
    this.bytes -= bytes;
    if (this.#isHolding) this.#update();
  }

  #update(): void {
    // Each worker may be one result ahead, however large, so that a reader that keeps up leaves none idle.
    const holds = this.bytes >= MAX_BYTES && this.#count > this.#executor.concurrency && !this.#needsJob();
    if (holds || this.#isHolding) this.#executor.applyBackpressure?.(this.#group, holds ? this.#unsettled : 0);
    this.#isHolding = holds;
  }
}
