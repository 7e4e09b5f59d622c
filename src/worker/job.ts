// Runs in the worker: what a handler sees of its job.
/* eslint-disable @typescript-eslint/no-explicit-any -- types are opt-in, so the defaults must accept anything */

type Callback<Callbacks, Name> = 0 extends 1 & Callbacks
  ? (...args: any[]) => any
  : Extract<Callbacks[Name & keyof Callbacks], (...args: any[]) => unknown>;

/** Runs `callbacks[name]` in the boss. Resolves with its reply, or rejects with its error. */
export type Call<Callbacks> = <Name extends keyof Callbacks & string>(
  name: Name,
  ...args: Parameters<Callback<Callbacks, Name>>
) => Promise<Awaited<ReturnType<Callback<Callbacks, Name>>>>;

/** The second argument of a handler. */
export interface Job<State = any, Callbacks = any> {
  /** The job's number in the pool, from 1. */
  readonly id: number;
  /** The number of this attempt, from 1. */
  readonly attempt: number;
  /** The worker's number, 1 to `workers`. Only jobs that run on one worker with `concurrency` share it. */
  readonly slot: number;
  /** What `setup` returned. */
  readonly state: State;
  /** The pool's `workerData` option. */
  readonly workerData: any;
  /** Where to write each of the job's `writes`: an absolute path that is new for this attempt, with nothing at it yet. */
  readonly writes: string[];
  /** The values of the jobs that it comes `after`, in that order. */
  readonly after: any[];
  /** Fires on a timeout, an abort or a forced close. A graceful stop leaves it alone. */
  readonly signal: AbortSignal;
  /** Sends a value to `onProgress` at once, even from a loop that never yields. */
  readonly progress: (value: unknown) => void;
  /** Runs `callbacks[name]` in the boss. Resolves with its reply, or rejects with its error. */
  readonly call: Call<Callbacks>;
  /** Has this worker replaced once the job has ended. */
  readonly retire: () => void;
  /** If this attempt fails, the job is not retried. */
  readonly noRetry: () => void;
  /** If this attempt fails and is retried, the retry waits at least this many milliseconds, as an HTTP 429 asks. */
  readonly retryAfter: (delay: number) => void;
  /**
   * If this attempt fails, no job starts for this many milliseconds, and this one runs again without spending a retry.
   * Without a delay, or with 0 or NaN, the pause starts at 1 s and doubles.
   */
  readonly backOff: (delay?: number) => void;
}

/** The argument of `setup`. */
export interface WorkerContext<WorkerData = any> {
  /** 1 to `workers`. A replacement reuses it. */
  readonly slot: number;
  /** The pool's `workerData` option. */
  readonly workerData: WorkerData;
}
