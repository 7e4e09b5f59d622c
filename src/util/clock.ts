// The clock, timers and deadlines.

/** Node fires a longer timer at once. */
const LONGEST_TIMER = 2 ** 31 - 1;

/** Milliseconds on the system's monotonic clock, which all processes of one machine share. */
export function now(): number {
  const time = process.hrtime();
  return time[0] * 1e3 + time[1] / 1e6;
}

/** A timer that takes any delay, `Infinity` included. It does not keep the process alive. */
export class Timer {
  readonly #callback: () => void;
  #handle: NodeJS.Timeout | undefined;

  constructor(callback: () => void) {
    this.#callback = callback;
  }

  get running(): boolean {
    return this.#handle !== undefined;
  }

  start(delay: number): this {
    this.stop();
    if (delay === Infinity) return this;
    const step = Math.min(Math.max(Math.ceil(delay), 1), LONGEST_TIMER);
    this.#handle = setTimeout(() => {
      this.#handle = undefined;
      if (delay > step) this.start(delay - step);
      else this.#callback();
    }, step).unref();
    return this;
  }

  stop(): void {
    clearTimeout(this.#handle);
    this.#handle = undefined;
  }
}

/** Keeps the process alive while it is on. */
export class KeepAlive {
  #handle: NodeJS.Timeout | undefined;

  set(on: boolean): void {
    if (on) (this.#handle ??= setInterval(() => undefined, LONGEST_TIMER)).ref();
    else this.#handle?.unref();
  }

  dispose(): void {
    clearInterval(this.#handle);
    this.#handle = undefined;
  }
}

/** A duration as a message shows it: `250 ms`, `30 s`, `5 min`. */
export function formatDuration(ms: number): string {
  const round = (value: number): number => Math.round(value * 10) / 10;
  if (ms < 1000) return `${round(ms)} ms`;
  if (ms < 120_000) return `${round(ms / 1000)} s`;
  return ms < 7_200_000 ? `${round(ms / 60_000)} min` : `${round(ms / 3_600_000)} h`;
}

/** What the promise gives, or `undefined` if that takes longer than `delay`. */
export async function withTimeout<Value>(delay: number, promise: Promise<Value>): Promise<Value | undefined> {
  let timer: Timer | undefined;
  // The pipes are read once more first, in case this process was the slow one.
  const late = new Promise<undefined>(
    (resolve) => (timer = new Timer(() => setImmediate(resolve, undefined)).start(delay)),
  );
  try {
    return await Promise.race([promise, late]);
  } finally {
    timer?.stop();
  }
}

/** Waits for `work`, and calls `onLate` if that takes longer than `timeout`. With 0, `onLate` is called at once. */
export async function withDeadline<Value>(
  timeout: number | undefined,
  onLate: () => void,
  work: () => Promise<Value>,
): Promise<Value> {
  const timer = new Timer(onLate);
  if (timeout === 0) onLate();
  else timer.start(timeout ?? Infinity);
  try {
    return await work();
  } finally {
    timer.stop();
  }
}
