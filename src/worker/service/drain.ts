// Runs in a service's worker: shuts a server down gracefully, without failing a request. `close()` alone would drop
// idle keep-alive connections while their next request may already be in transit.
import type { ServerResponse } from 'node:http';
import { Server, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

/**
 * A connection is closed after it has been idle for `IDLE_POLLS` polls, which are `POLL_INTERVAL` milliseconds apart.
 */
const IDLE_POLLS = 20;
const POLL_INTERVAL = 50;

/**
 * Node's HTTP server sets these on a connection: `parser` until a protocol upgrade, `_httpMessage` during a response.
 */
type Connection = Socket & { parser?: unknown; _httpMessage?: ServerResponse | null };

function disableKeepAlive(response: ServerResponse | null | undefined): void {
  if (response && !response.headersSent) response.shouldKeepAlive = false;
}

export class Drain {
  readonly #server: Server;
  readonly #connections = new Set<Connection>();
  readonly #sessions = new Set<{ close(): void }>();
  #started = false;

  constructor(server: Server) {
    this.#server = server;
    const track = <Item>(items: Set<Item>, item: Item & NodeJS.EventEmitter): void => {
      items.add(item);
      item.once('close', () => items.delete(item));
    };
    for (const event of ['connection', 'secureConnection'])
      server.on(event, (socket: Socket) => track(this.#connections, socket));
    server.on('session', (session: NodeJS.EventEmitter & { close(): void }) => {
      track(this.#sessions, session);
      if (this.#started) session.close();
    });
  }

  start(): { requests: Promise<void>; all: Promise<void> } {
    const server = this.#server;
    this.#started = true;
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
    if (server.listenerCount('request') > 0) {
      server.prependListener('request', (_: unknown, response: ServerResponse) => disableKeepAlive(response));
    }
    for (const { _httpMessage } of this.#connections) disableKeepAlive(_httpMessage);
    for (const session of this.#sessions) session.close();
    return { requests: this.#closeIdleConnections(), all };
  }

  async #closeIdleConnections(): Promise<void> {
    const seen = new WeakMap<Connection, { bytes: number; idlePolls: number }>();
    for (let busy = this.#connections.size > 0; busy;) {
      await sleep(POLL_INTERVAL);
      const http = [...this.#connections].filter(({ parser }) => parser);
      for (const connection of http) {
        const bytes = connection.bytesRead + connection.bytesWritten;
        const last = seen.get(connection);
        if (!last || last.bytes !== bytes || connection._httpMessage) seen.set(connection, { bytes, idlePolls: 0 });
        else if (++last.idlePolls >= IDLE_POLLS) connection.destroy();
      }
      busy = http.length > 0 || this.#sessions.size > 0;
    }
  }
}
