// The flags that describe a local pool, which `run` and `work` share.
import { type Command, Option } from 'commander';
import { orOff } from '../core/checks.js';
import { UsageError } from '../core/errors.js';
import { missingFile, pathOf } from '../core/files.js';
import { moduleFile } from '../core/module-files.js';
import type { PoolOptions } from '../pool/options.js';
import { addLimitFlags, checkLimitFlags, type LimitFlags } from './limit-flags.js';
import {
  addAlias,
  parseCount,
  parseDuration,
  parseJson,
  parsePositive,
  parseRate,
  parseShare,
  parseSize,
  parseText,
  parseWorkers,
} from './values.js';

/** The flags that have the name and the value of a pool's option. */
const PASSED = [
  'workers',
  'concurrency',
  'timeout',
  'retries',
  'retryDelay',
  'maxRetryDelay',
  'retryJitter',
  'jobsPerWorker',
  'maxWorkerMemory',
  'memoryLimit',
  'spawnInterval',
  'startTimeout',
  'killTimeout',
  'killDetached',
  'shutdownTimeout',
  'backOffTimeout',
] as const;

export interface PoolFlags extends Pick<PoolOptions, (typeof PASSED)[number]>, LimitFlags {
  worker?: string;
  handler?: string;
  command?: string;
  shell?: string;
  killDetached: boolean;
  workerData?: { json: unknown };
  rate?: PoolOptions['rateLimit'];
  memfree?: number;
}

export function addPoolFlags(command: Command): Command {
  const forModules = (option: Option): Option => option.conflicts('command');
  addAlias(command, 'rate-limit', 'rate')
    .optionsGroup('What runs the jobs:')
    .addOption(forModules(new Option('-w, --worker <file>', 'a JavaScript or TypeScript module').argParser(parseText)))
    .addOption(forModules(new Option('--handler <name>', 'a named export of the module').argParser(parseText)))
    .addOption(forModules(new Option('--worker-data <json>', "the module's workerData").argParser(parseJson)))
    .option('-c, --command <template>', 'a shell command per job', parseText)
    .addOption(
      new Option('--shell <path>', 'for --command, such as bash (default: /bin/sh)')
        .argParser(parseText)
        .conflicts('worker'),
    )
    .optionsGroup('Workers and limits:')
    .option('-j, --workers <n>', 'processes: 8, or 50% (default: all CPUs)', parseWorkers)
    .option('--concurrency <n>', 'jobs at once in each worker of a module (default: 1)', parsePositive)
    .option('--timeout <duration>', 'time limit per attempt: 500ms, 30s, 5m', parseDuration)
    .option('--memory-limit <size>', 'kill a worker that uses more, with its children: 2G', parseSize)
    .option('--retries <n>', 'extra attempts after a failure', parseCount)
    .option('--retry-delay <duration>', 'backoff; doubles each retry (default: 100ms)', parseDuration)
    .option('--max-retry-delay <duration>', 'the longest backoff (default: 60s)', parseDuration)
    .option('--retry-jitter <share>', 'vary each delay at random: 0 to 1', parseShare)
    .option('--rate <n/duration>', 'rate limit for job starts: 10/s, 100/5m', parseRate)
    .option('--memfree <size>', 'start no job while less memory is free: 1G', parseSize)
    .option('--jobs-per-worker <n>', 'replace a worker after this many jobs', parseCount)
    .addOption(forModules(new Option('--max-worker-memory <size>', 'or once it is larger: 512M').argParser(parseSize)))
    .option('--spawn-interval <duration>', 'minimum time between worker starts', parseDuration)
    .option('--start-timeout <duration>', 'for loading and setup (default: 30s)', parseDuration)
    .option('--kill-timeout <duration>', 'from an abort to the kill (default: 1s)', parseDuration)
    .option('--no-kill-detached', 'at a kill, spare processes in other sessions')
    .option('--shutdown-timeout <duration>', 'limit for a graceful shutdown (default: 60s)', parseDuration);
  return addLimitFlags(command);
}

/** Throws unless the flags name something that can run jobs. */
export function checkPoolFlags(flags: PoolFlags): void {
  const { worker, command, workers, concurrency, memoryLimit } = flags;
  if (worker === undefined && command === undefined) {
    throw new UsageError("Say what runs the jobs: --worker FILE for a module, or --command 'gzip {}'.");
  }
  if (command !== undefined && concurrency !== undefined) {
    throw new UsageError(
      `--concurrency is for --worker modules. To run ${concurrency} commands at once, use -j ${concurrency}.`,
    );
  }
  if (command !== undefined && workers === 0) {
    throw new UsageError('With --command, -j 0 does not mean unlimited. Give a number, such as -j 100.');
  }
  checkLimitFlags(flags, command !== undefined);
  if (workers === 0 && orOff(memoryLimit) < Infinity) {
    throw new UsageError('--memory-limit does not work with -j 0, which leaves no worker process to end. Use -j 1.');
  }
  if (worker === undefined) return;
  const problem = missingFile(moduleFile(worker.startsWith('file:') ? pathOf(worker) : worker));
  if (problem) throw new UsageError(`Cannot load the worker module: ${problem}`);
}

export function poolOptionsOf(flags: PoolFlags): Omit<PoolOptions, 'worker'> {
  const passed = Object.fromEntries(PASSED.map((name) => [name, flags[name]]));
  return { ...passed, rateLimit: flags.rate, workerData: flags.workerData?.json };
}
