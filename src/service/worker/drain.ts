// Runs in a service's worker: shuts a server down gracefully, without failing a request. `close()` alone would drop
// idle keep-alive connections while their next request may already be in transit.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { ServerHttp2Session } from 'node:http2';
import { Server, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { Timer } from '../../util/clock.js';
import { closeSession, streamsOf } from './http2-drain.js';
import { observe } from './observe.js';

const POLL_INTERVAL = 50;
/** For how many polls a connection of each kind may be idle before it is closed. */
const IDLE_POLLS = { http: 20, handshake: 100, webSocket: 100, other: Infinity };
/** Milliseconds that a client gets to close its side of a connection that we have ended. */
const CLOSE_TIMEOUT = 1000;
/** A WebSocket close frame with the code 1001, "going away". */
const GOING_AWAY = Buffer.from([0x88, 0x02, 0x03, 0xe9]);

/**
 * Node sets these on a connection: `parser` until a protocol upgrade, `_httpMessage` during a response, and `_parent`
 * on a TLS socket, for the TCP socket under it.
 */
type Connection = Socket & {
  parser?: unknown;
  _httpMessage?: (ServerResponse & { _header?: string | null }) | null;
  _parent?: Socket | null;
};

const ignore = (): void => undefined;

function disableKeepAlive(response: ServerResponse | null | undefined): void {
  if (response && !response.headersSent) response.shouldKeepAlive = false;
}

const onRequest = (_: unknown, response: ServerResponse): void => disableKeepAlive(response);

export class Drain {
  readonly #server: Server;
  readonly #connections = new Set<Connection>();
  readonly #sessions = new Set<ServerHttp2Session>();
  /** How many bytes each had written before its handshake. */
  readonly #webSockets = new WeakMap<Connection, number>();
  #quiet = false;

  constructor(server: Server) {
    this.#server = server;
    const track = <Item>(items: Set<Item>, item: Item & NodeJS.EventEmitter): void => {
      items.add(item);
      item.once('close', () => items.delete(item));
    };
    server.on('connection', (socket: Socket) => track(this.#connections, socket));
    server.on('secureConnection', (socket: Connection) => {
      if (socket._parent) this.#connections.delete(socket._parent);
      track(this.#connections, socket);
    });
    server.on('session', (session: ServerHttp2Session) => {
      track(this.#sessions, session);
      if (this.#quiet) closeSession(session);
    });
    observe(server, 'upgrade', ({ headers }: IncomingMessage, socket: Socket) => {
      if (headers.upgrade?.toLowerCase() === 'websocket') this.#webSockets.set(socket, socket.bytesWritten);
    });
  }

  /** Has each HTTP client open a new connection after its next request. */
  quiet(): void {
    if (this.#quiet) return;
    this.#quiet = true;
    if (this.#server.listenerCount('request') > 0) this.#server.prependListener('request', onRequest);
    for (const { _httpMessage } of this.#connections) disableKeepAlive(_httpMessage);
    for (const session of this.#sessions) closeSession(session);
  }

  /** Undoes `quiet()`. */
  resume(): void {
    this.#quiet = false;
    this.#server.off('request', onRequest);
  }

  start(): { requests: Promise<void>; all: Promise<void> } {
    const server = this.#server;
    // Use net.Server's `close`, since the HTTP server's would drop the idle connections.
    const all = new Promise<void>((resolve) => Server.prototype.close.call(server, () => resolve()));
    // The module's own shutdown code may call `close()` as well, which must still work.
    let closed = false;
    server.once('close', () => (closed = true));
    server.close = (callback) => {
      if (callback) server.once('close', () => callback());
      if (closed) setImmediate(() => server.emit('close'));
      return server;
    };
    this.quiet();
    return { requests: new Promise((resolve) => void this.#closeIdleConnections(resolve)), all };
  }

  /** Ends event streams and WebSockets, whose clients reconnect. Any other response would look complete if ended. */
  endStreams(): void {
    for (const connection of this.#connections) {
      const response = connection._httpMessage;
      if (this.#webSockets.has(connection)) this.#end(connection);
      else if (/^content-type: *text\/event-stream/im.test(response?._header ?? '') && !response?.writableEnded)
        response?.on('error', ignore).end(() => this.#end(connection));
    }
    for (const stream of [...this.#sessions].flatMap(streamsOf)) {
      const headers = Object.entries(stream.headersSent ? stream.sentHeaders : {});
      if (!headers.some((header) => /^content-type,text\/event-stream/i.test(String(header)))) continue;
      // A write after the end would reset the stream.
      stream.end().write = () => true;
    }
  }

  /** Ends the connections that do not speak HTTP. */
  endOtherConnections(): void {
    if (this.#sessions.size > 0) return;
    for (const connection of this.#connections) if (!connection.parser) this.#end(connection);
  }

  #end(connection: Connection): void {
    connection.on('error', ignore);
    const isWebSocket = connection.bytesWritten > (this.#webSockets.get(connection) ?? Infinity);
    if (connection.writable && isWebSocket) connection.write(GOING_AWAY);
    connection.end(() => new Timer(() => connection.destroy()).start(CLOSE_TIMEOUT));
  }

  #kindOf(connection: Connection): keyof typeof IDLE_POLLS {
    if (connection.parser) return 'http';
    if (this.#webSockets.has(connection)) return 'webSocket';
    return 'setSecureContext' in this.#server && !('encrypted' in connection) ? 'handshake' : 'other';
  }

  async #closeIdleConnections(onRequestsEnded: () => void): Promise<void> {
    const seen = new WeakMap<Connection, { bytes: number; idlePolls: number }>();
    while (this.#connections.size > 0) {
      await sleep(POLL_INTERVAL);
      let busy = this.#sessions.size > 0;
      for (const connection of this.#connections) {
        const kind = this.#kindOf(connection);
        busy ||= kind === 'http' || kind === 'handshake';
        const bytes = connection.bytesRead + connection.bytesWritten;
        const last = seen.get(connection);
        if (!last || last.bytes !== bytes || connection._httpMessage) seen.set(connection, { bytes, idlePolls: 0 });
        else if (++last.idlePolls !== IDLE_POLLS[kind]) continue;
        else if (kind === 'webSocket') this.#end(connection);
        else connection.destroy();
      }
      if (!busy) onRequestsEnded();
    }
    onRequestsEnded();
  }
}
