// Runs in the boss: the options of a pool, with their validation and defaults.
/* eslint-disable @typescript-eslint/no-explicit-any -- types are opt-in, so the defaults must accept anything */
import * as is from '../core/checks.js';
import { optionOrFlag } from '../core/option-names.js';
import { JOURNAL_DATA } from '../journal/settings.js';
import type { JobError } from '../core/result.js';
import type { Logger } from '../log/logger.js';
import { usableCpus } from '../os/cpus.js';
import { checkMeasurable } from '../os/posix/resident-memory.js';
import { checkSupported } from '../os/system.js';
import type { PoolExtensions } from './extensions.js';
import { AFTER, IDENTITY, PATHS, REVISION } from './incremental/options.js';
import { type AdmissionSettings, DEFAULT_BACK_OFF_TIMEOUT, type Limit, LIMITS_RULE } from './limits/options.js';
import type { RetrySettings } from './queue/retry-policy.js';
import type { CoreOptions, DataOf, FailedJobOf, HandlerName, ValueOf, WorkerDataOf } from './types.js';

/** Options that concern the workers of this machine. */
export interface WorkerOptions<Callbacks = any, Module = any> {
  /** The most workers that run jobs at once. 0 runs handlers in the boss. Default: the usable CPUs. */
  workers?: number;
  /** This many workers start with the pool's first use, and outlast `idleTimeout`. Default: 0. */
  minWorkers?: number;
  /** The most jobs that each worker runs at once, for jobs that mostly wait. Default: 1. */
  concurrency?: number;
  /** Replaces a worker after exactly this many jobs, failed ones included. Default: off. */
  jobsPerWorker?: number;
  /** Replaces a worker, between jobs, once its RSS passes this many bytes. Default: off. */
  maxWorkerMemory?: number;
  /**
   * Kills a worker that uses more bytes of resident memory than this, together with the processes that it has started.
   * Its attempt fails with `ERR_JOB_MEMORY`. Not on Windows. Default: off.
   */
  memoryLimit?: number;
  /** Milliseconds between `job.signal` firing and the kill of the worker. Default: 1,000. */
  killTimeout?: number;
  /** Milliseconds before the first retry, with exponential backoff up to `maxRetryDelay`. Default: 100. */
  retryDelay?: number;
  /** The longest backoff before a retry, in milliseconds. Default: 60,000. */
  maxRetryDelay?: number;
  /** From 0 to 1: the largest share of a retry's delay that is changed at random. Default: 0. */
  retryJitter?: number;
  /** Runs in the boss before each retry. If it gives false, the job fails with that error. A throw stops the run. */
  shouldRetry?: (error: JobError, job: FailedJobOf<Module, HandlerName<Module>>) => boolean | PromiseLike<boolean>;
  /** An attempt starts when each of these has room for its cost. Default: none. */
  limits?: Limit<DataOf<Module, HandlerName<Module>>, ValueOf<Module, HandlerName<Module>>>[];
  /** At most `count` starts in any `interval` milliseconds: short for one of the `limits`. Default: off. */
  rateLimit?: { count: number; interval: number };
  /** `job.backOff()` pauses only the jobs with the same value, such as a host. Default: it pauses all. */
  backOffPer?: (data: DataOf<Module, HandlerName<Module>>) => string | number;
  /** Milliseconds of backing off after which jobs fail with `ERR_BACK_OFF_TIMEOUT`. Default: 900,000. */
  backOffTimeout?: number;
  /** The functions that `job.call` runs in the boss. */
  callbacks?: 0 extends 1 & Callbacks ? Record<string, (...args: any[]) => unknown> : Callbacks;
  /** Milliseconds for loading the module and running `setup`. Default: 30,000. */
  startTimeout?: number;
  /** Least milliseconds between two worker starts. Default: off. */
  spawnInterval?: number;
  /** Ends a worker that has been idle for this many milliseconds. Default: off. */
  idleTimeout?: number;
  /** Copied to each worker, for `setup` and `job.workerData`. */
  workerData?: WorkerDataOf<Module>;
  /** Added to the boss's environment. `undefined` removes a variable. */
  env?: Record<string, string | undefined>;
  /** The workers' working directory, where `reads` and `writes` start too. Default: the boss's when the pool is made. */
  cwd?: string;
  /** Node flags for the workers, after those that they inherit from the boss. */
  execArgv?: string[];
  /** The workers' `process.argv`, from index 2. Default: the boss's if the worker is its main script, otherwise none. */
  argv?: string[];
  /** Whether killing a worker also kills the processes that it started in other sessions. Default: true. */
  killDetached?: boolean;
  /** A pino logger. Default: silent. */
  logger?: Logger;
}

