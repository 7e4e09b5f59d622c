// The live nodes of a queue, for `bosswork status` and for each other. Each keeps a field of one hash up to date.
import { isRecord } from '../core/checks.js';
import type { Connection } from './connection.js';

const KEY = 'bosswork:nodes';
const HEARTBEAT_INTERVAL = 2000;
/** Milliseconds without a heartbeat after which a node is no longer listed. */
const NODE_TTL = 10_000;

/** The BullMQ worker name of a node that registers itself. */
export const WORKER_NAME = 'bosswork';

export interface NodeStatus {
  host: string;
  pid: number;
  stopping: boolean;
  /** Whether it has found the queue empty, and could start a job. Older nodes do not say. */
  idle?: boolean;
  /** What holds its jobs back, as in `backing off for 12 s`. */
  waitingFor?: string;
  running: number;
  done: number;
  failed: number;
  workers: { slot: number; pid: number; state: string }[];
}

/** A value is the time on Redis's clock, a space and JSON. HDEL comes first, so that this runs in a full Redis. */
const HEARTBEAT = `
redis.call('HDEL', KEYS[1], ARGV[1])
local now = tonumber(redis.call('TIME')[1])
local fields = redis.call('HGETALL', KEYS[1])
for i = 1, #fields, 2 do
  local seen = tonumber(string.match(fields[i + 1], '^%d+')) or 0
  if (now - seen) * 1000 > ${NODE_TTL} then redis.call('HDEL', KEYS[1], fields[i]) end
end
redis.call('HSET', KEYS[1], ARGV[1], now .. ' ' .. ARGV[2])
redis.call('PEXPIRE', KEYS[1], ${NODE_TTL})`;

/** Lists this node until the returned function is called. */
export function registerNode(connection: Connection, describe: () => NodeStatus): () => Promise<unknown> {
  const [{ redis }, key, id] = [connection, connection.key(KEY), crypto.randomUUID()];
  const send = (): Promise<unknown> => redis.eval(HEARTBEAT, 1, key, id, JSON.stringify(describe()));
  const heartbeats = connection.repeat(HEARTBEAT_INTERVAL, send);
  return () => {
    heartbeats.stop();
    return redis.hdel(key, id).catch(() => undefined);
  };
}

function parseNode(text: string): NodeStatus[] {
  try {
    const node: unknown = JSON.parse(text);
    const isNode = isRecord(node) && typeof node.host === 'string' && Array.isArray(node.workers);
    return isNode && (node.workers as unknown[]).every(isRecord) ? [node as unknown as NodeStatus] : [];
  } catch {
    return [];
  }
}

export async function liveNodes(connection: Connection): Promise<NodeStatus[]> {
  const read = `return { redis.call('TIME')[1], redis.call('HVALS', KEYS[1]) }`;
  const [now, values] = (await connection.redis.eval(read, 1, connection.key(KEY))) as [string, string[]];
  return values
    .filter((value) => (Number(now) - parseInt(value, 10)) * 1000 <= NODE_TTL)
    .flatMap((value) => parseNode(value.slice(value.indexOf(' '))))
    .sort((a, b) => (a.host === b.host ? a.pid - b.pid : a.host < b.host ? -1 : 1));
}
