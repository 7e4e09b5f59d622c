// Runs in the boss: the priority queue of waiting jobs.
import { Deque } from '../../util/deque.js';
import type { JobGroup, PoolJob } from './job.js';
import { KeyAffinity } from './key-affinity.js';

const ANY_SLOT = 0;

/** Higher priority first. At equal priority, groups take turns, and within a group the older job goes first. */
function goesBefore(a: PoolJob, b: PoolJob): boolean {
  if (a.settings.priority !== b.settings.priority) return a.settings.priority > b.settings.priority;
  return a.group.turn === b.group.turn ? a.order < b.order : a.group.turn < b.group.turn;
}

/** Whether a job can be queued directly behind another. A job added by a getter in the other's data is out of order. */
const follows = (job: PoolJob, other: PoolJob): boolean =>
  job.settings === other.settings && job.group === other.group && job.order > other.order;

/** The jobs that wait for a worker. */
export class Backlog {
  /** All waiting jobs, including those blocked by an earlier job with the same key. */
  size = 0;
  /** Those that any worker may take. */
  anySlotCount = 0;
  /** The queues that hold a job, by slot. */
  readonly #queues: (JobQueue[] | undefined)[] = [];
  readonly #keys = new KeyAffinity();
  #turn = 0;

  /** Says which slots keyed jobs may be bound to. */
  useSlots(slots: number[]): void {
    this.#keys.useSlots(slots);
    const bound = this.#queues.slice(1).flatMap((queues) => queues ?? []);
    for (const job of bound.flatMap((queue) => this.#empty(queue))) this.#queueFor(job).add([job]);
  }

  add(jobs: PoolJob[]): void {
    this.size += jobs.length;
    for (let start = 0, end = 1; start < jobs.length; start = end++) {
      const job = jobs[start];
      const { settings } = job;
      job.state = 'waiting';
      if (settings.key !== undefined && !this.#keys.add(settings.key, job)) continue;
      while (settings.key === undefined && end < jobs.length && follows(jobs[end], jobs[end - 1])) {
        jobs[end++].state = 'waiting';
      }
      this.#queueFor(job, end - start).add(jobs.slice(start, end));
    }
  }

  /** Requeues a job. It keeps its position, and still blocks later jobs with its key. */
  putBack(job: PoolJob): void {
    job.state = 'waiting';
    this.size++;
    this.#queueFor(job).putBack(job);
  }

  /** For a waiting job that is about to settle. */
  remove(job: PoolJob): void {
    const queue = job.queue as JobQueue | undefined;
    job.state = 'unqueued';
    this.size--;
    if (!queue) return;
    queue.remove(job);
    this.#shrunk(queue, 1);
  }

  /** Unblocks the next job with the same key. Called for each keyed job that has settled. */
  release(job: PoolJob): void {
    const { key } = job.settings;
    const next = key === undefined ? undefined : this.#keys.release(key, job);
    if (next) this.#queueFor(next).add([next]);
  }

  /** Removes and returns the jobs of a group. */
  removeGroup(group: JobGroup): PoolJob[] {
    const queues = this.#queues.flatMap((each) => each?.filter((queue) => queue.group === group) ?? []);
    const jobs = queues.flatMap((queue) => this.#empty(queue)).concat(this.#keys.blockedJobs(group));
    for (const job of jobs) job.state = 'unqueued';
    this.size -= jobs.length;
    return jobs.sort((a, b) => a.order - b.order);
  }

  /** Whether a job waits that only this slot may run. */
  hasJobsForSlot(slot: number): boolean {
    return (this.#queues[slot]?.length ?? 0) > 0;
  }

  /** Whether all the jobs that this slot may run are of one group, and have no key. */
  hasOneQueueFor(slot: number): boolean {
    return this.#queues[ANY_SLOT]?.length === 1 && !this.hasJobsForSlot(slot);
  }

  /** Whether a group will add more jobs as these go. */
  get expectsMore(): boolean {
    return this.#queues[ANY_SLOT]?.some((queue) => queue.group.expectsMore) ?? false;
  }

  /** The job that a worker on this slot should run next. */
  peek(slot: number): PoolJob | undefined {
    return this.hasOneQueueFor(slot) ? this.#queues[ANY_SLOT]?.[0].peek() : this.#fronts(slot).at(0);
  }

  /** Takes out the next jobs for a slot: up to `most`, all of one queue, and for as long as `accepts` holds. */
  take(slot: number, most: number, accepts: (job: PoolJob) => boolean): PoolJob[] {
    const [first, runnerUp] = this.#fronts(slot) as (PoolJob | undefined)[];
    if (!first) return [];
    const queue = first.queue as JobQueue;
    const jobs = queue.take(most, runnerUp ? (job) => goesBefore(job, runnerUp) && accepts(job) : accepts);
    this.#shrunk(queue, jobs.length);
    this.size -= jobs.length;
    if (jobs.length > 0) queue.group.turn = ++this.#turn;
    return jobs;
  }

  /** The first job of each queue that the slot may take from, the best first. */
  #fronts(slot: number): PoolJob[] {
    const any = this.#queues[ANY_SLOT] ?? [];
    const fronts = (this.hasJobsForSlot(slot) ? any.concat(this.#queues[slot] ?? []) : any).map((queue) =>
      queue.peek(),
    );
    return fronts.length > 1 ? fronts.sort((a, b) => (goesBefore(a, b) ? -1 : 1)) : fronts;
  }

  /** Finds or creates the queue for a job. The caller then adds `count` jobs to it. */
  #queueFor(job: PoolJob, count = 1): JobQueue {
    const { key } = job.settings;
    const slot = key === undefined ? ANY_SLOT : this.#keys.slotOf(key);
    if (slot === ANY_SLOT) this.anySlotCount += count;
    const queues = (this.#queues[slot] ??= []);
    for (let i = 0; i < queues.length; i++) if (queues[i].group === job.group) return queues[i];
    return queues[queues.push(new JobQueue(job.group, slot)) - 1];
  }

  #shrunk(queue: JobQueue, by: number): void {
    if (queue.slot === ANY_SLOT) this.anySlotCount -= by;
    if (queue.size === 0) this.#queues[queue.slot] = this.#queues[queue.slot]?.filter((other) => other !== queue);
  }

  #empty(queue: JobQueue): PoolJob[] {
    const jobs = queue.take(Infinity, () => true);
    this.#shrunk(queue, jobs.length);
    return jobs;
  }
}

function precedes(a: PoolJob, b: PoolJob): boolean {
  const { priority } = a.settings;
  return priority === b.settings.priority ? a.order < b.order : priority > b.settings.priority;
}

/**
 * The waiting jobs of one group for one slot (0 for any), by priority and then by order. Jobs that come in order, as
 * most do, go through a plain deque; the rest through a heap. A removed job is skipped when its turn comes.
 */
class JobQueue {
  readonly group: JobGroup;
  readonly slot: number;
  size = 0;
  readonly #inOrder = new Deque<PoolJob>();
  #last: PoolJob | undefined;
  readonly #heap: PoolJob[] = [];

  constructor(group: JobGroup, slot: number) {
    this.group = group;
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
