// The way to Redis. No message from here holds the URL's password, and so none has an error of ioredis as its cause.
import { createRequire } from 'node:module';
import { isIP } from 'node:net';
import { resolve } from 'node:path';
import type { Redis } from 'ioredis';
import { check, checkOptions, type Check, isRecord } from '../core/checks.js';
import { KeepAlive, within } from '../util/clock.js';
import { codeOf, messageOf, UsageError } from '../core/errors.js';
import { ownRequire } from '../core/installation.js';
import type { Logger } from '../log/logger.js';

const CONNECT_TIME = 5000;
export const DEFAULT_QUEUE = 'bosswork';

export type BullMQ = typeof import('bullmq');

/** Where the jobs go. */
export interface QueueOptions {
  /** Such as `redis://host:6379`, or `rediss://` for TLS. Default: the environment's `BOSSWORK_QUEUE`. */
  url?: string;
  /** The queue's name. Default: `bosswork`. */
  queue?: string;
}

export class QueueError extends Error {
  override readonly name = 'QueueError';
  readonly code = 'ERR_QUEUE';
}

export const QUEUE_NAME = check(
  'a name without a colon or spaces',
  (value) => typeof value === 'string' && /^[^:\s]+$/.test(value),
);

/** Checks the options, refusing some by name with the reason, and fills in the queue's defaults. */
export function checkQueueOptions(
  owner: string,
  options: unknown,
  rules: Record<string, Check>,
  refused: Record<string, string>,
): Required<QueueOptions> {
  const { url = process.env.BOSSWORK_QUEUE, ...rest } = isRecord(options) ? options : { url: '' };
  if (typeof url !== 'string' || !/^rediss?:\/\/[^/?#]/.test(url) || !URL.canParse(url)) {
    const advice = 'Special characters in a password must be percent-encoded.';
    throw new UsageError(
      `${owner} needs the URL of a Redis server, such as redis://host:6379. ${url ? advice : 'It may be in BOSSWORK_QUEUE.'}`,
    );
  }
  const given: Record<string, unknown> = rest;
  for (const [name, reason] of Object.entries(refused)) {
    if (given[name] !== undefined)
      throw new TypeError(`The \`${name}\` option does not work with ${owner}: ${reason}.`);
    delete given[name];
  }
  checkOptions(owner, given, { url: check('', () => true), queue: QUEUE_NAME, ...rules });
  return { url, queue: (given.queue as string | undefined) ?? DEFAULT_QUEUE };
}

export function shownUrl(url: string): string {
  const { protocol, host, pathname } = new URL(url);
  return `${protocol}//${host}${pathname}`;
}

/** From beside bosswork, or else from the working directory, as a global install needs. */
function loadPeer(name: string): unknown {
  for (const require of [ownRequire(), createRequire(resolve('index.js'))]) {
    try {
      return require(require.resolve(name));
    } catch (error) {
      if (codeOf(error) !== 'MODULE_NOT_FOUND') throw error;
    }
  }
  throw new QueueError(`A queue needs the package ${name}, which is not installed. Run: npm install bullmq@6 ioredis`);
}

export interface Connection {
  bullmq: BullMQ;
  redis: Redis;
}

function whyNot(error: unknown): string {
  const { errors } = error as Partial<AggregateError>;
  const text = messageOf(errors?.at(-1) ?? error).replace(/\.$/, '');
  // A server that does not know a command repeats its arguments.
  return /WRONGPASS|NOAUTH|\b(AUTH|HELLO)\b/i.test(text) ? 'it refuses the user name or password' : text;
}

/** Rejects within seconds if Redis cannot be reached now. A connection that is lost later is tried for ever. */
export async function connect(url: string, logger: Logger): Promise<Connection> {
  const [bullmq, ioredis] = [loadPeer('bullmq') as BullMQ, loadPeer('ioredis') as typeof import('ioredis')];
  const { protocol, hostname } = new URL(url);
  const redis = new ioredis.Redis(url, {
    maxRetriesPerRequest: null,
    keepAlive: 15_000,
    retryStrategy: (tries) => Math.min(tries * 100, 1000),
    // Hosted servers choose their certificate by this name.
    ...(protocol === 'rediss:' && !isIP(hostname.replace(/^\[|\]$/g, '')) ? { tls: { servername: hostname } } : {}),
  });
  const keepAlive = new KeepAlive();
  keepAlive.set(true);
  try {
    const refused = new Promise<never>((_, reject) => redis.on('error', reject));
    const answered = redis.ping().then(() => redis.info('memory').catch(() => ''));
    const memory = await within(CONNECT_TIME, Promise.race([answered, refused]));
    if (memory === undefined) throw new Error(`it did not answer within ${CONNECT_TIME / 1000} s`);
    if (/^maxmemory:[1-9]/m.test(memory) && !/^maxmemory_policy:noeviction/m.test(memory)) {
      logger.warn({ redis: shownUrl(url) }, 'Redis may evict jobs: set its maxmemory-policy to noeviction');
    }
  } catch (error) {
    redis.disconnect();
    throw new QueueError(`Cannot reach Redis at ${shownUrl(url)}: ${whyNot(error)}.`);
  } finally {
    keepAlive.dispose();
  }
  let lost = false;
  redis.on('reconnecting', () => {
    if (!lost) logger.warn({ redis: shownUrl(url) }, 'lost Redis, and trying again');
    lost = true;
  });
  redis.on('ready', () => {
    if (lost) logger.info({ redis: shownUrl(url) }, 'Redis is back');
    lost = false;
  });
  return { bullmq, redis };
}

/** For a library user who gave no logger: what needs attention becomes a process warning. */
export const WARNINGS: Logger = {
  debug: () => undefined,
  info: () => undefined,
  warn: (fields, message) => process.emitWarning(`${message} ${JSON.stringify(fields)}`, 'BossworkWarning'),
  error: (fields, message) => WARNINGS.warn(fields, message),
};