/** Options of a pool. Durations are milliseconds, and `Infinity` turns a limit off. */
export interface PoolOptions<Module = any, Callbacks = any>
  extends CoreOptions<Module>, WorkerOptions<Callbacks, Module> {
  /** The worker module: a path from the working directory, or a `file:` URL. */
  worker: string | URL;
  /**
   * How many jobs of `exec()` and `stream()` may wait, beyond `workers` × `concurrency`. A further call rejects with
   * `ERR_QUEUE_FULL`. With 0, none may wait. Default: no limit.
   */
  maxQueue?: number;
}

export const DEFAULT_SHUTDOWN_TIMEOUT = 60_000;

const isFinitePositive = (value: unknown): boolean => Number.isFinite(value) && (value as number) >= 0;

const BYTES = is.check('a number of bytes from 0, or Infinity', (value) => is.duration.test(value));

export const CORE_RULES = {
  timeout: is.duration,
  retries: is.limit,
  stopOnError: is.flag,
  maxFailures: is.limit,
  progress: is.flag,
  progressInterval: is.duration,
  onResult: is.callback,
  onProgress: is.callback,
  journal: is.file,
  journalData: is.oneOf(...JOURNAL_DATA),
  skipFailed: is.flag,
  acceptChange: is.flag,
  revision: REVISION,
  signals: is.flag,
  shutdownTimeout: is.duration,
} satisfies Record<keyof CoreOptions, is.Check>;

export const POOL_RULES = {
  worker: is.check('the path or file: URL of a module, since a function cannot cross to another process', (value) =>
    is.file.test(value),
  ),
  ...CORE_RULES,
  workers: is.wholeFrom(0),
  minWorkers: is.wholeFrom(0),
  maxQueue: is.limit,
  concurrency: is.wholeFrom(1),
  jobsPerWorker: is.limit,
  maxWorkerMemory: BYTES,
  memoryLimit: BYTES,
  killTimeout: is.duration,
  retryDelay: is.duration,
  maxRetryDelay: is.duration,
  retryJitter: is.check('a number from 0 to 1', (value) => typeof value === 'number' && value >= 0 && value <= 1),
  shouldRetry: is.callback,
  limits: LIMITS_RULE,
  backOffPer: is.callback,
  backOffTimeout: is.duration,
  rateLimit: is.check(
    '{ count, interval }, with a whole count from 1 and an interval in milliseconds',
    (value) =>
      is.isRecord(value) &&
      Object.keys(value).length === 2 &&
      is.limit.test(value.count) &&
      value.count !== 0 &&
      isFinitePositive(value.interval),
  ),
  callbacks: is.recordOf('an object of functions', (value) => typeof value === 'function'),
  startTimeout: is.duration,
  spawnInterval: is.duration,
  idleTimeout: is.duration,
  workerData: is.anything,
  env: is.recordOf('an object of strings', (value) => value === undefined || typeof value === 'string'),
  cwd: is.text,
  execArgv: is.check('an array of strings', (value) => Array.isArray(value) && value.every((arg) => is.text.test(arg))),
  argv: is.check(
    'an array of strings with no NUL character',
    (value) => Array.isArray(value) && value.every((arg) => typeof arg === 'string' && !arg.includes('\0')),
  ),
  killDetached: is.flag,
  logger: is.check(
    'a pino logger',
    (value) =>
      is.isRecord(value) && ['debug', 'info', 'warn', 'error'].every((level) => is.callback.test(value[level])),
  ),
} satisfies Record<keyof PoolOptions, is.Check>;

