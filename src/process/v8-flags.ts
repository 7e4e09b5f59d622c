// Runs in the boss: chooses the V8 settings of a worker from the ratio of workers to CPUs.
import { usableCpus } from '../os/cpus.js';

/** How many threads Node starts for V8's compiler and collector. */
const DEFAULT_THREADS = 4;

let cpus: number | undefined;

/** `given` is the user's flags and NODE_OPTIONS, which win. */
export function v8Flags(workers: number, given: string, cores = (cpus ??= usableCpus())): string[] {
  const threads = Math.max(1, Math.floor(cores / workers));
  if (threads >= DEFAULT_THREADS || /--v8[-_]pool[-_]size/.test(given)) return [];
  return [`--v8-pool-size=${threads}`];
}
