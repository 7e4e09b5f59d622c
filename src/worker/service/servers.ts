// Runs in a service's worker: intercepts every `listen()` of the module, so that it uses the boss's socket.
// `node:cluster` does the same, but it can neither pass its sockets to another boss nor set its workers' group.
import { errorMonitor } from 'node:events';
import { type ListenOptions, Server } from 'node:net';
import { resolve } from 'node:path';
import type { Address, SocketHandle } from '../../wire/sockets.js';
import { Drain } from './drain.js';
import type { SharedSockets } from './shared-sockets.js';

/**
 * `listen()` calls `_listen2` after it has parsed its arguments and resolved the host. Node keeps that name for
 * wrappers.
 */
type BindArgs = [host: string | null, port: number, family: number, backlog?: number, fd?: number, flags?: number];
type ServerInternals = Server & {
  _handle: SocketHandle | null;
  _listeningId?: number;
  _listen2: (this: ServerInternals, ...args: BindArgs) => void;
};

const LISTEN_END_EVENTS = ['listening', errorMonitor, 'close'];

function addressOf([host, port, family, , , flags]: BindArgs, { readableAll, writableAll }: ListenOptions): Address {
  if (family !== -1 || host === null) return { host, port, family, flags };
  const mode = (readableAll ? 0o444 : 0) | (writableAll ? 0o222 : 0);
  const owner = { uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0, mode };
  return host.startsWith('\0') ? { host, port, family } : { host: resolve(host), port, family, owner };
}

export class Servers {
  /** Whether any server has started listening. */
  listened = false;
  /** The error of the last `listen()`, which the module may have swallowed. */
  listenError: unknown;
  readonly #sockets: SharedSockets | undefined;
  readonly #onChange: () => void;
  readonly #options = new WeakMap<Server, ListenOptions>();
  /** How many `listen()` calls are in progress. */
  #pending = 0;
  readonly #drains = new Map<Server, Drain>();
  /** Between `deferAccept()` and `accept()`, the functions that make each server start accepting. */
  #deferredListens: (() => void)[] | undefined;
  #stopping = false;
  readonly #restore: () => void;

  /** Without `sockets`, servers bind as usual and are only watched. */
  constructor(sockets: SharedSockets | undefined, onChange: () => void) {
    this.#sockets = sockets;
    this.#onChange = onChange;
    const prototype = Server.prototype as ServerInternals;
    // eslint-disable-next-line @typescript-eslint/unbound-method -- each is called with its server
    const { listen, _listen2: bind } = prototype;
    const listening = (server: Server, args: unknown[]): void =>
      this.#listen(server, args[0], () => listen.apply(server, args as [unknown]));
    const binding = (server: ServerInternals, args: BindArgs): void =>
      this.#bind(server, args, () => bind.apply(server, args));
    prototype.listen = function (this: ServerInternals, ...args: unknown[]): ServerInternals {
      listening(this, args);
      return this;
    };
    prototype._listen2 = function (...args): void {
      binding(this, args);
    };
    this.#restore = () => Object.assign(prototype, { listen, _listen2: bind });
  }

  /** Whether a `listen()` call is in progress. */
  get pending(): boolean {
    return this.#pending > 0;
  }

  /** Servers that listen from now on leave connections in the kernel's queue, until `accept()`. */
  deferAccept(): void {
    this.#deferredListens = [];
  }

  accept(): void {
    for (const start of this.#deferredListens ?? []) start();
    this.#deferredListens = undefined;
  }

  /** Stops accepting. `requests` resolves when no HTTP connection is left, and `all` when no connection is. */
  drain(): { requests: Promise<unknown>; all: Promise<unknown> } {
    this.#stopping = true;
    if (!this.#sockets) this.#restore();
    const drains = [...this.#drains.values()].map((drain) => drain.start());
    return {
      requests: Promise.all(drains.map(({ requests }) => requests)),
      all: Promise.all(drains.map(({ all }) => all)),
    };
  }

  #listen(server: Server, options: unknown, listen: () => void): void {
    this.#options.set(server, typeof options === 'object' && options !== null ? options : {});
    listen();
    if (!this.#drains.has(server)) this.#drains.set(server, new Drain(server));
    server.once('close', () => this.#stopping || this.#drains.delete(server));
    const finish = (error?: unknown): void => {
      for (const event of LISTEN_END_EVENTS) server.off(event, finish);
      this.listened ||= server.listening;
      this.listenError = error;
      // With `workers: 0`, an unhandled 'error' event would crash the boss.
      if (error && !this.#sockets && !this.listened) server.once('error', () => undefined);
      // Runs after the module's own listeners, which may open another server.
      setImmediate(() => (this.#pending--, this.#onChange()));
    };
    for (const event of LISTEN_END_EVENTS) server.prependListener(event as string, finish);
    this.#pending++;
    this.#onChange();
  }

  #bind(server: ServerInternals, args: BindArgs, bind: () => void): void {
    const options = this.#options.get(server) ?? {};
    if (!this.#sockets || options.exclusive || server._handle || typeof args[4] === 'number') return bind();
    void this.#share(server, this.#sockets, addressOf(args, options), bind);
  }

  async #share(server: ServerInternals, sockets: SharedSockets, address: Address, bind: () => void): Promise<void> {
    const { _listeningId: attempt } = server;
    try {
      const { key, handle } = await sockets.acquire(address);
      const close = handle.close.bind(handle);
      handle.close = (...args) => {
        // A worker that is being replaced leaves the socket open for the next.
        if (!this.#stopping) sockets.release(key);
        close(...args);
      };
      if (this.#stopping || server._listeningId !== attempt) return handle.close();
      if (this.#deferredListens) this.#defer(server, handle, this.#deferredListens);
      server._handle = handle;
      bind();
    } catch (error) {
      process.nextTick(() => server.emit('error', error));
    }
  }

  #defer(server: ServerInternals, handle: SocketHandle, deferred: (() => void)[]): void {
    const listen = handle.listen.bind(handle);
    handle.listen = (backlog) => {
      deferred.push(() => {
        if (server._handle === handle && listen(backlog) !== 0)
          throw new Error('Cannot listen: the address is in use.');
      });
      return 0;
    };
  }
}