export const JOB_RULES = {
  handler: is.text,
  timeout: is.duration,
  retries: is.limit,
  priority: is.check('a number', (value) => typeof value === 'number' && !Number.isNaN(value)),
  key: is.check('a string or a number', (value) => typeof value === 'string' || typeof value === 'number'),
  reads: PATHS,
  writes: PATHS,
  identity: IDENTITY,
  revision: REVISION,
  signal: is.check('an AbortSignal', (value) => is.isRecord(value) && is.callback.test(value.addEventListener)),
  onProgress: is.callback,
  onResult: is.callback,
};

export const ADD_RULES = { ...JOB_RULES, after: AFTER };

const orFunction = (rule: is.Check): is.Check =>
  is.check(`${rule.accepts}, or a function of the data`, (value) => typeof value === 'function' || rule.test(value));

export const MAP_RULES = {
  ...JOB_RULES,
  priority: orFunction(JOB_RULES.priority),
  key: orFunction(JOB_RULES.key),
  reads: orFunction(PATHS),
  writes: orFunction(PATHS),
  identity: orFunction(IDENTITY),
  revision: orFunction(REVISION),
  ordered: is.flag,
};
export const CLOSE_RULES = { timeout: is.duration, force: is.flag };

/** The dispatcher's options, with the defaults filled in. A limit that is off is `Infinity`. */
export interface DispatchSettings extends RetrySettings, AdmissionSettings {
  workers: number;
  minWorkers: number;
  concurrency: number;
  jobsPerWorker: number;
  memoryLimit: number;
  killTimeout: number;
  startTimeout: number;
  shutdownTimeout: number;
  idleTimeout: number;
  spawnInterval: number;
  callbacks: Record<string, (...args: unknown[]) => unknown>;
  exactStarts: boolean;
}

export const maxFailuresOf = ({ stopOnError, maxFailures }: CoreOptions): number =>
  stopOnError ? 1 : is.orOff(maxFailures);

/** Whether a failure may stop a run. */
export const stopsOnError = (options: CoreOptions, { exactStarts = false }: PoolExtensions): boolean =>
  exactStarts || maxFailuresOf(options) < Infinity;

/** Throws if there is a limit that cannot be enforced. */
function memoryLimitOf({ memoryLimit, workers }: WorkerOptions): number {
  const subject = optionOrFlag('The `memoryLimit` option', '--memory-limit');
  const limit = is.orOff(memoryLimit);
  if (limit === Infinity) return limit;
  if (workers === 0) {
    throw new TypeError(
      `${subject} does not work with \`workers: 0\`, which leaves no worker process to end. Use \`workers: 1\`, or set no limit.`,
    );
  }
  checkSupported('memory', subject);
  checkMeasurable(subject);
  return limit;
}

export function dispatchSettings(options: WorkerOptions & CoreOptions, extensions: PoolExtensions): DispatchSettings {
  const { rateLimit, workers, minWorkers = 0 } = options;
  if (workers && minWorkers > workers)
    throw new TypeError(`The \`minWorkers\` option is ${minWorkers}, but \`workers\` allows only ${workers}.`);
  return {
    workers: Math.max(1, workers ?? Math.max(usableCpus(), minWorkers)),
    minWorkers,
    concurrency: options.concurrency ?? 1,
    jobsPerWorker: is.orOff(options.jobsPerWorker),
    memoryLimit: memoryLimitOf(options),
    killTimeout: options.killTimeout ?? 1000,
    startTimeout: options.startTimeout ?? 30_000,
    shutdownTimeout: options.shutdownTimeout ?? DEFAULT_SHUTDOWN_TIMEOUT,
    retryDelay: options.retryDelay ?? 100,
    maxRetryDelay: options.maxRetryDelay,
    retryJitter: options.retryJitter,
    shouldRetry: options.shouldRetry,
    retryHooks: extensions.retryHooks,
    idleTimeout: is.orOff(options.idleTimeout),
    spawnInterval: is.orOff(options.spawnInterval),
    limits: [
      ...(options.limits ?? []),
      ...(extensions.limits ?? []),
      ...(rateLimit?.interval ? [{ ...rateLimit, appliesBackpressure: true }] : []),
    ],
    startConditions: extensions.startConditions ?? [],
    backOffPer: options.backOffPer,
    backOffTimeout: options.backOffTimeout ?? DEFAULT_BACK_OFF_TIMEOUT,
    callbacks: options.callbacks ?? {},
    exactStarts: extensions.exactStarts ?? false,
  };
}
