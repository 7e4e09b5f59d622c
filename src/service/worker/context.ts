/* eslint-disable @typescript-eslint/no-explicit-any -- types are opt-in, so the defaults must accept anything */
import { Timer } from '../../util/clock.js';
import type { Call } from '../../worker/job.js';

/** The argument of a service's run function. */
export interface ServiceWorker<State = any, Callbacks = any> {
  /** 1 to `workers`. During a restart, the old and the new worker of a slot run side by side. */
  readonly slot: number;
  /** The service's `workerData`, as of the latest reload. */
  readonly workerData: any;
  /** What `setup` returned. */
  readonly state: State;
  /** Fires when the worker should stop. */
  readonly signal: AbortSignal;
  /** Waits for this many milliseconds, or until the worker should stop. Never rejects. */
  readonly sleep: (ms: number) => Promise<void>;
  /** Runs `callbacks[name]` in the boss. Resolves with its reply, or rejects with its error. */
  readonly call: Call<Callbacks>;
}

export function sleeper(signal: AbortSignal): ServiceWorker['sleep'] {
  const sleeping = new Set<() => void>();
  signal.addEventListener('abort', () => sleeping.forEach((wake) => wake()));
  return (ms) =>
    new Promise((resolve) => {
      const timer = new Timer(() => wake());
      const wake = (): void => {
        timer.stop();
        sleeping.delete(wake);
        resolve();
      };
      sleeping.add(wake);
      // Yield to the event loop even after the abort, so that a loop that ignores the signal does not starve everything
      // else.
      timer.start(signal.aborted ? 0 : ms);
    });
}
