// Finds connections that have gone silent with no reset. ioredis's `socketTimeout` does not do: it ignores an idle
// connection, and takes a suspended process or a long upload for a silent server.
import type { Socket } from 'node:net';
import type { Redis } from 'ioredis';

const PING_AFTER = 4;
/** Seconds. BullMQ blocks a connection for up to 10. */
const SILENCE_LIMIT = 12;

const sockets = new WeakMap<Socket, { traffic: string; seconds: number }>();

/** Call it once a second. It counts calls and not time, so a pause of this process is not held against the server. */
export function checkSilence(redis: Redis): void {
  if (redis.status !== 'ready' && redis.status !== 'connect') return;
  const socket = redis.stream as Socket & { _handle?: { writeQueueSize?: number } | null };
  const traffic = `${socket.bytesRead} ${socket._handle?.writeQueueSize}`;
  const last = sockets.get(socket);
  const seconds = last?.traffic === traffic ? last.seconds + 1 : 0;
  sockets.set(socket, { traffic, seconds });
  if (seconds === PING_AFTER && redis.status === 'ready') redis.ping().catch(() => undefined);
  if (seconds === SILENCE_LIMIT) socket.destroy(new Error(`it was silent for ${SILENCE_LIMIT} s`));
}
