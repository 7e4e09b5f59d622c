// `bosswork work`.
import { type Command, InvalidArgumentError } from 'commander';
import type { CommandOutcome } from '../commands/result.js';
import { causeLineOf } from '../output/cause-line.js';
import { checkSupported } from '../os/system.js';
import { QueueConsumer } from '../remote/consumer/queue-consumer.js';
import { LOCK_TIMEOUT } from '../remote/consumer/work.js';
import { QueueCommand } from '../commands/run/shell-command.js';
import { ShellFactory } from '../commands/run/shell-factory.js';
import { Spools } from '../commands/run/spools.js';
import { formatCount } from '../util/text.js';
import { moduleWorkers } from '../batch/module-workers.js';
import { JobTemplates } from '../batch/job-templates.js';
import { LIMIT_HELP, templateOptionsOf } from './limit-flags.js';
import { addLogFlags, type LogFlags, loggerFor } from './log-flags.js';
import { freeMemoryCondition } from '../batch/free-memory.js';
import { addPoolFlags, checkPoolFlags, type PoolFlags, poolOptionsOf } from './pool-flags.js';
import { addQueueFlags, type QueueFlags, queueOptionsOf } from './queue-flags.js';
import { activityLines, waitingLines } from '../display/progress.js';
import { screen } from '../os/screen.js';
import { listenForSignals } from '../batch/signals.js';
import { parseDuration } from './values.js';

type WorkFlags = PoolFlags & QueueFlags & LogFlags & { lockTimeout?: number };

const EXAMPLES = `Examples:
  bosswork work --queue redis://host:6379 --queue-name photos -w resize.ts
  bosswork run photos.csv --queue redis://host:6379 --queue-name photos
`;

const NOTES = `
${LIMIT_HELP}
Limits, back-offs, keys and priorities apply to this node alone.

A duration is 500ms, 30s, 5m or 2h, and a bare number is seconds.
Exit status: 0 stopped gracefully, 1 jobs were aborted, 2 could not start.`;

function parseLockTimeout(text: string): number {
  const duration = parseDuration(text);
  if (!LOCK_TIMEOUT.test(duration)) throw new InvalidArgumentError('Give a duration from 1s.');
  return duration;
}

export function addWorkFlags(command: Command): Command {
  addQueueFlags(command).option(
    '--lock-timeout <duration>',
    "until a dead node's jobs go back (default: 30s)",
    parseLockTimeout,
  );
  return addLogFlags(addPoolFlags(command)).addHelpText('before', EXAMPLES).addHelpText('after', NOTES);
}

export async function work(flags: WorkFlags): Promise<number> {
  const { worker = '', command, shell, killDetached, handler, lockTimeout, backOffStatus } = flags;
  if (command !== undefined) checkSupported('commands', '--command');
  const queueOptions = queueOptionsOf('work', flags);
  checkPoolFlags(flags);
  const logger = loggerFor(flags, 'info');
  // The pool holds a queued command's data together with its shape.
  const unwrap = command === undefined ? undefined : (job: unknown) => (job as { data: unknown }).data;
  const templates = new JobTemplates(templateOptionsOf(flags), unwrap);
  const { limits, backOffPer, key, priority } = templates;
  const options = { ...poolOptionsOf(flags), ...queueOptions, worker, handler, lockTimeout, logger };
  const onLeftovers = (job: number): void =>
    logger.warn({ job }, 'killed what a command left running; end the command with `wait` to let it finish');
  const onWarning = (message: string): void => logger.warn({}, message);
  const factory =
    command === undefined
      ? moduleWorkers(options, handler, false, undefined, onWarning)
      : new ShellFactory({
          command: new QueueCommand({ command, shell, onWarning }),
          spools: new Spools(),
          savesOutcomes: true,
          killDetached,
          backOffStatus,
          onLeftovers,
        });
  const startConditions = flags.memfree ? [freeMemoryCondition(flags.memfree, onWarning)] : [];
  const inspect = templates.isEmpty ? undefined : templates.inspect.bind(templates);
  const retryHooks = { lastLineOf: ({ output }: CommandOutcome) => causeLineOf(output)?.line };
  const extensions = { limits, startConditions, retryHooks };
  const consumer = new QueueConsumer({ ...options, backOffPer, key, priority, inspect }, factory, extensions);
  const { control } = consumer;
  listenForSignals(flags.shutdownTimeout, {
    stop(signal) {
      logger.info({ signal, running: control.activity().length }, 'stopping');
      consumer.stop();
    },
    status() {
      const { done, failed, waiting } = control.stats();
      const counts = `${formatCount(done)} done  ${formatCount(failed)} failed  ${formatCount(waiting)} waiting`;
      screen.say(counts, ...waitingLines(control.waitingFor?.()), ...activityLines(control.activity(), Infinity));
    },
    abort: () => consumer.abort(),
    suspend: (during) => control.suspend(during),
  });
  await consumer.start();
  const { killed } = await consumer.ended;
  logger[killed > 0 ? 'warn' : 'info']({ killed }, 'stopped');
  return killed > 0 ? 1 : 0;
}
