// The flags that select a Redis queue.
import { type Command, InvalidArgumentError } from 'commander';
import type { Check } from '../core/checks.js';
import { type CheckedQueueOptions, checkQueueOptions, QUEUE_NAME, QUEUE_PREFIX } from '../remote/queue-options.js';
import { readConnectionFile } from './connection-file.js';
import { parseText } from './values.js';

export interface QueueFlags {
  queue?: string;
  queueName?: string;
  queuePrefix?: string;
  queueConnection?: string;
}

const parserOf =
  (rule: Check) =>
  (text: string): string => {
    if (!rule.test(text)) throw new InvalidArgumentError(`Give ${rule.accepts}.`);
    return text;
  };

export function addQueueFlags(command: Command): Command {
  return command
    .optionsGroup('Several machines:')
    .option('--queue <url>', 'redis://host:6379 (default: $BOSSWORK_QUEUE)')
    .option('--queue-name <name>', 'default: bosswork', parserOf(QUEUE_NAME))
    .option('--queue-prefix <text>', 'the start of every key (default: bull)', parserOf(QUEUE_PREFIX))
    .option('--queue-connection <file>', 'ioredis options, as JSON', parseText);
}

export const hasQueueFlags = ({ queue, queueName, queuePrefix, queueConnection }: QueueFlags): boolean =>
  (queue ?? queueName ?? queuePrefix ?? queueConnection) !== undefined;

/** The file is read once, since it may be a pipe. */
let connection: object | undefined;

export function queueOptionsOf(command: string, flags: QueueFlags): CheckedQueueOptions {
  const { queue: url, queueName: queue, queuePrefix: prefix, queueConnection } = flags;
  // The arguments, which anyone can see, may hold a password.
  process.title = `bosswork ${command}`;
  if (queueConnection !== undefined) connection ??= readConnectionFile(queueConnection);
  return checkQueueOptions('--queue', { url, queue, prefix, connection }, {}, {});
}
