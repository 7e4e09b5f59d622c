// `--halt`: ends a run once enough jobs have failed, succeeded or ended.
import { InvalidArgumentError } from 'commander';
import type { JobResult } from '../core/result.js';
import { formatCount, plural } from '../util/text.js';

export interface HaltRule {
  /** `soon` lets running jobs finish, and `now` aborts them. */
  when: 'now' | 'soon';
  counts: 'fail' | 'success' | 'done';
  amount: number;
  /** Whether `amount` is a percentage of all jobs. */
  percent: boolean;
}

/** GNU parallel's short forms. */
const SHORT_FORMS = new Map([
  ['0', 'never'],
  ['1', 'soon,fail=1'],
  ['2', 'now,fail=1'],
  ['-1', 'soon,success=1'],
  ['-2', 'now,success=1'],
]);

export function parseHalt(text: string): HaltRule | false {
  const long = SHORT_FORMS.get(text) ?? text.replace(/^\d+%$/, 'soon,fail=$&');
  if (long === 'never') return false;
  const [, when, counts, digits] = /^(now|soon),(fail|success|done)=(\d{1,15}|[\d.]+%)$/.exec(long) ?? [];
  const [amount, percent] = [Number(digits?.replace('%', '')), long.endsWith('%')];
  if (amount > 0 && (!percent || amount <= 100)) return { when, counts, amount, percent } as HaltRule;
  throw new InvalidArgumentError('Give now or soon, then fail, success or done: now,fail=1 or soon,success=10%.');
}

export class Halt {
  /** Why the run has stopped, as the start of a sentence. */
  reason: string | undefined;
  readonly rule: HaltRule;
  readonly #total: () => number | undefined;
  readonly #stop: () => void;
  #count = 0;

  constructor(rule: HaltRule, total: () => number | undefined, stop: () => void) {
    this.rule = rule;
    this.#total = total;
    this.#stop = stop;
  }

  /** Whether the run has succeeded, even if jobs have failed. */
  get succeeded(): boolean {
    return this.reason !== undefined && this.rule.counts === 'success';
  }

  /** Whether this job failed only because `now` aborted it. */
  hasAborted({ error }: JobResult): boolean {
    return this.reason !== undefined && this.rule.when === 'now' && error?.code === 'ERR_JOB_ABORTED';
  }

  count({ status, resumed }: JobResult): void {
    if (status === 'skipped' || (resumed && status === 'failed') || this.reason !== undefined) return;
    if (this.rule.counts === 'done' || (this.rule.counts === 'fail') === (status === 'failed')) this.#count++;
    this.check();
  }

  /** Stops the run if the limit is reached. A percentage cannot be reached before the total is known. */
  check(): void {
    const { counts, amount, percent } = this.rule;
    const [count, total] = [this.#count, this.#total() ?? Infinity];
    if (this.reason !== undefined || count === 0 || (percent ? count * 100 < amount * total : count < amount)) return;
    const jobs = percent ? `${formatCount(count)} of ${plural(total, 'job')}` : plural(count, 'job');
    this.reason = `Stopped by --halt after ${jobs} ${{ fail: 'failed', success: 'succeeded', done: 'ended' }[counts]}`;
    this.#stop();
  }
}
