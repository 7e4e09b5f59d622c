// Runs in the boss: the priority queue of waiting jobs.
import { Heap, type HeapItem } from '../../util/heap.js';
import type { JobGroup, PoolJob } from './job.js';
import { KeyAffinity } from './key-affinity.js';
import { SortedJobs } from './sorted-jobs.js';

const ANY_SLOT = 0;

export const anyJob = (): boolean => true;

/** Higher priority first. At equal priority, groups take turns, and within a group the older job goes first. */
function goesBefore(a: PoolJob, b: PoolJob): boolean {
  if (a.settings.priority !== b.settings.priority) return a.settings.priority > b.settings.priority;
  return a.group.turn === b.group.turn ? a.order < b.order : a.group.turn < b.group.turn;
}

/** Whether a job can be queued directly behind another. A job added by a getter in the other's data is out of order. */
const follows = (job: PoolJob, other: PoolJob): boolean =>
  job.settings === other.settings && job.group === other.group && job.order > other.order;

/** Marks the jobs that follow `start` as waiting, and returns their end. Apart for speed: see sorted-jobs.ts. */
function markFollowers(jobs: PoolJob[], start: number): number {
  let end = start + 1;
  while (end < jobs.length && follows(jobs[end], jobs[end - 1])) jobs[end++].state = 'waiting';
  return end;
}

/** The waiting jobs of one group for one slot, or for any. */
interface Queue extends HeapItem {
  readonly slot: number;
  readonly jobs: SortedJobs;
}

/** A queue with no job goes last. */
function queueGoesBefore({ jobs: { first: a } }: Queue, { jobs: { first: b } }: Queue): boolean {
  return a !== undefined && (b === undefined || goesBefore(a, b));
}

const firstOf = (a: Queue | undefined, b: Queue | undefined): Queue | undefined =>
  a && b ? (queueGoesBefore(a, b) ? a : b) : (a ?? b);

interface GroupJobs {
  /** By slot. */
  readonly queues: Map<number, Queue>;
  /** Those that wait behind an earlier job with the same key. */
  readonly blocked: Set<PoolJob>;
}

/** The jobs that wait for a worker. */
export class Backlog {
  /** All waiting jobs, including those blocked by an earlier job with the same key. */
  size = 0;
  /** Those that any worker may take. */
  anySlotCount = 0;
  /** The queues that hold a job and that any worker may take from. */
  readonly #shared = new Heap(queueGoesBefore);
  /** All queues that hold a job, by slot. */
  readonly #bySlot: (Heap<Queue> | undefined)[] = [this.#shared];
  readonly #groups = new WeakMap<JobGroup, GroupJobs>();
  readonly #keys = new KeyAffinity();
  #turn = 0;

