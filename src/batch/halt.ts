// Applies a batch's stop rules to its records, and keeps the first reason to stop.
import type { JobResult } from '../core/result.js';
import type { StopRule } from './stop-rules.js';

export class Halt {
  /** The rule that has stopped the run, and why. */
  stopped: { rule: StopRule; reason: string } | undefined;
  readonly rules: StopRule[];
  readonly #total: () => number | undefined;
  readonly #stop: (rule: StopRule) => void;

  constructor(rules: StopRule[], total: () => number | undefined, stop: (rule: StopRule) => void) {
    this.rules = rules;
    this.#total = total;
    this.#stop = stop;
  }

  /** Whether this job failed only because a rule aborted it. */
  hasAborted({ error }: JobResult): boolean {
    return this.stopped?.rule.when === 'now' && error?.code === 'ERR_JOB_ABORTED';
  }

  count(record: JobResult): void {
    if (this.rules.length === 0 || record.status === 'skipped' || (record.resumed && record.error)) return;
    for (const rule of this.rules) rule.count(record);
    this.check();
  }

  check(): void {
    if (this.stopped) return;
    for (const rule of this.rules) {
      const reason = rule.reason(this.#total() ?? Infinity);
      if (reason === undefined) continue;
      this.stopped = { rule, reason };
      return this.#stop(rule);
    }
  }
}
