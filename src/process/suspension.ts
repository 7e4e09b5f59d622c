// Notices time in which this process did not run: SIGSTOP, a paused container, a sleeping machine. Its workers most
// likely did not run either, so that time must not count against their deadlines.
import { now, Timer } from '../util/clock.js';

/** Milliseconds between looks at the clock, and the shortest gap between two that counts as a pause. */
const CHECK_INTERVAL = 100;
const SHORTEST_SUSPENSION = 250;
/** How many uncertain pauses may move one deadline, so that a boss that blocks all the time still enforces it. */
const MAX_UNCERTAIN = 3;

export interface Suspension {
  duration: number;
  /** False if it came while JavaScript was running. A blocking call such as `execSync` looks the same. */
  certain: boolean;
}

const listeners = new Set<(pause: Suspension) => void>();
const timer = new Timer(() => {
  checkForSuspension();
  if (listeners.size > 0) timer.start(CHECK_INTERVAL);
});

function readClocks(idle: number): { time: number; idle: number; cpu: number } {
  const { user, system } = process.cpuUsage();
  return { time: now(), idle, cpu: (user + system) / 1000 };
}

let last = { time: 0, idle: 0, cpu: 0 };

/** Tells the listeners of a pause since the last check. Call it before a deadline is checked. */
export function checkForSuspension(known = false): void {
  const before = last;
  last = readClocks(process.getBuiltinModule('node:perf_hooks').performance.nodeTiming.idleTime);
  const gap = last.time - before.time;
  const certain = known || last.idle - before.idle >= SHORTEST_SUSPENSION;
  const duration = known ? gap : gap - (last.cpu - before.cpu);
  if (known || duration >= SHORTEST_SUSPENSION) for (const listener of [...listeners]) listener({ duration, certain });
}

/** Returns a function that removes the listener. */
export function onSuspension(listener: (pause: Suspension) => void): () => void {
  if (!timer.running) {
    // The idle time is left for the first check, since loading perf_hooks would delay the first job by 2 ms.
    last = readClocks(Infinity);
    timer.start(CHECK_INTERVAL);
  }
  listeners.add(listener);
  return () => void listeners.delete(listener);
}

/** Decides by how much pauses move one deadline. */
export class SuspensionAllowance {
  #uncertain = 0;

  /** `since` is when the deadline's time began to count. */
  grant({ duration, certain }: Suspension, since: number): number {
    if (!certain && ++this.#uncertain > MAX_UNCERTAIN) return 0;
    return Math.max(0, Math.min(duration, now() - since));
  }

  reset(): void {
    this.#uncertain = 0;
  }
}
