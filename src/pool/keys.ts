import { Deque } from './deque.js';
import type { Lane, PoolJob } from './job.js';

type Key = string | number;

/** This many keys are dealt to the slots in turn. Later ones go by their hash, which costs no memory. */
const REMEMBERED = 10_000;

function hash(key: Key): number {
  const text = String(key);
  let value = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) value = Math.imul(value ^ text.charCodeAt(i), 0x01000193);
  return value >>> 8;
}

/** Lets one job of each key out at a time, and gives each key its slot. */
export class Keys {
  /** The first job of a line is the one that is out: in a queue, leased or awaiting a retry. */
  readonly #lines = new Map<Key, Deque<PoolJob>>();
  readonly #homes = new Map<Key, number>();
  #slots: number[] = [1];
  #dealt = 0;

  useSlots(slots: number[]): void {
    this.#slots = slots;
    const usable = new Set(slots);
    for (const [key, slot] of this.#homes) if (!usable.has(slot)) this.#homes.delete(key);
  }

  slotOf(key: Key): number {
    const home = this.#homes.get(key);
    if (home !== undefined) return home;
    if (this.#dealt >= REMEMBERED) return this.#slots[hash(key) % this.#slots.length];
    const slot = this.#slots[this.#dealt++ % this.#slots.length];
    this.#homes.set(key, slot);
    return slot;
  }

  /** Tells whether the job may go out now. */
  join(key: Key, job: PoolJob): boolean {
    let line = this.#lines.get(key);
    if (!line) this.#lines.set(key, (line = new Deque()));
    line.push(job);
    return line.length === 1;
  }

  /** For a job that has settled. Returns the job that may go out in its place. */
  leave(key: Key, job: PoolJob): PoolJob | undefined {
    const line = this.#lines.get(key);
    if (line?.first !== job) return undefined;
    do line.shift();
    while (line.length > 0 && line.first.state !== 'waiting');
    if (line.length === 0) this.#lines.delete(key);
    return line.first;
  }

  /** The jobs of a lane that wait behind another of their key. */
  behind(lane: Lane): PoolJob[] {
    return [...this.#lines.values()].flatMap((line) =>
      line.toArray().filter((job, i) => i > 0 && job.lane === lane && job.state === 'waiting'),
    );
  }
}
