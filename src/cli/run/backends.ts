// What runs the jobs of `bosswork run`: this machine's workers, or a queue.
import { UsageError } from '../../core/errors.js';
import type { Logger } from '../../log/logger.js';
import { createLocalPool } from '../../pool/pool.js';
import type { PoolCore } from '../../pool/pool-core.js';
import type { Activity } from '../../pool/stats.js';
import type { CoreOptions } from '../../pool/types.js';
import { Reporter } from '../../process/reporter.js';
import { createRemotePool } from '../../remote/producer/remote-pool.js';
import { moduleWorkers } from '../local-pool.js';
import { poolOptionsOf } from '../pool-flags.js';
import { queueOptionsOf } from '../queue-flags.js';
import type { Commands } from './commands.js';
import type { RunFlags } from './flags.js';

const OF_NODES = [
  ...['worker', 'command', 'shell', 'workerData', 'workers', 'rate'],
  ...['jobsPerWorker', 'maxWorkerMemory', 'spawnInterval', 'killTimeout'],
] as (keyof RunFlags)[];

export interface Backend {
  core: PoolCore;
  activity(): Activity[];
  suspend(during: () => void): void;
}

interface Parts {
  flags: RunFlags;
  commands: Commands;
  logger: Logger;
  showsProgress: boolean;
}

/** The environment's queue is used only by a run that names nothing else to run its jobs. Throws on a mix of both. */
export function usesQueue(flags: RunFlags): boolean {
  const { queue, queueName, worker, command } = flags;
  if ((queue ?? queueName) === undefined && ((worker ?? command) !== undefined || !process.env.BOSSWORK_QUEUE))
    return false;
  queueOptionsOf('run', flags);
  const given = flags.killDetached ? OF_NODES.find((each) => flags[each] !== undefined) : 'noKillDetached';
  const name = given?.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
  if (name)
    throw new UsageError(
      `--${name} does not work with a queue: it belongs to the nodes, so give it to \`bosswork work\`.`,
    );
  return true;
}

export function localBackend({ flags, commands, logger, showsProgress }: Parts, intakeOptions: CoreOptions): Backend {
  const options = { ...poolOptionsOf(flags), ...intakeOptions, worker: flags.worker ?? '' };
  const kind = commands.factory ?? moduleWorkers(options, flags.handler ?? 'default', showsProgress);
  const { core, dispatcher } = createLocalPool(options, kind, new Reporter(logger));
  if (commands.factory) core.resumeOnlyIf((value) => commands.isWhole(value));
  return { core, activity: () => dispatcher.activity(), suspend: (during) => void dispatcher.suspend(during) };
}

export function remoteBackend({ flags, commands, logger, showsProgress }: Parts, intakeOptions: CoreOptions): Backend {
  const { timeout, retries, retryDelay } = flags;
  const onProgress = showsProgress ? intakeOptions.onProgress : undefined;
  const options = {
    ...intakeOptions,
    ...queueOptionsOf('run', flags),
    timeout,
    retries,
    retryDelay,
    logger,
    onProgress,
  };
  const { core, producer } = createRemotePool(options, commands.shape);
  return { core, activity: () => producer.activity(), suspend: (during) => during() };
}
