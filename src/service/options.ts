/* eslint-disable @typescript-eslint/no-explicit-any -- types are opt-in, so the defaults must accept anything */
import * as is from '../core/checks.js';
import { LOG_FORMATS, LOG_LEVELS, type LogFormat, type LogLevel } from '../log/logger.js';
import { usableCpus } from '../os/cpus.js';
import { DEFAULT_SHUTDOWN_TIMEOUT, POOL_RULES, type WorkerOptions } from '../pool/options.js';
import { SIGNALS_RULE } from './control/signal-actions.js';

type SharedWithPool = 'workerData' | 'env' | 'cwd' | 'execArgv' | 'logger';

/** Options of `serve()`, and what a config file holds. Durations are milliseconds. */
export interface ServeOptions<Callbacks = any> extends Pick<WorkerOptions<Callbacks>, SharedWithPool | 'callbacks'> {
  /** A server that calls `listen()`, or a module with a default function `(worker) => Promise`. */
  worker?: string | URL;
  /** How many workers are kept running. 0 runs the module in the boss. Default: the usable CPUs. */
  workers?: number;
  /**
   * A YAML, JSON or module file with more options. It is read again on a reload or restart. Options given here override
   * it.
   */
  config?: string | URL;
  /** The workers' `process.argv`, from index 2. */
  argv?: string[];
  /** Files of variables for the workers, read again for each generation. `env` and the real environment override them. */
  envFile?: string | string[];
  /** The name of a variable that gets each worker's number, from 0, such as pm2's `NODE_APP_INSTANCE`. */
  instanceVar?: string;
  /**
   * A path such as `/health`, or a URL that also names the port. A worker is ready, and gets clients' requests, only
   * once it has answered it with 2xx.
   */
  readyUrl?: string;
  /** A worker is ready, and gets clients' requests, only once it has called `process.send('ready')`. */
  waitReady?: boolean;
  /**
   * Milliseconds that a restart keeps the old workers in reserve. They serve again if a new one crashes meanwhile.
   * Default: both generations serve for 250 ms.
   */
  minUptime?: number;
  /** A file that holds the service's pid while it runs. */
  pidFile?: string;
  /** The path of the socket for `bosswork ctl`. Default: the `pidFile` with `.sock` added, if there is one. */
  control?: string;
  /** The prefix of the process titles. */
  name?: string;
  /** The user that workers run as. The boss, which binds the ports, must be root. */
  user?: string | number;
  /** The group that workers run as. Default: that of `user`. */
  group?: string | number;
  /** The umask of the boss and the workers, such as `0o027` or `'027'`. */
  umask?: string | number;
  /** The file that receives the log and the workers' output. */
  logFile?: string;
  /** Bytes at which the log file is rotated. 0 turns that off. Default: 1 MiB. */
  logRotateSize?: number;
  /** How many rotated files are kept. Default: 5. */
  logRotateCount?: number;
  /** Default: `info`. With no log option at all, `serve()` logs nothing. */
  logLevel?: LogLevel;
  /** Default: `json` in a file, and `pretty` on stderr. */
  logFormat?: LogFormat;
  /** The same as `logLevel: 'error'`. */
  quiet?: boolean;
  /** The same as `logLevel: 'debug'`. */
  verbose?: boolean;
  /** Milliseconds between two worker starts and between two stops, with ±20% jitter. Default: off. */
  spawnInterval?: number;
  /** Milliseconds before a crashed worker is replaced, with exponential backoff on repeated crashes. Default: 1,000. */
  respawnDelay?: number;
  /**
   * Health check: milliseconds that a worker's event loop may be blocked before it is killed. 0 turns that off.
   * Default: 180,000.
   */
  heartbeatTimeout?: number;
  /** Milliseconds for loading the module, `setup` and listening. Default: 30,000. */
  startTimeout?: number;
  /** Milliseconds that a worker gets for a graceful shutdown before it is killed. Default: 60,000. */
  shutdownTimeout?: number;
  /** Replaces a worker gracefully once its RSS passes this many bytes. Default: off. */
  maxWorkerMemory?: number;
  /**
   * Actions for signals, such as `{ HUP: 'reload' }`, which override the defaults. `false` installs no signal handlers.
   */
  signals?: boolean | Record<string, string>;
  /** Runs in the boss before the first worker starts. */
  beforeRun?: () => unknown;
  /** Runs in the boss before each worker starts. */
  beforeSpawn?: (worker: { slot: number; generation: number }) => unknown;
  /** Runs in the boss after the last worker has exited. */
  afterRun?: (end: { killed: number }) => unknown;
}

