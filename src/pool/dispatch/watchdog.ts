// Runs in the boss: checks the deadlines of all workers of a pool.
import { checkForSuspension, onSuspension, type Suspension } from '../../process/suspension.js';
import { now, Timer } from '../../util/clock.js';

/** What the watchdog needs of a worker's controller. */
export interface Watched {
  readonly worker: { readonly transport: { readonly reads: number } };
  /** When `checkDeadlines` is next due. */
  readonly deadline: number;
  /** Handles the deadlines up to `time`. `pipeEmpty` means that a full I/O poll since then read nothing from this worker. */
  checkDeadlines(time: number, pipeEmpty: boolean): void;
  onSuspension(pause: Suspension): void;
}

/** One timer for every deadline of every worker: leases, timeouts, kills and idleness. */
export class Watchdog {
  readonly #controllers: ReadonlySet<Watched>;
  readonly #onChecked: () => void;
  readonly #timer = new Timer(() => this.#poll());
  #dueAt = Infinity;
  #unlisten: (() => void) | undefined;

  /** `onChecked` is called after each check of the deadlines, and must lead to a call of `arm`. */
  constructor(controllers: ReadonlySet<Watched>, onChecked: () => void) {
    this.#controllers = controllers;
    this.#onChecked = onChecked;
  }

  /** The timer is only ever moved earlier. Waking early costs less than resetting it for every job. */
  arm(): void {
    let dueAt = Infinity;
    for (const controller of this.#controllers) dueAt = Math.min(dueAt, controller.deadline);
    if (dueAt >= this.#dueAt) return;
    this.#dueAt = dueAt;
    this.#timer.start(dueAt - now());
    this.#unlisten ??= onSuspension((pause) =>
      this.#controllers.forEach((controller) => controller.onSuspension(pause)),
    );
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
    checkForSuspension();
    const before = [...this.#controllers].map((controller) => ({
      controller,
      reads: controller.worker.transport.reads,
    }));
    setImmediate(() => {
      this.stop();
      for (const { controller, reads } of before)
        controller.checkDeadlines(time, controller.worker.transport.reads === reads);
      this.#onChecked();
    });
  }
}
