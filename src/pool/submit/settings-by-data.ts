// Runs in the boss: the options of `map()` that are functions of the data.
import type { JobError } from '../../core/result.js';
import { needsOf, textOf } from '../incremental/options.js';
import { valueFor } from '../limits/job-values.js';
import { JOB_RULES } from '../options.js';
import type { JobSettings, PoolJob } from '../queue/job.js';
import type { JobOptions, MapOptions } from '../types.js';

const BY_DATA = ['identity', 'key', 'priority', 'reads', 'writes', 'revision'] as const;
/** These let an executor refuse an option at once. */
const STAND_INS: JobOptions = { key: '', priority: 0, reads: [], writes: [] };

type Name = (typeof BY_DATA)[number];

const functionsIn = (options: MapOptions): Name[] => BY_DATA.filter((name) => typeof options[name] === 'function');

/** The options that all jobs share. */
export const fixedOptionsOf = (options: MapOptions): JobOptions =>
  ({ ...options, ...Object.fromEntries(functionsIn(options).map((name) => [name, STAND_INS[name]])) }) as JobOptions;

export class SettingsByData {
  readonly #names: Name[];

  /** Undefined if no option is a function. */
  static of(common: JobSettings, options: MapOptions): SettingsByData | undefined {
    return functionsIn(options).length > 0 ? new SettingsByData(common, { ...options }) : undefined;
  }

  private constructor(
    private readonly common: JobSettings,
    private readonly options: MapOptions,
  ) {
    this.#names = functionsIn(options);
  }

  /**
   * Calls `create` with the job's identity, which decides its id, and then gives the job its own settings. If a function
   * fails, so does the job.
   */
  create<Job extends PoolJob>(data: unknown, create: (settings: JobSettings) => Job): Job {
    const { common, options } = this;
    const compute = (name: Name): unknown => (options[name] as (data: unknown) => unknown)(data);
    let identity: () => unknown = () => undefined;
    const own = { ...common };
    try {
      const value = typeof options.identity === 'function' ? compute('identity') : undefined;
      if (JOB_RULES.identity.test(value)) own.identity = String(value);
      identity = () => value;
    } catch (error) {
      identity = () => {
        throw error;
      };
    }
    const job = create(own);
    if (job.forcedError) return job;
    try {
      const values = { ...options } as Record<Name, unknown>;
      for (const name of this.#names)
        values[name] = valueFor(
          job.id,
          `\`${name}\``,
          JOB_RULES[name],
          name === 'identity' ? identity : () => compute(name),
        );
      const { key = own.key, priority = own.priority, reads, writes, revision } = values as JobOptions;
      Object.assign(own, { key, priority, needs: needsOf(reads, writes), revision: textOf(revision) });
    } catch (error) {
      job.markFailed(error as JobError);
    }
    return job;
  }
}
