// Runs in the boss: a `key` or `priority` of `map()` that is a function of the data.
import type { JobError } from '../../core/result.js';
import { valueFor } from '../limits/job-values.js';
import { JOB_RULES } from '../options.js';
import type { JobSettings, PoolJob } from '../queue/job.js';
import type { MapOptions } from '../types.js';

/** Gives a job its own settings. If a function fails, so does the job. */
export type SettingsFor = (job: PoolJob, data: unknown) => void;

/** Undefined if neither is a function. */
export function settingsByData(
  common: JobSettings,
  key: MapOptions['key'],
  priority: MapOptions['priority'],
): SettingsFor | undefined {
  if (typeof key !== 'function' && typeof priority !== 'function') return undefined;
  return (job, data) => {
    const own = { ...common };
    try {
      if (typeof key === 'function') own.key = valueFor(job.id, '`key`', JOB_RULES.key, () => key(data));
      if (typeof priority === 'function')
        own.priority = valueFor(job.id, '`priority`', JOB_RULES.priority, () => priority(data));
      job.settings = own;
    } catch (error) {
      job.markFailed(error as JobError);
    }
  };
}
