// Exponential backoff, for job retries and worker restarts.
import { Timer } from './clock.js';

const LONGEST_DELAY = 30_000;

/** Exponential backoff: `first` after one failure, doubled with each further one, up to `max`. */
export function backoffDelay(failures: number, first: number, max = Math.max(first, LONGEST_DELAY)): number {
  return Math.min(first * 2 ** Math.min(Math.max(0, failures - 1), 30), max);
}

/** Counts failures in a row, and holds the next attempt back for a delay that doubles with each. */
export class Backoff {
  failures = 0;
  readonly #firstDelay: number;
  readonly #timer: Timer;

  constructor(firstDelay: number, onOver: () => void) {
    this.#firstDelay = firstDelay;
    this.#timer = new Timer(onOver);
  }

  get waiting(): boolean {
    return this.#timer.running;
  }

  fail(): void {
    this.#timer.start(backoffDelay(++this.failures, this.#firstDelay));
  }

  reset(): void {
    this.failures = 0;
    this.#timer.stop();
  }
}
