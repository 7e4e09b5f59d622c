// Runs in a service's worker: ends HTTP/2 sessions. A request that crosses the GOAWAY frame is refused, and Node cannot
// announce that frame in advance. So new requests are held back for a moment, until the client has stopped sending
// because it waits for them. They are handled right after the GOAWAY.
import type { ServerHttp2Session, ServerHttp2Stream } from 'node:http2';
import { now, Timer } from '../../util/clock.js';

/** In milliseconds: the pause in a client's requests that is waited for, and the longest wait. */
const PAUSE = 100;
const MAX_WAIT = 1000;

const closing = new WeakSet<ServerHttp2Session>();

export function closeSession(session: ServerHttp2Session): void {
  if (closing.has(session)) return;
  closing.add(session);
  const emit = session.emit.bind(session) as (event: string | symbol, ...args: unknown[]) => boolean;
  const held: [ServerHttp2Stream, ...unknown[]][] = [];
  const deadline = now() + MAX_WAIT;
  const timer = new Timer(() => {
    session.emit = emit;
    session.close();
    for (const args of held) if (!args[0].destroyed) emit('stream', ...args);
  }).start(MAX_WAIT);
  session.emit = (event: string | symbol, ...args: unknown[]): boolean => {
    if (event !== 'stream') return emit(event, ...args);
    held.push([(args[0] as ServerHttp2Stream).on('error', () => undefined), ...args.slice(1)]);
    timer.start(Math.min(PAUSE, deadline - now()));
    return true;
  };
}

/** Node lists a session's streams only in its internal state. Tracking them here would cost time on every request. */
export function streamsOf(session: ServerHttp2Session): ServerHttp2Stream[] {
  const key = Object.getOwnPropertySymbols(session).find(({ description }) => description === 'state');
  const state = key && (Reflect.get(session, key) as { streams?: Map<number, ServerHttp2Stream> });
  return [...(state?.streams?.values() ?? [])];
}
