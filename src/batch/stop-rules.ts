// The rules that end a batch early. A new one joins `stopRulesOf`, and a new count for `--halt` joins `HALT_COUNTS`.
import type { JobResult } from '../core/result.js';
import { formatCount, plural } from '../util/text.js';
import type { BatchOptions, HaltOptions } from './options.js';

export interface StopRule {
  when: HaltOptions['when'];
  /** Whether a batch that it stops has succeeded, even if jobs have failed. */
  meansSuccess?: boolean;
  /** Whether the input is to be counted ahead for it. */
  needsTotal?: boolean;
  /** Sees each job that has ended, except for the failures of earlier runs. */
  count(record: JobResult): void;
  /** Once the batch must stop: why, as the start of a sentence. `total` is Infinity until it is known. */
  reason(total: number): string | undefined;
}

export const HALT_COUNTS: Record<string, { verb: string; includes(record: JobResult): boolean }> = {
  fail: { verb: 'failed', includes: ({ status }) => status === 'failed' },
  success: { verb: 'succeeded', includes: ({ status }) => status === 'done' },
  done: { verb: 'ended', includes: () => true },
};

function haltRule({ when, counts, amount, percent }: HaltOptions): StopRule {
  let count = 0;
  return {
    when,
    meansSuccess: counts === 'success',
    needsTotal: percent,
    count(record) {
      if (HALT_COUNTS[counts].includes(record)) count++;
    },
    reason(total) {
      if (count === 0 || (percent ? count * 100 < amount * total : count < amount)) return undefined;
      const jobs = percent ? `${formatCount(count)} of ${plural(total, 'job')}` : plural(count, 'job');
      return `Stopped by --halt after ${jobs} ${HALT_COUNTS[counts].verb}`;
    },
  };
}

export const stopRulesOf = ({ halt }: BatchOptions): StopRule[] => (halt ? [haltRule(halt)] : []);
