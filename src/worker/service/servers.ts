// Runs in a service's worker: sees every server that the module opens, and has it listen on the boss's socket.
// `node:cluster` does the same, but its sockets cannot be handed to another boss, nor its workers be given a group.
import { errorMonitor } from 'node:events';
import { type ListenOptions, Server } from 'node:net';
import { resolve } from 'node:path';
import type { Address, SocketHandle } from '../../wire/sockets.js';
import { Drain } from './drain.js';
import type { SharedSockets } from './shared-sockets.js';

/** `listen()` ends in `_listen2`, once it has read its arguments and looked up the host. Node keeps that for wrappers. */
type Bind = [host: string | null, port: number, family: number, backlog?: number, fd?: number, flags?: number];
type Inside = Server & {
  _handle: SocketHandle | null;
  _listeningId?: number;
  _listen2: (this: Inside, ...args: Bind) => void;
};

const ENDS_OF_LISTEN = ['listening', errorMonitor, 'close'];

function addressOf([host, port, family, , , flags]: Bind, { readableAll, writableAll }: ListenOptions): Address {
  if (family !== -1 || host === null) return { host, port, family, flags };
  const mode = (readableAll ? 0o444 : 0) | (writableAll ? 0o222 : 0);
  const owner = { uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0, mode };
  return host.startsWith('\0') ? { host, port, family } : { host: resolve(host), port, family, owner };
}

export class Servers {
  /** Whether any server has come to listen. */
  listened = false;
  /** Why the last one could not. The module may have swallowed that. */
  refusal: unknown;
  readonly #sockets: SharedSockets | undefined;
  readonly #changed: () => void;
  readonly #options = new WeakMap<Server, ListenOptions>();
  /** Calls of `listen()` that have not come to their end. */
  #pending = 0;
  readonly #drains = new Map<Server, Drain>();
  /** While accepting is held back, the ways to begin it. */
  #held: (() => void)[] | undefined;
  #stopping = false;
  readonly #restore: () => void;

  /** Without `sockets`, servers bind as usual and are only watched. */
  constructor(sockets: SharedSockets | undefined, changed: () => void) {
    this.#sockets = sockets;
    this.#changed = changed;
    const prototype = Server.prototype as Inside;
    // eslint-disable-next-line @typescript-eslint/unbound-method -- each is called with its server
    const { listen, _listen2: bind } = prototype;
    const listening = (server: Server, args: unknown[]): void =>
      this.#listen(server, args[0], () => listen.apply(server, args as [unknown]));
    const binding = (server: Inside, args: Bind): void => this.#bind(server, args, () => bind.apply(server, args));
    prototype.listen = function (this: Inside, ...args: unknown[]): Inside {
      listening(this, args);
      return this;
    };
    prototype._listen2 = function (...args): void {
      binding(this, args);
    };
    this.#restore = () => Object.assign(prototype, { listen, _listen2: bind });
  }

  /** Whether a server is on its way to listening. */
  get pending(): boolean {
    return this.#pending > 0;
  }

  /** Servers that listen from now on leave connections in the kernel's queue, until `accept()`. */
  holdBack(): void {
    this.#held = [];
  }

  accept(): void {
    for (const begin of this.#held ?? []) begin();
    this.#held = undefined;
  }

  /** Stops accepting. `requests` resolves when no HTTP connection is left, and `all` when no connection is. */
  drain(): { requests: Promise<unknown>; all: Promise<unknown> } {
    this.#stopping = true;
    if (!this.#sockets) this.#restore();
    const drains = [...this.#drains.values()].map((drain) => drain.begin());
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
      for (const event of ENDS_OF_LISTEN) server.off(event, finish);
      this.listened ||= server.listening;
      this.refusal = error;
      // In the boss, an error that nobody listens to would end more than this worker.
      if (error && !this.#sockets && !this.listened) server.once('error', () => undefined);
      // After the module's own listeners, which may open the next server.
      setImmediate(() => (this.#pending--, this.#changed()));
    };
    for (const event of ENDS_OF_LISTEN) server.prependListener(event as string, finish);
    this.#pending++;
    this.#changed();
  }

  #bind(server: Inside, args: Bind, bind: () => void): void {
    const options = this.#options.get(server) ?? {};
    if (!this.#sockets || options.exclusive || server._handle || typeof args[4] === 'number') return bind();
    void this.#share(server, this.#sockets, addressOf(args, options), bind);
  }

  async #share(server: Inside, sockets: SharedSockets, address: Address, bind: () => void): Promise<void> {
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
      if (this.#held) this.#defer(server, handle, this.#held);
      server._handle = handle;
      bind();
    } catch (error) {
      process.nextTick(() => server.emit('error', error));
    }
  }

  #defer(server: Inside, handle: SocketHandle, held: (() => void)[]): void {
    const listen = handle.listen.bind(handle);
    handle.listen = (backlog) => {
      held.push(() => {
        if (server._handle === handle && listen(backlog) !== 0)
          throw new Error('Cannot listen: the address is in use.');
      });
      return 0;
    };
  }
}
