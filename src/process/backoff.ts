import { Timer } from '../clock.js';

const LONGEST_DELAY = 30_000;

/** Counts failures in a row, and holds the next try back for a delay that doubles with each. */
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
    const longest = Math.max(LONGEST_DELAY, this.#firstDelay);
    this.#timer.start(Math.min(this.#firstDelay * 2 ** Math.min(this.failures++, 30), longest));
  }

  reset(): void {
    this.failures = 0;
    this.#timer.stop();
  }
}
