// Loads BullMQ and ioredis, and makes an ioredis client from a queue's options.
import { createRequire } from 'node:module';
import { isIP } from 'node:net';
import { resolve } from 'node:path';
import type { Cluster, ClusterNode, ClusterOptions, Redis, RedisOptions } from 'ioredis';
import { codeOf } from '../core/errors.js';
import { ownRequire } from '../core/installation.js';
import { isInstance, parseUrl, type QueueOptions } from './queue-options.js';
import { QueueError } from './redis-errors.js';

export type Client = Redis | Cluster;

type Settings = RedisOptions & { cluster?: boolean | ClusterNode[]; clusterOptions?: ClusterOptions };

const retryStrategy = (attempts: number): number => Math.min(attempts * 100, 1000);

const DEFAULTS = { keepAlive: 15_000, sentinelCommandTimeout: 2000, maxLoadingRetryTime: 500 };

/** These override the user's, so that a command waits through an outage and its reply has the form that we expect. */
const COMMON = { lazyConnect: false, enableOfflineQueue: true, enableReadyCheck: true, enableAutoPipelining: false };
const PER_SERVER = {
  maxRetriesPerRequest: null,
  commandTimeout: undefined,
  socketTimeout: undefined,
  stringNumbers: false,
  replyMapping: 'legacy',
} as const;
const STANDALONE = {
  ...COMMON,
  ...PER_SERVER,
  retryStrategy,
  sentinelRetryStrategy: retryStrategy,
  role: 'master' as const,
  failoverDetector: true,
  autoResendUnfulfilledCommands: true,
  autoResubscribe: true,
};

const forCluster = (options: RedisOptions | undefined): ClusterOptions => ({
  ...COMMON,
  clusterRetryStrategy: retryStrategy,
  scaleReads: 'master',
  redisOptions: { ...options, ...PER_SERVER },
});

/** Resolves a peer dependency from bosswork's location, or from the working directory for a global install. */
export function loadPeer(name: string): unknown {
  for (const require of [ownRequire(), createRequire(resolve('index.js'))]) {
    try {
      return require(require.resolve(name));
    } catch (error) {
      if (codeOf(error) !== 'MODULE_NOT_FOUND') throw error;
    }
  }
  throw new QueueError(`A queue needs the package ${name}, which is not installed. Run: npm install bullmq@6 ioredis`);
}

export const isCluster = (client: Client): client is Cluster => client.isCluster;

function settingsOf({ url, connection }: QueueOptions): Settings {
  const fromUrl: Settings = (url && parseUrl(url)) || {};
  const given = Object.entries(connection ?? {}).filter(([, value]) => value !== undefined);
  const settings: Settings = { ...DEFAULTS, ...fromUrl, cluster: false, ...Object.fromEntries(given) };
  const { host, cluster, tls } = settings;
  if (!tls && !fromUrl.tls) return settings;
  // Hosted servers choose their certificate by SNI.
  const servername = host && !isIP(host) && !cluster ? { servername: host } : {};
  return { ...settings, tls: typeof tls === 'string' ? tls : { ...servername, ...tls } };
}

export function createClient(options: QueueOptions): Client {
  if (options.connection && isInstance(options.connection)) {
    const theirs = options.connection as Client;
    if (isCluster(theirs)) return theirs.duplicate([], forCluster(theirs.options.redisOptions));
    const { sentinelCommandTimeout = DEFAULTS.sentinelCommandTimeout } = theirs.options;
    return theirs.duplicate({ ...STANDALONE, sentinelCommandTimeout });
  }
  const ioredis = loadPeer('ioredis') as typeof import('ioredis');
  const { cluster, clusterOptions, ...settings } = settingsOf(options);
  if (!cluster) return new ioredis.Redis({ ...settings, ...STANDALONE });
  const { host, port = 6379, ...shared } = settings;
  return new ioredis.Cluster(cluster === true ? [{ host, port }] : cluster, {
    ...clusterOptions,
    ...forCluster({ ...shared, ...clusterOptions?.redisOptions }),
  });
}

/** Where the client connects to, with no password. */
export function addressOf(client: Client): string {
  const hostOf = ({ host = 'localhost', port }: { host?: string; port?: number }): string =>
    `${host.includes(':') ? `[${host}]` : host}${port ? `:${port}` : ''}`;
  if (isCluster(client)) {
    const [first] = (client as unknown as { startupNodes: ClusterNode[] }).startupNodes;
    // A node may be given as a URL.
    return typeof first === 'object' ? `the cluster of ${hostOf(first)}` : 'the cluster';
  }
  const { sentinels, name, path, tls, db } = client.options;
  if (sentinels) return `the master "${name}" of the Sentinel ${hostOf(sentinels[0])}`;
  return path ?? `redis${tls ? 's' : ''}://${hostOf(client.options)}${db ? `/${db}` : ''}`;
}
