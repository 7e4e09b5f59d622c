// What runs the jobs of `bosswork run`: this machine's workers, or a queue.
import { UsageError } from '../../core/errors.js';
import type { PoolControl, PoolExtensions } from '../../pool/extensions.js';
import { createLocalPool } from '../../pool/pool.js';
import type { PoolCore } from '../../pool/pool-core.js';
import type { CoreOptions } from '../../pool/types.js';
import { Reporter } from '../../process/reporter.js';
import { createRemotePool } from '../../remote/producer/remote-pool.js';
import { moduleWorkers } from '../local-pool.js';
import { memoryLimiter } from '../../batch/memory-limiter.js';
import { poolOptionsOf } from '../pool-flags.js';
import { hasQueueFlags, queueOptionsOf } from '../queue-flags.js';
import type { RunParts } from '../../batch/batch-run.js';
import { firstGiven, type RunFlags } from './flags.js';

const NODE_FLAGS = [
  ...['worker', 'commands', 'command', 'shell', 'workerData', 'workers', 'rate'],
  ...['jobsPerWorker', 'maxWorkerMemory', 'spawnInterval', 'killTimeout'],
  ...['concurrency', 'maxRetryDelay', 'retryJitter', 'memfree'],
] as (keyof RunFlags)[];

export interface Backend {
  core: PoolCore;
  control: PoolControl;
  /** A queue has none. */
  workerReporter?: Reporter;
}

type Parts = Omit<RunParts, 'open'>;

/** `$BOSSWORK_QUEUE` applies only without --worker and --command. Throws if a queue is combined with worker flags. */
export function usesQueue(flags: RunFlags): boolean {
  const { worker, command } = flags;
  if (!hasQueueFlags(flags) && ((worker ?? command) !== undefined || !process.env.BOSSWORK_QUEUE)) return false;
  queueOptionsOf('run', flags);
  const local = firstGiven(flags, ['maxArgs', 'X', 'block']);
  if (local) throw new UsageError(`${local} does not work with a queue. For several records per job, use --chunk N.`);
  const given = flags.killDetached ? firstGiven(flags, NODE_FLAGS) : '--no-kill-detached';
  if (given)
    throw new UsageError(
      `${given} does not work with a queue: it belongs to the nodes, so give it to \`bosswork work\`.`,
    );
  return true;
}

export function localBackend(parts: Parts, coreOptions: CoreOptions, extensions: PoolExtensions): Backend {
  const { flags, commands, logger, reporter, showsProgress } = parts;
  const options = { ...poolOptionsOf(flags), ...coreOptions, worker: flags.worker ?? '' };
  const factory = commands.factory ?? moduleWorkers(options, flags.handler ?? 'default', showsProgress, extensions);
  const owner = 'module' in factory ? { module: factory.module } : { command: factory.journalName };
  const limiters = flags.memfree
    ? [memoryLimiter(flags.memfree, (message) => flags.quiet || reporter.warn(message))]
    : [];
  const workerReporter = new Reporter(logger);
  return { ...createLocalPool(options, factory, owner, workerReporter, { ...extensions, limiters }), workerReporter };
}

export function remoteBackend(
  { flags, commands, logger, showsProgress }: Parts,
  coreOptions: CoreOptions,
  extensions: PoolExtensions,
): Backend {
  const { timeout, retries, retryDelay } = flags;
  const onProgress = showsProgress ? coreOptions.onProgress : undefined;
  const options = {
    ...coreOptions,
    ...queueOptionsOf('run', flags),
    timeout,
    retries,
    retryDelay,
    logger,
    onProgress,
  };
  return createRemotePool(options, extensions, commands.shape);
}
