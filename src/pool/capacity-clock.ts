// Runs in the boss: how many jobs a pool could have run at once, summed over the time since its first use.
import { now } from '../util/clock.js';

export class CapacityClock {
  #capacity = 0;
  #since = 0;
  #before = 0;

  get isRunning(): boolean {
    return this.#capacity > 0;
  }

  /** In milliseconds of one job. */
  get total(): number {
    return this.#before + this.#capacity * (now() - this.#since);
  }

  /** Starts the clock, or changes its rate. */
  set(capacity: number): void {
    [this.#before, this.#since, this.#capacity] = [this.total, now(), capacity];
  }
}
