// Removes the jobs of dead producers that had no journal, since nobody can collect them. Such a producer marks its jobs
// by listing the start of their ids in a sorted set, scored by when it was last alive. No other job is ever removed.
// Redis's own expiry would not do: it would leave the ids in BullMQ's lists.
import type { Queue } from 'bullmq';
import type { Connection } from './connection.js';

const KEY = 'bosswork:submitters';
const EXPIRY_SECONDS = 24 * 3600;
const SWEEP_INTERVAL = 60_000;
const ID_PREFIX = /^bw-[\da-f-]{36}$/;

/** ZREM comes first, so that this runs in a full Redis. */
const MARK = `
redis.call('ZREM', KEYS[1], ARGV[1])
redis.call('ZADD', KEYS[1], redis.call('TIME')[1], ARGV[1])`;

const EXPIRED = `
return redis.call('ZRANGEBYSCORE', KEYS[1], '-inf', redis.call('TIME')[1] - ${EXPIRY_SECONDS}, 'LIMIT', 0, 100)`;

/** Says that the producer of the jobs `${idPrefix}-*` has no journal, and is alive. */
export const markAlive = (connection: Connection, idPrefix: string): Promise<unknown> =>
  connection.redis.eval(MARK, 1, connection.key(KEY), idPrefix);

export const unmark = (connection: Connection, idPrefix: string): Promise<unknown> =>
  connection.redis.zrem(connection.key(KEY), idPrefix);

/** Goes through the states in the order in which a job does, so that one that moves on meanwhile is still found. */
async function findJobs(connection: Connection, idPrefix: string): Promise<string[]> {
  const { redis } = connection;
  const ids: string[] = [];
  for (const state of ['delayed', 'prioritized', 'wait', 'active', 'completed', 'failed']) {
    const key = connection.key(state);
    const isList = state === 'wait' || state === 'active';
    let cursor = '0';
    do {
      let found: string[];
      if (isList) {
        found = await redis.lrange(key, Number(cursor), Number(cursor) + 999);
        cursor = found.length < 1000 ? '0' : String(Number(cursor) + 1000);
      } else [cursor, found] = await redis.zscan(key, cursor, 'MATCH', `${idPrefix}-*`, 'COUNT', 1000);
      ids.push(...found.filter((id) => id.startsWith(`${idPrefix}-`)));
    } while (cursor !== '0');
  }
  return ids;
}

async function sweep(connection: Connection, queue: Queue): Promise<void> {
  for (const idPrefix of (await connection.redis.eval(EXPIRED, 1, connection.key(KEY))) as string[]) {
    const ids = ID_PREFIX.test(idPrefix) ? await findJobs(connection, idPrefix) : [];
    const removed = await Promise.all(ids.map((id) => queue.remove(id, { removeChildren: false })));
    // A running job is locked, and is left for a later sweep.
    if (!removed.includes(0) && (ids.length === 0 || (await findJobs(connection, idPrefix)).length === 0))
      await unmark(connection, idPrefix);
  }
}

/** Sweeps now and every minute, until the returned function is called. */
export function startExpiry(connection: Connection, queue: Queue): () => void {
  return connection.repeat(SWEEP_INTERVAL, () => sweep(connection, queue)).stop;
}
