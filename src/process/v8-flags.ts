// Runs in the boss: chooses the V8 settings of a worker from the ratio of workers to CPUs. V8's defaults assume that
// there are idle cores for its compiler and collector threads.
import { usableCpus } from '../os/cpus.js';
import type { V8Flags } from '../wire/messages.js';

/** How many such threads Node starts. */
const DEFAULT_THREADS = 4;
const TUNED_BY_USER = /--(v8[-_]pool[-_]size|interrupt[-_]budget|invocation[-_]count)/;

/** Has a function run eight times as long before it is optimized. V8 renames these flags, so newer ones get none. */
function laterOptimization(node: number): string | undefined {
  if (node === 20) return '--interrupt-budget=540000';
  return node <= 24 ? '--invocation-count-for-turbofan=24000' : undefined;
}

/**
 * The objects of this many waiting jobs outlive a small young generation, and are copied again and again while V8 grows
 * it. So it starts larger.
 */
const MANY_JOBS = { concurrency: 100, flag: '--min-semi-space-size=8', tunedByUser: /semi[-_]space|heap[-_]size/ };

let cpus: number | undefined;

interface Pool {
  workers: number;
  concurrency?: number;
  /** The user's flags and NODE_OPTIONS. If they set any of ours, they alone count. */
  given: string;
}

export function v8Flags({ workers, concurrency = 1, given }: Pool, cores = (cpus ??= usableCpus())): V8Flags {
  const threads = Math.max(1, Math.floor(cores / workers));
  if (threads >= DEFAULT_THREADS || TUNED_BY_USER.test(given)) return { atStart: [] };
  const forHeavyJobs = threads === 1 ? laterOptimization(parseInt(process.versions.node)) : undefined;
  const atStart = [`--v8-pool-size=${threads}`];
  if (concurrency >= MANY_JOBS.concurrency && !MANY_JOBS.tunedByUser.test(given)) atStart.push(MANY_JOBS.flag);
  return { atStart, forHeavyJobs };
}
