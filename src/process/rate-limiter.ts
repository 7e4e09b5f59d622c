// Runs in the boss: limits the rate of job starts and worker spawns.
import type PQueue from 'p-queue';
import { loadPackage } from '../core/installation.js';
import { LONGEST_TIMER } from '../util/clock.js';

export function newQueue(options: ConstructorParameters<typeof PQueue>[0]): PQueue {
  // The built copy uses the real timers, also in a test that fakes them.
  return new (loadPackage('./packages/p-queue.cjs') as { default: typeof PQueue }).default(options);
}

/** Lets something happen at most `count` times in any `interval`. */
export class RateLimiter {
  readonly #queue: PQueue;
  readonly #onAvailable: () => void;
  #state: 'idle' | 'requesting' | 'waiting' | 'available' = 'idle';

  /**
   * After `check()` has failed, `onAvailable` is called when it will succeed. An unused permit expires when that
   * returns.
   */
  constructor(count: number, interval: number, onAvailable: () => void) {
    this.#queue = newQueue({ intervalCap: count, interval: Math.min(interval, LONGEST_TIMER), strict: true });
    this.#onAvailable = onAvailable;
  }

  /** Whether a permit is there. It must then be taken at once. */
  check(): boolean {
    if (this.#state === 'idle') this.#request();
    if (this.#state !== 'available') this.#state = 'waiting';
    return this.#state === 'available';
  }

  take(): void {
    this.#state = 'idle';
  }

  tryAcquire(): boolean {
    return this.check() && (this.take(), true);
  }

  /** Gives up the wait, whose timer would keep the process alive. */
  cancel(): void {
    if (this.#state !== 'waiting') return;
    this.#state = 'idle';
    this.#queue.clear();
  }

  #request(): void {
    this.#state = 'requesting';
    // p-queue runs a task at once if the window has room.
    void this.#queue.add(() => {
      const waited = this.#state === 'waiting';
      this.#state = 'available';
      if (waited) process.nextTick(() => this.#notify());
    });
  }

  #notify(): void {
    this.#onAvailable();
    if (this.#state === 'available') this.#state = 'idle';
  }
}
