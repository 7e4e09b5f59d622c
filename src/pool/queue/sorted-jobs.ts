// Runs in the boss: jobs in a given order, any of which can be removed at once.
import { Heap, type HeapItem } from '../../util/heap.js';
import type { PoolJob } from './job.js';

/** Removing a job costs a pass over its chunk. */
const CHUNK_SIZE = 256;

/** Jobs that have come in order, as most do. A job's `queue` is its chunk. */
interface Chunk extends HeapItem {
  readonly jobs: PoolJob[];
}

// The two loops that run for each job stay out of the class. V8 optimizes a function with a busy loop together with all
// that it calls, and compiling the heap that way costs more than queueing 50,000 jobs.

function chunkOf(jobs: PoolJob[]): Chunk {
  const chunk = { jobs, heapIndex: -1 };
  for (let i = 0; i < jobs.length; i++) jobs[i].queue = chunk;
  return chunk;
}

/** Adds jobs to `taken` until it has `most` or one is refused. Returns how many it has added. */
function takeWhile(jobs: PoolJob[], accepts: (job: PoolJob) => boolean, taken: PoolJob[], most: number): number {
  let count = 0;
  for (; count < jobs.length && taken.length < most && accepts(jobs[count]); count++) {
    jobs[count].queue = undefined;
    taken.push(jobs[count]);
  }
  return count;
}

/** A heap of sorted chunks, so that jobs which come and go in order cost little more than in an array. */
export class SortedJobs {
  readonly #precedes: (a: PoolJob, b: PoolJob) => boolean;
  readonly #chunks: Heap<Chunk>;
  /** The chunk that `add` last began, by the low bits of the priority, so that mixed priorities fill chunks too. */
  readonly #newest: (Chunk | undefined)[] = [];

  constructor(precedes: (a: PoolJob, b: PoolJob) => boolean) {
    this.#precedes = precedes;
    this.#chunks = new Heap((a, b) => precedes(a.jobs[0], b.jobs[0]));
  }

  get first(): PoolJob | undefined {
    return this.#chunks.first?.jobs[0];
  }

  /** In no useful order. */
  get all(): PoolJob[] {
    return this.#chunks.items.flatMap(({ jobs }) => jobs);
  }

  add(job: PoolJob): void {
    const index = job.settings.priority & 15;
    const chunk = this.#newest[index];
    const last = chunk?.jobs.at(-1);
    if (chunk && last && chunk.jobs.length < CHUNK_SIZE && this.#precedes(last, job)) {
      chunk.jobs.push(job);
      job.queue = chunk;
    } else {
      this.#chunks.place((this.#newest[index] = chunkOf([job])));
    }
  }

  /** Adds the jobs from `start` up to `end`, which must be in order among themselves. */
  addSorted(jobs: PoolJob[], start: number, end: number): void {
    if (end - start === 1) return this.add(jobs[start]);
    for (let from = start; from < end; from += CHUNK_SIZE) {
      this.#chunks.place(chunkOf(jobs.slice(from, Math.min(end, from + CHUNK_SIZE))));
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
      const overlaps = second && this.#precedes(second, jobs[jobs.length - 1]);
      const isNext = overlaps ? (job: PoolJob) => this.#precedes(job, second) && accepts(job) : accepts;
      this.#cut(chunk, 0, takeWhile(jobs, isNext, taken, most));
      if (chunk === this.#chunks.first) break;
    }
    return taken;
  }

  #cut(chunk: Chunk, start: number, count: number): void {
    chunk.jobs.splice(start, count);
    if (chunk.jobs.length > 0) this.#chunks.place(chunk);
    else this.#chunks.remove(chunk);
  }
}
