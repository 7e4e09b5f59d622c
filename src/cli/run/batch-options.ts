// Turns the flags of `bosswork run` into the options of a batch.
import type { BatchOptions, InputOptions } from '../../batch/options.js';
import { orOff } from '../../core/checks.js';
import { UsageError } from '../../core/errors.js';
import { screen } from '../../os/screen.js';
import { LIMIT_FLAGS, templateOptionsOf } from '../limit-flags.js';
import { poolOptionsOf } from '../pool-flags.js';
import { hasQueueFlags, queueOptionsOf } from '../queue-flags.js';
import { firstGiven, type RunFlags } from './flags.js';
import type { Invocation } from './invocation.js';
import { revisionsOf } from './journal-flags.js';
import { OTHER_SEPARATOR } from './other-flags.js';

/** GNU parallel and xargs split their input into values at `--delimiter`. Here, such input is a header with no rows. */
const NO_ROWS = `--delimiter separates the cells of a table, and this one has no rows. ${OTHER_SEPARATOR}`;

const DEFAULT_PROGRESS_INTERVAL = 60_000;

const NODE_FLAGS = [
  ...['worker', 'commands', 'command', 'shell', 'workerData', 'workers', 'rate'],
  ...['jobsPerWorker', 'maxWorkerMemory', 'memoryLimit', 'spawnInterval', 'killTimeout'],
  ...['concurrency', 'maxRetryDelay', 'retryJitter', 'memfree'],
  ...LIMIT_FLAGS,
] as (keyof RunFlags)[];

/** `$BOSSWORK_QUEUE` applies only without --worker and --command. Throws if a queue is combined with worker flags. */
function queueOf(flags: RunFlags): BatchOptions['queue'] {
  const { worker, command } = flags;
  if (!hasQueueFlags(flags) && ((worker ?? command) !== undefined || !process.env.BOSSWORK_QUEUE)) return undefined;
  const queue = queueOptionsOf('run', flags);
  const local = firstGiven(flags, ['maxArgs', 'X', 'block']);
  if (local) throw new UsageError(`${local} does not work with a queue. For several records per job, use --chunk N.`);
  const given = flags.killDetached ? firstGiven(flags, NODE_FLAGS) : '--no-kill-detached';
  if (given)
    throw new UsageError(
      `${given} does not work with a queue: it belongs to the nodes, so give it to \`bosswork work\`.`,
    );
  return queue;
}

function inputOptionsOf({ files, sources, flags }: Invocation): InputOptions {
  const { format, delimiter, encoding, header, quote, escape, skip, sheet, pick, trim, chunk } = flags;
  const table = { delimiter, header, headerRows: flags.headerRows, quote, escape };
  const read = { format, encoding, ...table, skip, sheet, pick, trim, null: flags.null, chunk };
  const { colsep, block, maxArgs, X: fillsCommands = false } = flags;
  const warningIfEmpty = delimiter !== undefined && header === undefined && format === undefined ? NO_ROWS : undefined;
  return { files, sources, read, colsep, block, maxArgs, fillsCommands, warningIfEmpty };
}

/** `isTyped` is whether the jobs come from the terminal. */
export function batchOptionsOf(invocation: Invocation, isTyped: boolean): BatchOptions {
  const { flags, words } = invocation;
  const { command, shell, worker, handler, memfree, ordered = false, quiet = false, logFile } = flags;
  const { timeout, retries, retryDelay, stopOnError, maxFailures, shutdownTimeout } = flags;
  const { journal, journalData, skipFailed, acceptChange } = flags;
  const { backOffStatus, reads, writes, identity, redo } = flags;
  const revisions = revisionsOf(flags);
  const queue = queueOf(flags);
  const logsOnly = flags.logFormat === 'json' && logFile === undefined;
  const wantsProgress = flags.progress && !quiet;
  const showsProgress = screen.isTerminal && wantsProgress && flags.workers !== 0 && !isTyped;
  const interval = flags.progressInterval ?? (screen.isTerminal ? Infinity : DEFAULT_PROGRESS_INTERVAL);
  return {
    ...{ queue, handler, memfree, ordered, quiet, logsOnly, logFile, redo },
    input: inputOptionsOf(invocation),
    command:
      command === undefined ? undefined : { text: command, words, runsInput: flags.commands, shell, backOffStatus },
    templates: { ...templateOptionsOf(flags), reads, writes, identity, revision: revisions.ofJob },
    pool: {
      ...(queue ? { timeout, retries, retryDelay, shutdownTimeout } : { ...poolOptionsOf(flags), worker }),
      ...{ stopOnError, maxFailures, journal, journalData, skipFailed, acceptChange, revision: revisions.ofPool },
    },
    halt: flags.halt || undefined,
    results: flags,
    logsEnd: logsOnly || logFile !== undefined,
    showsProgress,
    progressInterval: wantsProgress && !showsProgress ? orOff(interval) : Infinity,
  };
}
