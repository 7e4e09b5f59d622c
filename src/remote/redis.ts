// Connects to Redis. No error from here may contain the URL's password, so none has an ioredis error as its `cause`.
import { createRequire } from 'node:module';
import { isIP } from 'node:net';
import { resolve } from 'node:path';
import type { Redis } from 'ioredis';
import { check, type Check, checkOptions, isRecord } from '../core/checks.js';
import { codeOf, messageOf, UsageError } from '../core/errors.js';
import { ownRequire } from '../core/installation.js';
import type { Logger } from '../log/logger.js';
import { KeepAlive, withTimeout } from '../util/clock.js';

const CONNECT_TIMEOUT = 5000;
export const DEFAULT_QUEUE = 'bosswork';

export type BullMQ = typeof import('bullmq');

/** The Redis server and the queue to use. */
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

/** Validates the options and fills in the queue's defaults. `refused` maps each unsupported option to the reason. */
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

export function redactUrl(url: string): string {
  const { protocol, host, pathname } = new URL(url);
  return `${protocol}//${host}${pathname}`;
}

/** Resolves a peer dependency from bosswork's location, or from the working directory for a global install. */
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

function describeConnectError(error: unknown): string {
  const { errors } = error as Partial<AggregateError>;
  const text = messageOf(errors?.at(-1) ?? error).replace(/\.$/, '');
  // Redis echoes the arguments of an unknown command, which may include the password.
  return /WRONGPASS|NOAUTH|\b(AUTH|HELLO)\b/i.test(text) ? 'it refuses the user name or password' : text;
}

/** Rejects within seconds if Redis is unreachable. After a later disconnect, it reconnects indefinitely. */
export async function connect(url: string, logger: Logger): Promise<Connection> {
  const [bullmq, ioredis] = [loadPeer('bullmq') as BullMQ, loadPeer('ioredis') as typeof import('ioredis')];
  const { protocol, hostname } = new URL(url);
  const redis = new ioredis.Redis(url, {
    maxRetriesPerRequest: null,
    keepAlive: 15_000,
    retryStrategy: (attempts) => Math.min(attempts * 100, 1000),
    // Hosted servers choose their certificate by SNI.
    ...(protocol === 'rediss:' && !isIP(hostname.replace(/^\[|\]$/g, '')) ? { tls: { servername: hostname } } : {}),
  });
  const keepAlive = new KeepAlive();
  keepAlive.set(true);
  try {
    const refused = new Promise<never>((_, reject) => redis.on('error', reject));
    const answered = redis.ping().then(() => redis.info('memory').catch(() => ''));
    const memory = await withTimeout(CONNECT_TIMEOUT, Promise.race([answered, refused]));
    if (memory === undefined) throw new Error(`it did not answer within ${CONNECT_TIMEOUT / 1000} s`);
    if (/^maxmemory:[1-9]/m.test(memory) && !/^maxmemory_policy:noeviction/m.test(memory)) {
      logger.warn({ redis: redactUrl(url) }, 'Redis may evict jobs: set its maxmemory-policy to noeviction');
    }
  } catch (error) {
    redis.disconnect();
    throw new QueueError(`Cannot reach Redis at ${redactUrl(url)}: ${describeConnectError(error)}.`);
  } finally {
    keepAlive.dispose();
  }
  let lost = false;
  redis.on('reconnecting', () => {
    if (!lost) logger.warn({ redis: redactUrl(url) }, 'lost Redis, and trying again');
    lost = true;
  });
  redis.on('ready', () => {
    if (lost) logger.info({ redis: redactUrl(url) }, 'Redis is back');
    lost = false;
  });
  return { bullmq, redis };
}

/** The library's default logger: warnings and errors become process warnings. */
export const WARNINGS: Logger = {
  debug: () => undefined,
  info: () => undefined,
  warn: (fields, message) => process.emitWarning(`${message} ${JSON.stringify(fields)}`, 'BossworkWarning'),
  error: (fields, message) => WARNINGS.warn(fields, message),
};
