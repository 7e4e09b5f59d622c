// The calls of `onResult` in one run: one at a time, in the order that the jobs ended.
import type PQueue from 'p-queue';
import { loadPackage } from '../../core/installation.js';
import type { JobResult } from '../../core/result.js';
import { isThenable } from '../../util/thenable.js';

type Listener = ((result: JobResult) => unknown) | undefined;

function serialQueue(): PQueue {
  // The built copy uses the real timers, also in a test that fakes them.
  return new (loadPackage('./packages/p-queue.cjs') as { default: typeof PQueue }).default({ concurrency: 1 });
}

export class ResultCallbacks {
  readonly #common: Listener;
  readonly #onError: (error: unknown) => void;
  /** Made when a listener first returns a promise. */
  #queue: PQueue | undefined;
  #pending = 0;
  #calling = false;
  readonly #reentrant: Parameters<ResultCallbacks['add']>[] = [];

  /** `common` is the pool's listener. `onError` receives what any listener throws. */
  constructor(common: Listener, onError: (error: unknown) => void) {
    this.#common = common;
    this.#onError = onError;
  }

  /** Calls the job's `own` listener, then the pool's, then `done`. */
  add(record: JobResult, own: Listener, done: () => void): void {
    // A listener that aborts other jobs ends them while it runs.
    if (this.#calling) return void this.#reentrant.push([record, own, done]);
    const mustWait = this.#pending > 0;
    this.#calling = true;
    const first = mustWait ? undefined : this.#call(record, own);
    this.#calling = false;
    if (mustWait || first) this.#enqueue(() => first ?? this.#call(record, own), done);
    else done();
    if (this.#reentrant.length > 0) for (const call of this.#reentrant.splice(0)) this.add(...call);
  }

  #enqueue(call: () => unknown, done: () => void): void {
    this.#pending++;
    void (this.#queue ??= serialQueue()).add(async () => {
      await call();
      this.#pending--;
      done();
    });
  }

  /** Returns a promise only if a listener did. Never throws. */
  #call(record: JobResult, own: Listener): Promise<unknown> | undefined {
    const common = this.#common;
    try {
      const first = own?.(record);
      const last = isThenable(first) ? Promise.resolve(first).then(() => common?.(record)) : common?.(record);
      return isThenable(last) ? Promise.resolve(last).catch(this.#onError) : undefined;
    } catch (error) {
      this.#onError(error);
      return undefined;
    }
  }
}
