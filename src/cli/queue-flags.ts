// The flags that select a Redis queue.
import { type Command, InvalidArgumentError } from 'commander';
import { checkQueueOptions, QUEUE_NAME, type QueueOptions } from '../remote/redis.js';

export interface QueueFlags {
  queue?: string;
  queueName?: string;
}

function parseName(text: string): string {
  if (!QUEUE_NAME.test(text)) throw new InvalidArgumentError(`Give ${QUEUE_NAME.accepts}.`);
  return text;
}

export function addQueueFlags(command: Command): Command {
  return command
    .optionsGroup('Several machines:')
    .option('--queue <url>', 'redis://host:6379 (default: $BOSSWORK_QUEUE)')
    .option('--queue-name <name>', 'default: bosswork', parseName);
}

export function queueOptionsOf(command: string, { queue: url, queueName: queue }: QueueFlags): Required<QueueOptions> {
  // The arguments, which anyone can see, may hold a password.
  process.title = `bosswork ${command}`;
  return checkQueueOptions('--queue', { url, queue }, {}, {});
}