/** The options of `bosswork serve`, which can also run as a daemon. */
export type CommandOptions = ServeOptions & { daemon?: boolean };

/** The options that were given directly. `linkedCwd` is the working directory, if it was reached through a symlink. */
export type Overrides = CommandOptions & { linkedCwd?: string };

export const READY_URL = is.check(
  "a path such as '/health', or an http: or https: URL",
  (value) =>
    typeof value === 'string' && (value.startsWith('/') || (/^https?:\/\//.test(value) && URL.canParse(value))),
);

export const VARIABLE_NAME = is.check(
  "a variable's name, such as 'NODE_APP_INSTANCE'",
  (value) => typeof value === 'string' && /^[A-Za-z_]\w*$/.test(value),
);

const nameOrId = is.check('a name or a number', (value) => is.text.test(value) || is.wholeFrom(0).test(value));

export const UMASK = is.check("an octal mask such as '027'", (value) =>
  typeof value === 'string' ? /^0?[0-7]{1,3}$/.test(value) : is.wholeFrom(0).test(value) && (value as number) <= 0o777,
);

const { worker, workers, workerData, env, cwd, execArgv, logger, callbacks, maxWorkerMemory } = POOL_RULES;

export const SERVE_RULES = {
  ...{ worker, workers, workerData, env, cwd, execArgv, logger, callbacks, maxWorkerMemory },
  config: is.file,
  argv: POOL_RULES.argv,
  envFile: is.check('a path, or an array of paths', (value) => [value].flat().every((path) => is.text.test(path))),
  instanceVar: VARIABLE_NAME,
  readyUrl: READY_URL,
  waitReady: is.flag,
  minUptime: is.check('a finite number of milliseconds', (value) => is.duration.test(value) && value !== Infinity),
  daemon: is.flag,
  pidFile: is.text,
  control: is.text,
  name: is.text,
  user: nameOrId,
  group: nameOrId,
  umask: UMASK,
  logFile: is.text,
  logRotateSize: maxWorkerMemory,
  logRotateCount: is.wholeFrom(0),
  logLevel: is.oneOf(...LOG_LEVELS),
  logFormat: is.oneOf(...LOG_FORMATS),
  quiet: is.flag,
  verbose: is.flag,
  spawnInterval: is.duration,
  respawnDelay: is.duration,
  heartbeatTimeout: is.duration,
  startTimeout: is.duration,
  shutdownTimeout: is.duration,
  signals: SIGNALS_RULE,
  beforeRun: is.callback,
  beforeSpawn: is.callback,
  afterRun: is.callback,
} satisfies Record<keyof CommandOptions, is.Check>;

type Defaulted =
  'workers' | 'respawnDelay' | 'heartbeatTimeout' | 'startTimeout' | 'shutdownTimeout' | 'maxWorkerMemory';

/** The options with the defaults filled in. A limit that is off is `Infinity`. */
export type Settings = Overrides & Record<Defaulted, number> & { worker: string };

export function withDefaults(options: Overrides & { worker: string }): Settings {
  return {
    ...options,
    workers: options.workers ?? usableCpus(),
    spawnInterval: options.spawnInterval === Infinity ? undefined : options.spawnInterval,
    respawnDelay: options.respawnDelay ?? 1000,
    heartbeatTimeout: is.orOff(options.heartbeatTimeout ?? 180_000),
    startTimeout: options.startTimeout ?? 30_000,
    shutdownTimeout: options.shutdownTimeout ?? DEFAULT_SHUTDOWN_TIMEOUT,
    maxWorkerMemory: is.orOff(options.maxWorkerMemory),
  };
}
