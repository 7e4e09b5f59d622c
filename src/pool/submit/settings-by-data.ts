// Runs in the boss: the options of `map()` that are functions of the data.
import type { JobError } from '../../core/result.js';
import { needsOf, textOf } from '../incremental/options.js';
import { valueFor } from '../limits/job-values.js';
import { JOB_RULES } from '../options.js';
import type { Executor, JobSettings, PoolJob } from '../queue/job.js';
import type { JobOptions, MapOptions } from '../types.js';

const BY_DATA = ['identity', 'key', 'priority', 'reads', 'writes', 'revision'] as const;
/** These let an executor refuse an option at once. */
const STAND_INS: JobOptions = { key: '', priority: 0, reads: [], writes: [] };

type Name = (typeof BY_DATA)[number];

const functionsIn = (options: MapOptions): Name[] => BY_DATA.filter((name) => typeof options[name] === 'function');

/** The options that all jobs share. */
export const fixedOptionsOf = (options: MapOptions): JobOptions =>
  ({ ...options, ...Object.fromEntries(functionsIn(options).map((name) => [name, STAND_INS[name]])) }) as JobOptions;

type Values = Pick<JobOptions, Name>;

export class SettingsByData {
  /** Undefined if no option is a function. The `executor` may refuse a job's values. */
  static of(common: JobSettings, options: MapOptions, executor?: Executor): SettingsByData | undefined {
    return functionsIn(options).length > 0 ? new SettingsByData(common, { ...options }, executor) : undefined;
  }

  private constructor(
    private readonly common: JobSettings,
    private readonly options: MapOptions,
    private readonly executor: Executor | undefined,
  ) {}

  /**
   * Calls `create` with the job's identity, which decides its id, and then gives the job its own settings. If a function
   * fails, so does the job.
   */
  create<Job extends PoolJob>(data: unknown, create: (settings: JobSettings) => Job): Job {
    const own = { ...this.common };
    let identityError: Error | undefined;
    try {
      own.identity = textOf(this.#valueOf('identity', data, undefined));
    } catch (error) {
      identityError = error as Error;
    }
    const job = create(own);
    if (identityError) job.markFailed(identityError);
    if (job.forcedError) return job;
    try {
      own.key = this.#valueOf('key', data, job.id) ?? own.key;
      own.priority = this.#valueOf('priority', data, job.id) ?? own.priority;
      own.needs = needsOf(this.#valueOf('reads', data, job.id), this.#valueOf('writes', data, job.id));
      own.revision = textOf(this.#valueOf('revision', data, job.id));
      this.executor?.checkSettings?.(own);
    } catch (error) {
      job.markFailed(error as JobError);
    }
    return job;
  }

  #valueOf<Own extends Name>(name: Own, data: unknown, id: number | undefined): Values[Own] {
    const given: unknown = this.options[name];
    if (typeof given !== 'function') return given as Values[Own];
    return valueFor(id, `\`${name}\``, JOB_RULES[name], () => (given as (data: unknown) => Values[Own])(data));
  }
}
