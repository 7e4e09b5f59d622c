// Runs in the boss: routing and ordering of jobs that have a `key`.
import type { PoolJob } from './job.js';
import { SortedJobs } from './sorted-jobs.js';

type Key = string | number;

/** This many keys are assigned to slots round-robin. Later ones are hashed, which needs no memory. */
const MAX_REMEMBERED_KEYS = 10_000;

const isOlder = (a: PoolJob, b: PoolJob): boolean => a.order < b.order;

function hash(key: Key): number {
  const text = String(key);
  let value = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) value = Math.imul(value ^ text.charCodeAt(i), 0x01000193);
  return value >>> 8;
}

/** Assigns each key a slot, and lets only one job per key run at a time. */
export class KeyAffinity {
  /** The jobs of each key. Only the first is unblocked: it is held, in the backlog, leased or awaiting a retry. */
  readonly #queues = new Map<Key, { first: PoolJob; blocked: SortedJobs | undefined }>();
  /** Jobs that have their place in a queue, but still wait for their `needs`. */
  readonly #held = new Set<PoolJob>();
  readonly #slotByKey = new Map<Key, number>();
  #slots: number[] = [1];
  #assigned = 0;

  useSlots(slots: number[]): void {
    this.#slots = slots;
    const usable = new Set(slots);
    for (const [key, slot] of this.#slotByKey) if (!usable.has(slot)) this.#slotByKey.delete(key);
  }

  slotOf(key: Key): number {
    const assigned = this.#slotByKey.get(key);
    if (assigned !== undefined) return assigned;
    if (this.#assigned >= MAX_REMEMBERED_KEYS) return this.#slots[hash(key) % this.#slots.length];
    const slot = this.#slots[this.#assigned++ % this.#slots.length];
    this.#slotByKey.set(key, slot);
    return slot;
  }

  /** Keeps a place for a job that will be added or released later. */
  hold(key: Key, job: PoolJob): void {
    this.add(key, job);
    this.#held.add(job);
  }

  /** Returns whether the job is first for its key, and so may run. */
  add(key: Key, job: PoolJob): boolean {
    const queue = this.#queues.get(key);
    if (this.#held.delete(job)) return queue?.first === job;
    if (queue) (queue.blocked ??= new SortedJobs(isOlder)).add(job);
    else this.#queues.set(key, { first: job, blocked: undefined });
    return !queue;
  }

  /** Removes a settled job. Returns the job that this unblocks. */
  release(key: Key, job: PoolJob): PoolJob | undefined {
    const queue = this.#queues.get(key);
    this.#held.delete(job);
    if (queue?.first !== job) return void (job.queue && queue?.blocked?.remove(job));
    for (let next; (next = queue.blocked?.first);) {
      queue.blocked?.remove(next);
      if (this.#held.has(next)) return void (queue.first = next);
      if (next.state === 'waiting') return (queue.first = next);
    }
    this.#queues.delete(key);
    return undefined;
  }
}
