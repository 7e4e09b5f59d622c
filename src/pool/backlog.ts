import { JobQueue } from './job-queue.js';
import type { Lane, PoolJob } from './job.js';
import { Keys } from './keys.js';

const ANY_SLOT = 0;

/** Higher priority first. At equal priority, lanes take turns, and within a lane the older job goes first. */
function goesBefore(a: PoolJob, b: PoolJob): boolean {
  if (a.settings.priority !== b.settings.priority) return a.settings.priority > b.settings.priority;
  return a.lane.turn === b.lane.turn ? a.order < b.order : a.lane.turn < b.lane.turn;
}

/** Whether a job belongs right behind another in its queue. One that a getter in the other's data added does not. */
const follows = (job: PoolJob, other: PoolJob): boolean =>
  job.settings === other.settings && job.lane === other.lane && job.order > other.order;

/** The jobs that wait for a worker. */
export class Backlog {
  /** All of them, those behind another of their key included. */
  size = 0;
  /** Those that any worker may take. */
  unbound = 0;
  /** The queues that hold a job, by slot. */
  readonly #queues: (JobQueue[] | undefined)[] = [];
  readonly #keys = new Keys();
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
      if (settings.key !== undefined && !this.#keys.join(settings.key, job)) continue;
      while (settings.key === undefined && end < jobs.length && follows(jobs[end], jobs[end - 1])) {
        jobs[end++].state = 'waiting';
      }
      this.#queueFor(job, end - start).add(jobs.slice(start, end));
    }
  }

  /** For a job that was out and comes back. It keeps its place, and its hold on its key. */
  putBack(job: PoolJob): void {
    job.state = 'waiting';
    this.size++;
    this.#queueFor(job).putBack(job);
  }

  /** For a waiting job that is about to settle. */
  remove(job: PoolJob): void {
    const queue = job.queue as JobQueue | undefined;
    job.state = 'outside';
    this.size--;
    if (!queue) return;
    queue.remove(job);
    this.#shrunk(queue, 1);
  }

  /** For every job that has settled: lets the next of its key out. */
  release(job: PoolJob): void {
    const { key } = job.settings;
    const next = key === undefined ? undefined : this.#keys.leave(key, job);
    if (next) this.#queueFor(next).add([next]);
  }

  /** Removes and returns the jobs of a lane. */
  withdraw(lane: Lane): PoolJob[] {
    const queues = this.#queues.flatMap((each) => each?.filter((queue) => queue.lane === lane) ?? []);
    const jobs = queues.flatMap((queue) => this.#empty(queue)).concat(this.#keys.behind(lane));
    for (const job of jobs) job.state = 'outside';
    this.size -= jobs.length;
    return jobs.sort((a, b) => a.order - b.order);
  }

  /** Whether a job waits that only this slot may run. */
  hasBound(slot: number): boolean {
    return (this.#queues[slot]?.length ?? 0) > 0;
  }

  /** Whether a lane will add more jobs as these go. */
  get expectsMore(): boolean {
    return this.#queues[ANY_SLOT]?.some((queue) => queue.lane.expectsMore) ?? false;
  }

  /** The job that a worker on this slot should run next. */
  peek(slot: number): PoolJob | undefined {
    return this.#fronts(slot).at(0);
  }

  /** Takes out the next jobs for a slot: up to `most`, all of one queue, and for as long as `accepts` holds. */
  take(slot: number, most: number, accepts: (job: PoolJob) => boolean): PoolJob[] {
    const [first, rival] = this.#fronts(slot) as (PoolJob | undefined)[];
    if (!first) return [];
    const queue = first.queue as JobQueue;
    const jobs = queue.take(most, rival ? (job) => goesBefore(job, rival) && accepts(job) : accepts);
    this.#shrunk(queue, jobs.length);
    this.size -= jobs.length;
    if (jobs.length > 0) queue.lane.turn = ++this.#turn;
    return jobs;
  }

  /** The first job of each queue that the slot may take from, the best first. */
  #fronts(slot: number): PoolJob[] {
    const any = this.#queues[ANY_SLOT] ?? [];
    const fronts = (this.hasBound(slot) ? any.concat(this.#queues[slot] ?? []) : any).map((queue) => queue.peek());
    return fronts.length > 1 ? fronts.sort((a, b) => (goesBefore(a, b) ? -1 : 1)) : fronts;
  }

  /** The queue in which a job belongs, which is about to get `count` like it. */
  #queueFor(job: PoolJob, count = 1): JobQueue {
    const { key } = job.settings;
    const slot = key === undefined ? ANY_SLOT : this.#keys.slotOf(key);
    if (slot === ANY_SLOT) this.unbound += count;
    const queues = (this.#queues[slot] ??= []);
    for (let i = 0; i < queues.length; i++) if (queues[i].lane === job.lane) return queues[i];
    return queues[queues.push(new JobQueue(job.lane, slot)) - 1];
  }

  #shrunk(queue: JobQueue, by: number): void {
    if (queue.slot === ANY_SLOT) this.unbound -= by;
    if (queue.size === 0) this.#queues[queue.slot] = this.#queues[queue.slot]?.filter((other) => other !== queue);
  }

  #empty(queue: JobQueue): PoolJob[] {
    const jobs = queue.take(Infinity, () => true);
    this.#shrunk(queue, jobs.length);
    return jobs;
  }
}
