import { Deque } from './deque.js';
import type { Lane, PoolJob } from './job.js';

export function precedes(a: PoolJob, b: PoolJob): boolean {
  const { priority } = a.settings;
  return priority === b.settings.priority ? a.order < b.order : priority > b.settings.priority;
}

/**
 * The waiting jobs of one lane for one slot (0 for any), by priority and then by order. Jobs that come in order, as
 * most do, go through a plain deque; the rest through a heap. A removed job is skipped when its turn comes.
 */
export class JobQueue {
  readonly lane: Lane;
  readonly slot: number;
  size = 0;
  readonly #inOrder = new Deque<PoolJob>();
  #last: PoolJob | undefined;
  readonly #heap: PoolJob[] = [];

  constructor(lane: Lane, slot: number) {
    this.lane = lane;
    this.slot = slot;
  }

  /** The jobs must be in order among themselves. */
  add(jobs: PoolJob[]): void {
    const inOrder = this.#inOrder.length === 0 || (this.#last && precedes(this.#last, jobs[0]));
    if (inOrder) this.#last = jobs.at(-1);
    this.size += jobs.length;
    for (let i = 0; i < jobs.length; i++) {
      jobs[i].queue = this;
      if (!inOrder) this.#pushHeap(jobs[i]);
    }
    if (inOrder) this.#inOrder.append(jobs);
  }

  /** Like `add`, for a job that is likely to belong at the front. */
  putBack(job: PoolJob): void {
    const { first } = this.#inOrder;
    if (!first || !precedes(job, first) || !this.#inOrder.unshift(job)) return this.add([job]);
    job.queue = this;
    this.size++;
  }

  /** A job that is removed this way must not be added again. */
  remove(job: PoolJob): void {
    job.queue = undefined;
    this.size--;
  }

  /** The queue must not be empty. */
  peek(): PoolJob {
    for (;;) {
      const job = this.#front();
      if (job.queue === this) return job;
      this.#drop(job);
    }
  }

  /**
   * Takes out up to `most` jobs for which `accepts` holds, and stops at the first for which it does not.
   * The queue must not be empty.
   */
  take(most: number, accepts: (job: PoolJob) => boolean): PoolJob[] {
    const jobs: PoolJob[] = [];
    const wanted = Math.min(most, this.size);
    const passes = (job: PoolJob): boolean => {
      if (job.queue !== this) return true;
      if (jobs.length === wanted || !accepts(job)) return false;
      job.queue = undefined;
      jobs.push(job);
      return true;
    };
    while (this.#heap.length > 0 && passes(this.#front())) this.#drop(this.#front());
    if (this.#heap.length === 0) this.#inOrder.shiftWhile(passes);
    this.size -= jobs.length;
    return jobs;
  }

  #front(): PoolJob {
    const { first } = this.#inOrder;
    return first && (this.#heap.length === 0 || precedes(first, this.#heap[0])) ? first : this.#heap[0];
  }

  #drop(front: PoolJob): void {
    if (front === this.#inOrder.first) this.#inOrder.shift();
    else this.#popHeap();
  }

  #pushHeap(job: PoolJob): void {
    const heap = this.#heap;
    let i = heap.length;
    for (let parent = (i - 1) >> 1; i > 0 && precedes(job, heap[parent]); i = parent, parent = (i - 1) >> 1) {
      heap[i] = heap[parent];
    }
    heap[i] = job;
  }

  #popHeap(): void {
    const heap = this.#heap;
    const job = heap.pop();
    if (!job || heap.length === 0) return;
    let i = 0;
    for (let child = 1; child < heap.length; i = child, child = 2 * i + 1) {
      if (child + 1 < heap.length && precedes(heap[child + 1], heap[child])) child++;
      if (!precedes(heap[child], job)) break;
      heap[i] = heap[child];
    }
    heap[i] = job;
  }
}
