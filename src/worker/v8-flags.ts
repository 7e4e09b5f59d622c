// Runs in the worker: applies the V8 settings that the boss has chosen.
import type { OptimizationFlags } from '../wire/messages.js';

/** Microseconds of CPU time. Jobs that use less on average run little code, and are faster with V8's defaults. */
const HEAVY_JOB = 2000;

/** Or `fork()` would pass them on to a job's own children. */
export function hideFlags(added: string[]): void {
  process.execArgv = process.execArgv.filter((flag) => !added.includes(flag));
}

/** Has V8 optimize later while jobs are heavy, as the first is assumed to be. */
export class V8Tuner {
  #flags: OptimizationFlags | undefined;
  #atFirstJob: NodeJS.CpuUsage | undefined;
  #nextCheck = 0;
  #isLater = false;

  use(flags: OptimizationFlags): void {
    this.#flags = flags;
    this.#nextCheck = 0;
  }

  /** `sent` is how many jobs came before this lease. */
  onLease(sent: number): void {
    if (sent < this.#nextCheck) return;
    this.#nextCheck = sent * 1.5;
    const { user } = process.cpuUsage((this.#atFirstJob ??= process.cpuUsage()));
    const isHeavy = user >= sent * HEAVY_JOB;
    if (!this.#flags || isHeavy === this.#isLater) return;
    this.#isLater = isHeavy;
    const v8 = process.getBuiltinModule('node:v8');
    for (const flag of isHeavy ? this.#flags.later : this.#flags.defaults) v8.setFlagsFromString(flag);
  }
}
