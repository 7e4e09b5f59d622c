import type PQueue from 'p-queue';
import { LONGEST_TIMER } from '../util/clock.js';
import { loadPackage } from '../core/installation.js';

export function newQueue(options: ConstructorParameters<typeof PQueue>[0]): PQueue {
  return new (loadPackage('p-queue') as { default: typeof PQueue }).default(options);
}

/** Lets something happen at most `count` times in any `interval`. */
export class RateLimiter {
  readonly #queue: PQueue;
  readonly #onOpen: () => void;
  #state: 'shut' | 'asking' | 'waiting' | 'open' = 'shut';

  /** After a refusal, `onOpen` is called when `pass()` will succeed. The chance lapses when it returns. */
  constructor(count: number, interval: number, onOpen: () => void) {
    this.#queue = newQueue({ intervalCap: count, interval: Math.min(interval, LONGEST_TIMER), strict: true });
    this.#onOpen = onOpen;
  }

  tryAcquire(): boolean {
    if (this.#state === 'shut') this.#ask();
    const open = this.#state === 'open';
    this.#state = open ? 'shut' : 'waiting';
    return open;
  }

  /** Gives up the wait, whose timer would keep the process alive. */
  cancel(): void {
    if (this.#state !== 'waiting') return;
    this.#state = 'shut';
    this.#queue.clear();
  }

  #ask(): void {
    this.#state = 'asking';
    // p-queue runs a task at once if the window has room.
    void this.#queue.add(() => {
      const waited = this.#state === 'waiting';
      this.#state = 'open';
      if (waited) process.nextTick(() => this.#offer());
    });
  }

  #offer(): void {
    this.#onOpen();
    if (this.#state === 'open') this.#state = 'shut';
  }
}
