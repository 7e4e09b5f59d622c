// Runs in the boss: chooses the V8 settings of a worker from the ratio of workers to CPUs. V8's defaults assume that
// there are idle cores for its compiler and collector threads.
import { usableCpus } from '../os/cpus.js';

/** How many such threads Node starts. */
const DEFAULT_THREADS = 4;
const TUNED_BY_USER = /--(v8[-_]pool[-_]size|interrupt[-_]budget|invocation[-_]count)/;

/** A `concurrency` from which a worker is tuned for jobs that mostly wait. */
const MANY_JOBS = 100;

/** The objects of waiting jobs outlive a small young generation, and are copied again and again while V8 grows it. */
const LARGER_YOUNG_GENERATION = { flag: '--min-semi-space-size=8', tunedByUser: /semi[-_]space|heap[-_]size/ };

let cpus: number | undefined;

interface Pool {
  workers: number;
  concurrency?: number;
  /** The user's flags and NODE_OPTIONS. If they set any of ours, they alone count. */
  given: string;
}

interface V8Flags {
  /** On the command line. */
  atStart: string[];
  optimizesLater?: boolean;
}

export function v8Flags({ workers, concurrency = 1, given }: Pool, cores = (cpus ??= usableCpus())): V8Flags {
  const threads = Math.max(1, Math.floor(cores / workers));
  if (threads >= DEFAULT_THREADS || TUNED_BY_USER.test(given)) return { atStart: [] };
  const atStart = [`--v8-pool-size=${threads}`];
  const { flag, tunedByUser } = LARGER_YOUNG_GENERATION;
  if (concurrency >= MANY_JOBS && !tunedByUser.test(given)) atStart.push(flag);
  return { atStart, optimizesLater: threads === 1 && concurrency < MANY_JOBS };
}
