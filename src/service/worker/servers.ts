// Runs in a service's worker: intercepts every `listen()` of the module, so that it uses the boss's socket.
// `node:cluster` does the same, but it can neither pass its sockets to another boss nor set its workers' group.
import { errorMonitor } from 'node:events';
import { type ListenOptions, Server } from 'node:net';
import { resolve } from 'node:path';
import { now, Timer } from '../../util/clock.js';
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

/** A server's use of one of the boss's sockets. */
interface Share {
  key: string;
  address: Address;
  backlog: number;
  handle: SocketHandle;
  /** Closes this process's handle, and leaves the boss's open. */
  closeHandle(): void;
  accepting: boolean;
}

const LISTEN_END_EVENTS = ['listening', errorMonitor, 'close'];
const DEFAULT_BACKLOG = 511;

const privateServers = new WeakSet<Server>();

/** Listens on a free port of loopback that is neither shared nor counted as one of the module's. */
export function listenPrivately(server: Server): Server {
  privateServers.add(server);
  return server.listen({ host: '127.0.0.1', port: 0, exclusive: true });
}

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
  lastListenAt = 0;
  readonly #sockets: SharedSockets | undefined;
  readonly #onChange: () => void;
  readonly #options = new WeakMap<Server, ListenOptions>();
  /** How many `listen()` calls are in progress. */
  #pending = 0;
  readonly #drains = new Map<Server, Drain>();
  readonly #shares = new Map<ServerInternals, Share>();
  /** True between `deferAccept()` and `accept()`. */
  #deferring = false;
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

  get listening(): Server[] {
    return [...this.#drains.keys()].filter((server) => server.listening);
  }

  listensOn(key: string): boolean {
    return [...this.#shares.values()].some((share) => share.key === key);
  }

  /** Servers that listen from now on leave connections in the kernel's queue, until `accept()`. */
  deferAccept(): void {
    this.#deferring = true;
  }

  accept(): void {
    if (this.#stopping) return;
    this.#deferring = false;
    for (const drain of this.#drains.values()) drain.resume();
    for (const share of this.#shares.values()) {
      if (!share.accepting && share.handle.listen(share.backlog) !== 0)
        throw new Error('Cannot listen: the address is in use.');
      share.accepting = true;
    }
  }

  /** Leaves connections to other workers until `accept()`. A handle cannot stop accepting, so each is exchanged. */
  async standBy(): Promise<void> {
    const sockets = this.#sockets;
    if (!sockets || this.#stopping) return;
    this.#deferring = true;
    for (const [server, share] of [...this.#shares]) {
      const handle = await sockets.request(share.key, share.address);
      if (server._handle !== share.handle) {
        handle.close();
        continue;
      }
      // Node's connection callback, and its reference to the server.
      for (const name of ['onconnection', ...Object.getOwnPropertySymbols(share.handle)])
        Reflect.set(handle, name, Reflect.get(share.handle, name));
      share.closeHandle();
      this.#attach(server, sockets, { ...share, handle, accepting: false });
    }
    for (const drain of this.#drains.values()) drain.quiet();
  }

  /** Stops accepting. `requests` resolves when no HTTP connection is left, and `all` when no connection is. */
  drain(timeout: number): { requests: Promise<unknown>; all: Promise<unknown> } {
    this.#stopping = true;
    if (!this.#sockets) this.#restore();
    // The module's own clean-up, at half of the timeout, gets the first chance to end these.
    const streamsEnd = timeout / 2 + Math.min(1000, timeout / 10);
    new Timer(() => this.#drains.forEach((drain) => drain.endStreams())).start(streamsEnd);
    new Timer(() => this.#drains.forEach((drain) => drain.endOtherConnections())).start(timeout * 0.75);
    const drains = [...this.#drains.values()].map((drain) => drain.start());
    return {
      requests: Promise.all(drains.map(({ requests }) => requests)),
      all: Promise.all(drains.map(({ all }) => all)),
    };
  }

  #listen(server: Server, options: unknown, listen: () => void): void {
    this.#options.set(server, typeof options === 'object' && options !== null ? options : {});
    listen();
    if (privateServers.has(server)) return;
    if (!this.#drains.has(server)) this.#drains.set(server, new Drain(server));
    server.once('close', () => this.#stopping || this.#drains.delete(server));
    const finish = (error?: unknown): void => {
      for (const event of LISTEN_END_EVENTS) server.off(event, finish);
      this.listened ||= server.listening;
      this.listenError = error;
      this.lastListenAt = now();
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
    void this.#share(server, this.#sockets, addressOf(args, options), args[3] || DEFAULT_BACKLOG, bind);
  }

  async #share(
    server: ServerInternals,
    sockets: SharedSockets,
    address: Address,
    backlog: number,
    bind: () => void,
  ): Promise<void> {
    const { _listeningId: attempt } = server;
    try {
      const { key, handle } = await sockets.acquire(address);
      if (this.#stopping || server._listeningId !== attempt) {
        if (!this.#stopping) sockets.release(key);
        return handle.close();
      }
      this.#attach(server, sockets, { key, address, backlog, handle, accepting: !this.#deferring });
      const listen = handle.listen.bind(handle);
      if (this.#deferring) handle.listen = () => 0;
      bind();
      handle.listen = listen;
    } catch (error) {
      process.nextTick(() => server.emit('error', error));
    }
  }

  #attach(server: ServerInternals, sockets: SharedSockets, share: Omit<Share, 'closeHandle'>): void {
    const { handle, key } = share;
    const closeHandle = handle.close.bind(handle);
    handle.close = (...args) => {
      this.#shares.delete(server);
      // A worker that is being replaced leaves the socket open for the next.
      if (!this.#stopping) sockets.release(key);
      closeHandle(...args);
    };
    this.#shares.set(server, { ...share, closeHandle });
    server._handle = handle;
  }
}
