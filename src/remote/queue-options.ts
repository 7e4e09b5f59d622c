// The options that select a Redis server and a queue. No error from here may quote `url` or `connection`, which can hold
// a password.
import { optionOrFlag } from '../core/option-names.js';
import { anything, check, type Check, checkOptions, isRecord } from '../core/checks.js';
import { UsageError } from '../core/errors.js';

/** The Redis server and the queue to use. */
export interface QueueOptions {
  /** Such as `redis://host:6379`, or `rediss://` for TLS. Default: the environment's `BOSSWORK_QUEUE`. */
  url?: string;
  /** The queue's name. Default: `bosswork`. */
  queue?: string;
  /** The start of every key in Redis. Default: `bull`, or `{bull}` in a Redis Cluster. */
  prefix?: string;
  /**
   * ioredis options, to which `cluster: [{ host, port }]` and `clusterOptions` may be added. Or an ioredis `Redis` or
   * `Cluster`, whose settings are copied: the instance itself is neither used nor closed.
   */
  connection?: object;
}

export type CheckedQueueOptions = QueueOptions & Required<Pick<QueueOptions, 'queue' | 'prefix'>>;

type Fields = Record<string, unknown>;

export const QUEUE_NAME = check(
  'a name without a colon or spaces',
  (value) => typeof value === 'string' && /^[^:\s]+$/.test(value),
);

/** BullMQ puts the prefix in a connection's name, for which Redis takes only these characters. */
export const QUEUE_PREFIX = check(
  'ASCII text without spaces',
  (value) => typeof value === 'string' && /^[!-~]+$/.test(value),
);

const ADDRESS_FIELDS = ['host', 'port', 'path', 'sentinels'];

function adviceForUrl(url: unknown): string {
  if (!url) return 'It may be in BOSSWORK_QUEUE.';
  if (typeof url === 'string' && /^[\w-]+$/.test(url))
    return `A queue's name goes in ${optionOrFlag('`queue` (--queue-name)', '--queue-name')}.`;
  if (typeof url !== 'string' || !/^rediss?:\/\//.test(url)) return 'It must start with redis:// or rediss://.';
  return 'In a password, write % as %25, / as %2F, ? as %3F and # as %23.';
}

export const isInstance = (connection: object): boolean => typeof (connection as Fields).duplicate === 'function';

const hasAddress = (connection: Fields): boolean =>
  isInstance(connection) ||
  Array.isArray(connection.cluster) ||
  ADDRESS_FIELDS.some((name) => connection[name] !== undefined);

/** The ioredis options that a URL stands for, or `undefined`. The URL parsers of ioredis 5 and 6 differ, and both throw. */
export function parseUrl(text: string): Fields | undefined {
  if (!/^rediss?:\/\/[^/?#]/.test(text) || !URL.canParse(text)) return undefined;
  const { protocol, username, password, hostname, port, pathname, search, searchParams, hash } = new URL(text);
  // An unescaped / ? or # ends the host early, and the rest of the password would pass for a path, query or fragment.
  const rest = search.replace(/[?&]\w*password=[^&]*/gi, '') + hash;
  if (!/^(\/\d*)*$/.test(pathname) || rest.includes('@')) return undefined;
  const fields: Fields = { ...Object.fromEntries(searchParams), host: hostname.replace(/^\[|\]$/g, '') };
  if (port) fields.port = Number(port);
  if (/^\/\d/.test(pathname)) fields.db = parseInt(pathname.slice(1), 10);
  if (fields.family) fields.family = Number(fields.family);
  if (protocol === 'rediss:') fields.tls = {};
  try {
    if (username) fields.username = decodeURIComponent(username);
    if (password) fields.password = decodeURIComponent(password);
  } catch {
    return undefined;
  }
  return fields;
}

function findFault(connection: Fields, hasUrl: boolean): string | undefined {
  const options = (isInstance(connection) ? connection.options : connection) as Fields | undefined;
  if (isInstance(connection) && typeof connection.defineCommand !== 'function') return 'is not a client of ioredis';
  if (hasUrl && hasAddress(connection)) return 'has an address, and so has the URL. Give only one of them';
  if (options?.keyPrefix || (options?.redisOptions as Fields | undefined)?.keyPrefix)
    return `has a \`keyPrefix\`, which BullMQ does not support. Use ${optionOrFlag('`prefix` (--queue-prefix)', '--queue-prefix')}`;
  if (isInstance(connection)) return undefined;
  if (connection.url !== undefined)
    return `has a \`url\`. Give that as ${optionOrFlag('`url` (--queue)', '--queue')}, beside the connection`;
  const notText = ['host', 'path', 'username', 'password', 'sentinelPassword'].find(
    (name) => typeof (connection[name] ?? '') !== 'string',
  );
  if (notText) return `needs a string as its \`${notText}\``;
  const { cluster, sentinels, name } = connection;
  const isList = (value: unknown): boolean => Array.isArray(value) && value.length > 0 && value.every(isRecord);
  if (cluster && cluster !== true && !isList(cluster)) return 'needs true or a list of { host, port } as its `cluster`';
  if (sentinels && !(isList(sentinels) && name))
    return "needs a list of { host, port } as its `sentinels`, and the master's `name`";
  return undefined;
}

/** Validates the options and fills in the queue's defaults. `refused` maps each unsupported option to the reason. */
export function checkQueueOptions(
  owner: string,
  options: unknown,
  rules: Record<string, Check>,
  refused: Record<string, string>,
): CheckedQueueOptions {
  const { url: givenUrl, connection, ...given }: Fields = isRecord(options) ? options : { url: '' };
  if (connection !== undefined && !isRecord(connection))
    throw new TypeError(`The \`connection\` option of ${owner} must be ioredis options or an ioredis instance.`);
  const fault = connection && findFault(connection, givenUrl !== undefined);
  if (fault) throw new UsageError(`The connection of ${owner} ${fault}.`);
  if (typeof given.queue === 'string' && given.queue.includes('://'))
    throw new TypeError(`The \`queue\` option of ${owner} is the queue's name. Give the URL as \`url\`.`);
  const needsUrl = !connection || !hasAddress(connection);
  const url = needsUrl ? (givenUrl ?? process.env.BOSSWORK_QUEUE) : undefined;
  if (needsUrl && (typeof url !== 'string' || !parseUrl(url))) {
    throw new UsageError(`${owner} needs the URL of a Redis server, such as redis://host:6379. ${adviceForUrl(url)}`);
  }
  for (const [name, reason] of Object.entries(refused)) {
    if (given[name] !== undefined)
      throw new TypeError(`The \`${name}\` option does not work with ${owner}: ${reason}.`);
    delete given[name];
  }
  checkOptions(owner, given, {
    url: anything,
    connection: anything,
    queue: QUEUE_NAME,
    prefix: QUEUE_PREFIX,
    ...rules,
  });
  const isCluster = Boolean(connection && (isInstance(connection) ? connection.isCluster : connection.cluster));
  const { queue = 'bosswork' } = given as QueueOptions;
  const hasHashTag = (text: string): boolean => /^[^{]*\{[^}]+\}/.test(text);
  const { prefix = isCluster && !hasHashTag(queue) ? '{bull}' : 'bull' } = given as QueueOptions;
  if (isCluster && !hasHashTag(`${prefix}:${queue}`))
    throw new UsageError(`A Redis Cluster must keep a queue in one slot, so put the prefix in braces: {${prefix}}.`);
  return { url: url as string | undefined, connection, queue, prefix };
}
