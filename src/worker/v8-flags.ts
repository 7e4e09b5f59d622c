// Runs in the worker: applies the V8 settings that the boss has chosen.
import type { V8Flags } from '../wire/messages.js';

/** Microseconds of CPU time, in all and for each job, from which jobs count as heavy. */
const HEAVY = { total: 50_000, perJob: 2000 };

export class V8Tuner {
  readonly #onHeavyJobs: () => void;
  #atFirstJob: NodeJS.CpuUsage | undefined;
  #nextCheck = Infinity;

  constructor(onHeavyJobs: () => void) {
    this.#onHeavyJobs = onHeavyJobs;
  }

  start({ atStart, reportsHeavyJobs }: V8Flags): void {
    // Or `fork()` would pass them on to a job's own children.
    process.execArgv = process.execArgv.filter((flag) => !atStart.includes(flag));
    if (reportsHeavyJobs) this.#nextCheck = 0;
  }

  /** `sent` is how many jobs came before this lease. Tiny jobs run little code, and are faster with V8's default. */
  onLease(sent: number): void {
    if (sent < this.#nextCheck) return;
    this.#nextCheck = sent * 1.5;
    const { user } = process.cpuUsage((this.#atFirstJob ??= process.cpuUsage()));
    if (user < Math.max(HEAVY.total, sent * HEAVY.perJob)) return;
    this.#nextCheck = Infinity;
    this.#onHeavyJobs();
  }

  set(flags: string[]): void {
    for (const flag of flags) process.getBuiltinModule('node:v8').setFlagsFromString(flag);
  }
}
