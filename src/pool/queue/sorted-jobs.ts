// Runs in the boss: jobs in a given order, any of which can be removed at once.
import { Heap, type HeapItem } from '../../util/heap.js';
import type { PoolJob } from './job.js';

/** Removing a job costs a pass over its chunk. */
const CHUNK_SIZE = 256;

/** Jobs that have come in order, as most do. A job's `queue` is its chunk. */
interface Chunk extends HeapItem {
  readonly jobs: PoolJob[];
}

/** A heap of sorted chunks, so that jobs which come and go in order cost little more than in an array. */
export class SortedJobs {
  readonly #precedes: (a: PoolJob, b: PoolJob) => boolean;
  readonly #chunks: Heap<Chunk>;
  #newest: Chunk | undefined;

  constructor(precedes: (a: PoolJob, b: PoolJob) => boolean) {
    this.#precedes = precedes;
    this.#chunks = new Heap((a, b) => precedes(a.jobs[0], b.jobs[0]));
  }

  get first(): PoolJob | undefined {
    return this.#chunks.first?.jobs[0];
  }

  add(job: PoolJob): void {
    const length = this.#newest?.jobs.length ?? 0;
    if (this.#newest && length > 0 && length < CHUNK_SIZE && this.#precedes(this.#newest.jobs[length - 1], job)) {
      this.#newest.jobs.push(job);
    } else {
      this.#chunks.place((this.#newest = { jobs: [job], heapIndex: -1 }));
    }
    job.queue = this.#newest;
  }

  /** Adds the jobs from `start` up to `end`, which must be in order among themselves. */
  addSorted(jobs: PoolJob[], start: number, end: number): void {
    if (end - start === 1) return this.add(jobs[start]);
    for (let from = start; from < end; from += CHUNK_SIZE) {
      const chunk = { jobs: jobs.slice(from, Math.min(end, from + CHUNK_SIZE)), heapIndex: -1 };
      for (let i = 0; i < chunk.jobs.length; i++) chunk.jobs[i].queue = chunk;
      this.#chunks.place((this.#newest = chunk));
    }
  }

  remove(job: PoolJob): void {
    const chunk = job.queue as Chunk;
    job.queue = undefined;
    this.#cut(chunk, chunk.jobs.indexOf(job), 1);
  }

  /** Takes out up to `most` jobs, and stops at the first for which `accepts` does not hold. */
  take(most: number, accepts: (job: PoolJob) => boolean): PoolJob[] {
    const taken: PoolJob[] = [];
    for (let chunk = this.#chunks.first; chunk && taken.length < most; chunk = this.#chunks.first) {
      const { jobs } = chunk;
      const second = this.#chunks.second?.jobs[0];
      const rival = second && this.#precedes(second, jobs[jobs.length - 1]) ? second : undefined;
      let count = 0;
      for (; count < jobs.length && taken.length < most; count++) {
        const job = jobs[count];
        if (rival && this.#precedes(rival, job)) break;
        if (!accepts(job)) return (this.#cut(chunk, 0, count), taken);
        job.queue = undefined;
        taken.push(job);
      }
      this.#cut(chunk, 0, count);
    }
    return taken;
  }

  #cut(chunk: Chunk, start: number, count: number): void {
    chunk.jobs.splice(start, count);
    if (chunk.jobs.length > 0) this.#chunks.place(chunk);
    else this.#chunks.remove(chunk);
  }
}
