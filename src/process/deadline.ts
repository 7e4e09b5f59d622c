// Runs in the boss: a deadline that excludes time in which the process was paused.
import { now, Timer } from '../util/clock.js';
import { checkForSuspension, onSuspension, type Suspension, SuspensionAllowance } from './suspension.js';

/**
 * A time by which a worker must have done something. The pipes are read once more first, in case the boss was slow,
 * and a pause of the boss moves it.
 */
export class Deadline {
  at = Infinity;
  readonly #timer: Timer;
  readonly #allowance = new SuspensionAllowance();
  #setAt = 0;
  #unlisten: (() => void) | undefined;

  constructor(onMissed: () => void) {
    this.#timer = new Timer(() =>
      setImmediate(() => {
        checkForSuspension();
        if (this.at === Infinity || this.#timer.running) return;
        this.set(Infinity);
        onMissed();
      }),
    );
  }

  /** `Infinity` clears it. */
  set(at: number): void {
    this.#setAt = now();
    this.#allowance.reset();
    this.#moveTo(at);
    if (at < Infinity) return void (this.#unlisten ??= onSuspension((pause) => this.#paused(pause)));
    this.#unlisten?.();
    this.#unlisten = undefined;
  }

  #paused(pause: Suspension): void {
    const delay = this.#allowance.grant(pause, this.#setAt);
    this.#setAt += delay;
    if (delay > 0) this.#moveTo(this.at + delay);
  }

  #moveTo(at: number): void {
    this.at = at;
    this.#timer.start(at - now());
  }
}
