// Runs in a service's worker: ends a server without failing a request. `close()` alone cuts keep-alive connections at
// the moment when their next request may be on its way.
import type { ServerResponse } from 'node:http';
import { Server, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

/** A connection is closed once it has been silent for this many looks, which are this many milliseconds apart. */
const LOOKS = 20;
const LOOK_EVERY = 50;

/** Node's HTTP server marks its connections with these: the parser until an upgrade, and the response under way. */
type Connection = Socket & { parser?: unknown; _httpMessage?: ServerResponse | null };

function lastOnItsConnection(response: ServerResponse | null | undefined): void {
  if (response && !response.headersSent) response.shouldKeepAlive = false;
}

export class Drain {
  readonly #server: Server;
  readonly #connections = new Set<Connection>();
  readonly #sessions = new Set<{ close(): void }>();
  #begun = false;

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
      if (this.#begun) session.close();
    });
  }

  begin(): { requests: Promise<void>; all: Promise<void> } {
    const server = this.#server;
    this.#begun = true;
    // Not the HTTP server's own `close`, which would cut the idle connections.
    const all = new Promise<void>((resolve) => Server.prototype.close.call(server, () => resolve()));
    // The module may close its server too, as it would on its own.
    let closed = false;
    server.once('close', () => (closed = true));
    server.close = (callback) => {
      if (callback) server.once('close', () => callback());
      if (closed) setImmediate(() => server.emit('close'));
      return server;
    };
    if (server.listenerCount('request') > 0) {
      server.prependListener('request', (_: unknown, response: ServerResponse) => lastOnItsConnection(response));
    }
    for (const { _httpMessage } of this.#connections) lastOnItsConnection(_httpMessage);
    for (const session of this.#sessions) session.close();
    return { requests: this.#closeSilent(), all };
  }

  async #closeSilent(): Promise<void> {
    const seen = new WeakMap<Connection, { bytes: number; looks: number }>();
    for (let busy = this.#connections.size > 0; busy;) {
      await sleep(LOOK_EVERY);
      const http = [...this.#connections].filter(({ parser }) => parser);
      for (const connection of http) {
        const bytes = connection.bytesRead + connection.bytesWritten;
        const last = seen.get(connection);
        if (!last || last.bytes !== bytes || connection._httpMessage) seen.set(connection, { bytes, looks: 0 });
        else if (++last.looks >= LOOKS) connection.destroy();
      }
      busy = http.length > 0 || this.#sessions.size > 0;
    }
  }
}
