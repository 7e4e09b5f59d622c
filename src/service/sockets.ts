// Runs in the boss: the listening sockets that workers share. The boss holds them without accepting, so connections
// wait in the kernel's queue whenever there is no worker.
import type { ChildProcess, SendHandle } from 'node:child_process';
import { chmodSync, existsSync, lchownSync, linkSync, lstatSync, rmSync } from 'node:fs';
import * as net from 'node:net';
import { basename, dirname, join } from 'node:path';
import { getSystemErrorMap } from 'node:util';
import { codeOf, messageOf } from '../core/errors.js';
import { type Address, SOCKET_MESSAGE, type SocketHandle, type SocketRequest } from '../wire/sockets.js';

/** What `node:cluster` binds with. It gives an error number in place of throwing. */
type CreateHandle = (
  host: string | null,
  port: number,
  family: number,
  fd?: number,
  flags?: number,
) => SocketHandle | number;

function bind({ host, port, family, flags, owner }: Address): SocketHandle {
  const handle = (net as unknown as { _createServerHandle: CreateHandle })._createServerHandle(
    host,
    port,
    family,
    undefined,
    flags,
  );
  // libuv keeps "address in use" back until the socket is next used.
  const errno = typeof handle === 'number' ? handle : (handle.getsockname?.({}) ?? 0);
  if (typeof handle === 'number' || errno !== 0) {
    if (typeof handle !== 'number') handle.close();
    const [code, text] = getSystemErrorMap().get(errno) ?? ['UNKNOWN', 'unknown error'];
    const message = `listen ${code}: ${text} ${host ?? '::'}${port > 0 ? `:${port}` : ''}`;
    throw Object.assign(new Error(message), { code, errno, syscall: 'listen', address: host ?? '::', port });
  }
  if (owner && host) {
    const stats = lstatSync(host);
    if (owner.mode !== 0 && stats.isSocket()) chmodSync(host, stats.mode | owner.mode);
    if (owner.uid !== stats.uid && stats.isSocket()) lchownSync(host, owner.uid, owner.gid);
  }
  return handle;
}

function pathOf(key: string): string | undefined {
  const [path, port] = JSON.parse(key) as [string, number];
  return port === -1 && !path.startsWith('\0') ? path : undefined;
}

const isSocket = (path: string): boolean => lstatSync(path, { throwIfNoEntry: false })?.isSocket() ?? false;
const spareNameOf = (path: string): string => join(dirname(path), `.${basename(path)}.bosswork`);

/** Many servers remove their Unix socket's file before they listen. A second name for it lets it be put back. */
function keepFile(path: string, fresh: boolean): void {
  const spare = spareNameOf(path);
  try {
    if (fresh && isSocket(spare)) rmSync(spare);
    if (fresh) linkSync(path, spare);
    else if (isSocket(spare) && !existsSync(path)) linkSync(spare, path);
  } catch {
    // A file system without links. The socket serves all the same, as long as nobody removes it.
  }
}

export class Sockets {
  /** Hears of each socket that is bound, and without a handle of each that is closed. */
  onChange: (key: string, handle?: SocketHandle) => void = () => undefined;
  readonly #open = new Map<string, { handle: SocketHandle; holders: Set<ChildProcess>; adopted?: true }>();
  #closed = false;

  get all(): [string, SocketHandle][] {
    return [...this.#open].map(([key, { handle }]) => [key, handle]);
  }

  /** Answers a worker's requests. When it ends, its sockets stay open for its replacement. */
  serve(worker: ChildProcess): void {
    worker.on('internalMessage', ({ cmd, key, address }: SocketRequest) => {
      if (cmd !== SOCKET_MESSAGE || this.#closed) return;
      if (address) return this.#lend(worker, key, address);
      const { holders, adopted } = this.#open.get(key) ?? {};
      // One that another boss holds too would not be closed by this, and could not be bound again.
      if (holders?.delete(worker) && holders.size === 0 && !adopted) this.drop(key);
    });
    worker.on('exit', () => this.#open.forEach(({ holders }) => holders.delete(worker)));
  }

  /** Takes in a socket that another boss has bound. */
  adopt(key: string, handle: SocketHandle): void {
    if (this.#open.has(key) || this.#closed) handle.close();
    else this.#open.set(key, { handle, holders: new Set(), adopted: true });
  }

  drop(key: string): void {
    this.#open.get(key)?.handle.close();
    if (!this.#open.delete(key)) return;
    const path = pathOf(key);
    for (const name of path ? [path, spareNameOf(path)].filter(isSocket) : []) rmSync(name);
    this.onChange(key);
  }

  /** Closes those that no worker uses, as after a restart with another port. */
  prune(): void {
    for (const [key, { holders }] of this.#open) if (holders.size === 0) this.drop(key);
  }

  close(): void {
    this.#closed = true;
    for (const key of this.#open.keys()) this.drop(key);
  }

  #lend(worker: ChildProcess, key: string, address: Address): void {
    const ignore = (): void => undefined;
    try {
      let socket = this.#open.get(key);
      const fresh = !socket;
      if (!socket) {
        this.#open.set(key, (socket = { handle: bind(address), holders: new Set() }));
        this.onChange(key, socket.handle);
      }
      const path = pathOf(key);
      if (path) keepFile(path, fresh);
      socket.holders.add(worker);
      worker.send({ cmd: SOCKET_MESSAGE, key }, socket.handle as unknown as SendHandle, ignore);
    } catch (thrown) {
      const error = { ...(thrown as object), code: codeOf(thrown), message: messageOf(thrown) };
      worker.send({ cmd: SOCKET_MESSAGE, key, error }, ignore);
    }
  }
}
