import { now, Timer } from '../clock.js';
import { checkForPause, onPause } from '../process/pauses.js';
import type { Lessee } from './lessee.js';

/** One timer for every deadline of every worker: leases, timeouts, kills and idleness. */
export class Watchdog {
  readonly #lessees: Set<Lessee>;
  readonly #afterwards: () => void;
  readonly #timer = new Timer(() => this.#poll());
  #dueAt = Infinity;
  #unlisten: (() => void) | undefined;

  /** `afterwards` is called after each inspection, and must lead to `arm`. */
  constructor(lessees: Set<Lessee>, afterwards: () => void) {
    this.#lessees = lessees;
    this.#afterwards = afterwards;
  }

  /** The timer is only ever moved forward. Waking early costs less than resetting it for every job. */
  arm(): void {
    let dueAt = Infinity;
    for (const lessee of this.#lessees) dueAt = Math.min(dueAt, lessee.deadline);
    if (dueAt >= this.#dueAt) return;
    this.#dueAt = dueAt;
    this.#timer.start(dueAt - now());
    this.#unlisten ??= onPause((pause) => this.#lessees.forEach((lessee) => lessee.paused(pause)));
  }

  stop(): void {
    this.#timer.stop();
    this.#dueAt = Infinity;
    this.#unlisten?.();
    this.#unlisten = undefined;
  }

  #poll(): void {
    // The clock is read first, then the event loop polls the pipes, then the immediate runs. So whatever a worker
    // wrote before `time` has been read by then, however long the boss itself was blocked.
    const time = now();
    checkForPause();
    const before = [...this.#lessees].map((lessee) => ({ lessee, reads: lessee.worker.link.reads }));
    setImmediate(() => {
      this.stop();
      for (const { lessee, reads } of before) lessee.inspect(time, lessee.worker.link.reads === reads);
      this.#afterwards();
    });
  }
}
