// The flags that select a Redis queue.
import type { Command } from 'commander';
import { type CheckedQueueOptions, checkQueueOptions, QUEUE_NAME, QUEUE_PREFIX } from '../remote/queue-options.js';
import { readConnectionFile } from './connection-file.js';
import { addAlias, parserFor, parseText } from './values.js';

export interface QueueFlags {
  queue?: string;
  queueName?: string;
  queuePrefix?: string;
  queueConnection?: string;
}

export function addQueueFlags(command: Command): Command {
  return addAlias(command, 'queue-url', 'queue')
    .optionsGroup('Several machines:')
    .option('--queue <url>', 'redis://host:6379 (default: $BOSSWORK_QUEUE)')
    .option('--queue-name <name>', 'default: bosswork', parserFor(QUEUE_NAME))
    .option('--queue-prefix <text>', 'the start of every key (default: bull)', parserFor(QUEUE_PREFIX))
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
