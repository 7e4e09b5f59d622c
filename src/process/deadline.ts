import { now, Timer } from '../clock.js';

/** A time by which a worker must have done something. The pipes are read once more first, in case the boss was slow. */
export class Deadline {
  at = Infinity;
  readonly #timer: Timer;

  constructor(onMissed: () => void) {
    this.#timer = new Timer(() =>
      setImmediate(() => {
        if (this.at === Infinity || this.#timer.running) return;
        this.at = Infinity;
        onMissed();
      }),
    );
  }

  /** `Infinity` clears it. */
  set(at: number): void {
    this.at = at;
    this.#timer.start(at - now());
  }
}
