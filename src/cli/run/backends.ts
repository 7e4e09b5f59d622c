// What runs the jobs of `bosswork run`: this machine's workers, or a queue.
import { UsageError } from '../../errors.js';
import type { Logger } from '../../log/logger.js';
import { assemble } from '../../pool/assemble.js';
import type { Intake } from '../../pool/intake.js';
import type { Activity } from '../../pool/stats.js';
import type { IntakeOptions } from '../../pool/types.js';
import { Reporter } from '../../process/reporter.js';
import { assembleRemote } from '../../remote/remote-pool.js';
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
  intake: Intake;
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

export function localBackend({ flags, commands, logger, showsProgress }: Parts, intakeOptions: IntakeOptions): Backend {
  const options = { ...poolOptionsOf(flags), ...intakeOptions, worker: flags.worker ?? '' };
  const kind = commands.kind ?? moduleWorkers(options, flags.handler ?? 'default', showsProgress);
  const { intake, dispatcher } = assemble(options, kind, new Reporter(logger));
  if (commands.kind) intake.resumeOnlyIf((value) => commands.isWhole(value));
  return { intake, activity: () => dispatcher.activity(), suspend: (during) => void dispatcher.suspend(during) };
}

export function remoteBackend(
  { flags, commands, logger, showsProgress }: Parts,
  intakeOptions: IntakeOptions,
): Backend {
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
  const { intake, submitter } = assembleRemote(options, commands.shape);
  return { intake, activity: () => submitter.activity(), suspend: (during) => during() };
}