  /** Says which slots keyed jobs may be bound to. */
  useSlots(slots: number[]): void {
    const bound = this.#bySlot.slice(1).flatMap((heap) => heap?.items ?? []);
    const jobs = bound.flatMap((queue) => this.#take(queue, Infinity, anyJob));
    this.#keys.useSlots(slots);
    for (const job of jobs) this.#enqueue(job);
  }

  add(jobs: PoolJob[]): void {
    this.size += jobs.length;
    for (let start = 0, end = 1; start < jobs.length; start = end++) {
      const job = jobs[start];
      const { key } = job.settings;
      job.state = 'waiting';
      if (key !== undefined && !this.#keys.add(key, job)) {
        this.#jobsOf(job.group).blocked.add(job);
        continue;
      }
      if (key === undefined) end = markFollowers(jobs, start);
      const queue = this.#queueFor(job);
      queue.jobs.addSorted(jobs, start, end);
      this.#onResized(queue, end - start);
    }
  }

  /** Later jobs with this one's key wait from now on, although it is added only later, or is released. */
  holdKey(key: string | number, job: PoolJob): void {
    this.#keys.hold(key, job);
  }

  /** Requeues a job. It keeps its position, and still blocks later jobs with its key. */
  putBack(job: PoolJob): void {
    job.state = 'waiting';
    this.size++;
    this.#enqueue(job);
  }

  /** For a waiting job that is about to settle. */
  remove(job: PoolJob): void {
    job.state = 'unqueued';
    this.size--;
    if (this.#jobsOf(job.group).blocked.delete(job) || !job.queue) return;
    const queue = this.#queueFor(job);
    queue.jobs.remove(job);
    this.#onResized(queue, -1);
  }

  /** Unblocks the next job with the same key. Called for each keyed job that has settled. */
  release(job: PoolJob): void {
    const { key } = job.settings;
    const next = key === undefined ? undefined : this.#keys.release(key, job);
    if (!next) return;
    this.#jobsOf(next.group).blocked.delete(next);
    this.#enqueue(next);
  }

  /** The waiting jobs of a group, in no useful order. */
  waitingIn(group: JobGroup): PoolJob[] {
    const { queues, blocked } = this.#jobsOf(group);
    return [...queues.values()].flatMap(({ jobs }) => jobs.all).concat([...blocked]);
  }

  /** Removes and returns the jobs of a group. */
  removeGroup(group: JobGroup): PoolJob[] {
    const { queues, blocked } = this.#jobsOf(group);
    const jobs = [...queues.values()].flatMap((queue) => this.#take(queue, Infinity, anyJob)).concat([...blocked]);
    blocked.clear();
    for (const job of jobs) job.state = 'unqueued';
    this.size -= jobs.length;
    return jobs.sort((a, b) => a.order - b.order);
  }

  /** Whether a job waits that only this slot may run. */
  hasJobsForSlot(slot: number): boolean {
    return this.#bySlot[slot]?.first !== undefined;
  }

  /** Whether all the jobs that this slot may run are of one group, and have no key. */
  hasOneQueueFor(slot: number): boolean {
    return this.#shared.items.length === 1 && !this.hasJobsForSlot(slot);
  }

  /** Whether a group will add more jobs as these go. */
  get expectsMore(): boolean {
    return this.#shared.items.some(({ jobs }) => jobs.first?.group.expectsMore);
  }

  /** The job that a worker on this slot should run next. */
  peek(slot: number): PoolJob | undefined {
    return firstOf(this.#shared.first, this.#bySlot[slot]?.first)?.jobs.first;
  }

  /** Takes out the next jobs for a slot: up to `most`, all of one queue, and for as long as `accepts` holds. */
  take(slot: number, most: number, accepts: (job: PoolJob) => boolean): PoolJob[] {
    const shared = this.#shared;
    const own = this.#bySlot[slot];
    const queue = firstOf(shared.first, own?.first);
    if (!queue) return [];
    const runnerUp = queue === shared.first ? firstOf(shared.second, own?.first) : firstOf(shared.first, own?.second);
    const rival = runnerUp?.jobs.first;
    const jobs = this.#take(queue, most, rival ? (job) => goesBefore(job, rival) && accepts(job) : accepts);
    this.size -= jobs.length;
    if (jobs.length > 0) this.#endTurn(jobs[0].group);
    return jobs;
  }

  #endTurn(group: JobGroup): void {
    group.turn = ++this.#turn;
    for (const queue of this.#jobsOf(group).queues.values()) if (queue.heapIndex >= 0) this.#place(queue);
  }

  #jobsOf(group: JobGroup): GroupJobs {
    let jobs = this.#groups.get(group);
    if (!jobs) this.#groups.set(group, (jobs = { queues: new Map(), blocked: new Set() }));
    return jobs;
  }

  #queueFor({ group, settings: { key } }: PoolJob): Queue {
    const slot = key === undefined ? ANY_SLOT : this.#keys.slotOf(key);
    const { queues } = this.#jobsOf(group);
    let queue = queues.get(slot);
    if (!queue) queues.set(slot, (queue = { slot, jobs: new SortedJobs(goesBefore), heapIndex: -1 }));
    return queue;
  }

  #enqueue(job: PoolJob): void {
    const queue = this.#queueFor(job);
    queue.jobs.add(job);
    this.#onResized(queue, 1);
  }

  #take(queue: Queue, most: number, accepts: (job: PoolJob) => boolean): PoolJob[] {
    const jobs = queue.jobs.take(most, accepts);
    this.#onResized(queue, -jobs.length);
    return jobs;
  }

  #onResized(queue: Queue, change: number): void {
    if (queue.slot === ANY_SLOT) this.anySlotCount += change;
    this.#place(queue);
  }

  #place(queue: Queue): void {
    const heap = (this.#bySlot[queue.slot] ??= new Heap(queueGoesBefore));
    if (queue.jobs.first) heap.place(queue);
    else heap.remove(queue);
  }
}
