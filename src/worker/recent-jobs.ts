// Runs in the worker: remembers the jobs that have just ended, since one of them may be behind an uncaught error.
import type { IdRange } from '../wire/messages.js';

/** So many tiny jobs may run before the event loop turns and shows the error of the first. A power of two. */
const KEPT = 4096;
/** A job is recent if it ended at most this many milliseconds before the latest one. */
const RECENT = 1000;
const MAX_RANGES = 8;

const ids = new Float64Array(KEPT);
const endTimes = new Float64Array(KEPT);
let next = 0;

export function recordJobEnd(id: number, time: number): void {
  ids[next] = id;
  endTimes[next] = time;
  next = (next + 1) & (KEPT - 1);
}

/** The recent jobs of this process, in the order of their ids. If they are scattered, only the latest few. */
export function recentJobs(): IdRange[] {
  const indexAt = (age: number): number => (next - age) & (KEPT - 1);
  const since = Math.max(0, endTimes[indexAt(1)] - RECENT);
  const found = new Set<number>();
  let ranges = 0;
  for (let age = 1; age <= KEPT && endTimes[indexAt(age)] > since; age++) {
    const id = ids[indexAt(age)];
    if (found.has(id)) continue;
    ranges += 1 - Number(found.has(id - 1)) - Number(found.has(id + 1));
    if (ranges > MAX_RANGES) break;
    found.add(id);
  }
  const sorted = [...found].sort((a, b) => a - b);
  const lasts = sorted.filter((id) => !found.has(id + 1));
  return sorted.filter((id) => !found.has(id - 1)).map((first, i) => [first, lasts[i]]);
}
