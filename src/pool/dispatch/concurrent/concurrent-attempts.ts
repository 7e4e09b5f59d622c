// Runs in the boss: the attempts that one worker has been sent with `concurrency` above 1, and which of them have started.
import type { PoolJob } from '../../queue/job.js';
import { Attempt } from '../attempt.js';

/** A worker starts or drops its jobs in the order of their `seq`. They end in any order. */
export class ConcurrentAttempts {
  /** How many have not started. */
  unstarted = 0;
  nextSeq = 1;
  readonly #bySeq = new Map<number, Attempt>();
  /** No attempt has a lower `seq`. A Map finds its first entry only after passing all the deleted ones. */
  #oldestSeq = 1;
  #lastStarted = 0;

  get size(): number {
    return this.#bySeq.size;
  }

  /** Oldest first. */
  get all(): Attempt[] {
    return [...this.#bySeq.values()];
  }

  get oldest(): Attempt | undefined {
    return this.#bySeq.get(this.#oldestSeq);
  }

  get(seq: number): Attempt | undefined {
    return this.#bySeq.get(seq);
  }

  find(job: PoolJob): Attempt | undefined {
    for (const attempt of this.#bySeq.values()) if (attempt.job === job) return attempt;
    return undefined;
  }

  add(jobs: PoolJob[], time: number): void {
    for (let i = 0; i < jobs.length; i++) this.#bySeq.set(this.nextSeq, new Attempt(this.nextSeq++, jobs[i], time));
    this.unstarted += jobs.length;
  }

  /** All up to `seq` have started. Returns the earliest time at which one of the new ones can time out. */
  markStarted(seq: number, time: number): number {
    let timeout = Infinity;
    while (this.#lastStarted < seq) {
      const attempt = this.#bySeq.get(++this.#lastStarted);
      if (!attempt) continue;
      attempt.onStarted(time);
      this.unstarted--;
      timeout = Math.min(timeout, attempt.job.settings.timeout);
    }
    return time + timeout;
  }

  remove(attempt: Attempt): void {
    this.#bySeq.delete(attempt.seq);
    if (attempt.startedAt === undefined) this.unstarted--;
    this.#findOldest();
  }

  /** Removes `count` attempts from `seq` on and returns their jobs, unless one of them has progress held back. */
  removeOrdinary(seq: number, count: number): PoolJob[] | undefined {
    const jobs: PoolJob[] = [];
    for (let i = 0; i < count; i++) {
      const attempt = this.#bySeq.get(seq + i);
      if (attempt?.startedAt === undefined || attempt.usedTimer?.heldReports) return undefined;
      jobs.push(attempt.job);
    }
    for (let i = 0; i < count; i++) this.#bySeq.delete(seq + i);
    this.#findOldest();
    return jobs;
  }

  /** Removes and returns all, oldest first. */
  clear(): Attempt[] {
    const { all } = this;
    for (const attempt of all) this.remove(attempt);
    return all;
  }

  #findOldest(): void {
    while (this.#oldestSeq < this.nextSeq && !this.#bySeq.has(this.#oldestSeq)) this.#oldestSeq++;
  }
}
