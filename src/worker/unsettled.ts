// Runs in the worker: finds a job whose promise can never settle. Plain Node would exit then, but the pipe from the
// boss keeps a worker alive.
import { now, Timer } from '../util/clock.js';
import type { Attempt } from './attempt.js';
import { onEmptyLoop } from './empty-loop.js';

/** Milliseconds between checks, and for which one check waits for the event loop to run empty. */
const CHECK_INTERVAL = 500;
const CHECK_TIME = 10;
/** After a garbage collection, the next waits this many times as long as it took. */
const COLLECTION_SPACING = 50;

let collector: (() => unknown) | undefined;

function collectGarbage(): void {
  if (!(collector ??= globalThis.gc)) {
    const v8 = process.getBuiltinModule('node:v8');
    v8.setFlagsFromString('--expose-gc');
    collector = process.getBuiltinModule('node:vm').runInNewContext('gc') as () => void;
    v8.setFlagsFromString('--no-expose-gc');
  }
  collector();
}

export interface UnsettledOptions {
  /** Sets whether the pipe from the boss keeps the process alive. */
  setKeepAlive(held: boolean): void;
  attempts(): Attempt[];
  /** The promise was collected while it was pending, and the event loop has nothing left to do. */
  onUnsettled(attempt: Attempt): void;
}

export class UnsettledDetector {
  readonly #options: UnsettledOptions;
  readonly #timer = new Timer(() => this.#check());
  #nextCollection = 0;

  constructor(options: UnsettledOptions) {
    this.#options = options;
  }

  /** An attempt has a `promise`. It becomes a weak reference at the first check, so a quick job pays for none. */
  start(): void {
    if (!this.#timer.running) this.#timer.start(CHECK_INTERVAL);
  }

  #check(): void {
    const pending = this.#options.attempts().filter(({ promise }) => promise !== undefined);
    if (pending.length > 0) this.start();
    const hasOld = pending.some(({ promise }) => promise instanceof WeakRef);
    for (const each of pending) if (each.promise instanceof Promise) each.promise = new WeakRef(each.promise);
    if (hasOld && now() >= this.#nextCollection) this.#ifLoopIsEmpty(() => this.#collect());
  }

  #collect(): void {
    const began = now();
    collectGarbage();
    this.#nextCollection = now() + (now() - began) * COLLECTION_SPACING;
    for (const attempt of this.#options.attempts()) {
      if (!(attempt.promise instanceof WeakRef) || attempt.promise.deref()) continue;
      attempt.promise = undefined;
      this.#options.onUnsettled(attempt);
    }
  }

  /** Only `beforeExit` proves an empty loop. The module's own listeners must not hear it, since the process stays. */
  #ifLoopIsEmpty(then: () => unknown): void {
    const restore = (): void => {
      timeout.stop();
      this.#options.setKeepAlive(true);
      stopListening();
    };
    const timeout = new Timer(restore).start(CHECK_TIME);
    const stopListening = onEmptyLoop(() => (restore(), void setImmediate(then)));
    this.#options.setKeepAlive(false);
  }
}
