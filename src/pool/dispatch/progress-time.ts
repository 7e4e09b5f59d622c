// Time that a worker waits to write to the boss does not count against a job. But a job that reports progress faster than
// `onProgress` takes it would then wait nearly all the time, and never reach its `timeout`. So the time of those calls
// counts, all but the longest one, which may have been a blocked boss.

/** Calls shorter than this many milliseconds are never left out. */
const LONG_CALL = 5;

/** Milliseconds in `onProgress` calls, of all pools, since they share one event loop. */
let total = 0;
/** The long calls that no later one has exceeded, with `total` at their start. So the first after any mark is its longest. */
const longCalls: { mark: number; duration: number }[] = [];

export function recordProgressCall(duration: number): void {
  if (duration >= LONG_CALL) {
    while ((longCalls.at(-1)?.duration ?? Infinity) <= duration) longCalls.pop();
    longCalls.push({ mark: total, duration });
  }
  total += duration;
}

export const progressMark = (): number => total;

/** The time of the calls since `progressMark` gave this value, without the longest. */
export function progressTimeSince(mark: number): number {
  return total - mark - (longCalls.find((call) => call.mark >= mark)?.duration ?? 0);
}
