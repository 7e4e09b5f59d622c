// Runs in the boss: the listening sockets that workers share. The boss holds them without accepting, so connections
// wait in the kernel's queue whenever there is no worker.
import type { ChildProcess, SendHandle } from 'node:child_process';
import { chmodSync, existsSync, lchownSync, linkSync, lstatSync, rmSync } from 'node:fs';
import * as net from 'node:net';
import { basename, dirname, join } from 'node:path';
import { getSystemErrorMap } from 'node:util';
import { codeOf, messageOf } from '../core/errors.js';
import { type Address, SOCKET_MESSAGE, type SocketHandle, type SocketRequest } from '../wire/sockets.js';

/** The internal function that `node:cluster` binds with. It returns an errno instead of throwing. */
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
  // libuv defers EADDRINUSE until the socket is next used.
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

/** The address of a socket, as messages name it. */
export function addressOf(key: string): string {
  const [host, port] = JSON.parse(key) as [string | null, number];
  return port === -1 ? String(host) : host === null ? `port ${port}` : `port ${port} of ${host}`;
}

const isSocket = (path: string): boolean => lstatSync(path, { throwIfNoEntry: false })?.isSocket() ?? false;
const backupPathOf = (path: string): string => join(dirname(path), `.${basename(path)}.bosswork`);

/** Many servers unlink their Unix socket before they listen. A hard link to it lets us restore the file. */
function preserveSocketFile(path: string, isNew: boolean): void {
  const backup = backupPathOf(path);
  try {
    if (isNew && isSocket(backup)) rmSync(backup);
    if (isNew) linkSync(path, backup);
    else if (isSocket(backup) && !existsSync(path)) linkSync(backup, path);
  } catch {
    // The file system has no hard links. The socket still works, as long as nobody unlinks it.
  }
}

export class Sockets {
  /** Called with a handle when a socket is bound, and without one when it is closed. */
  onChange: (key: string, handle?: SocketHandle) => void = () => undefined;
  readonly #open = new Map<string, { handle: SocketHandle; users: Set<ChildProcess>; adopted?: true }>();
  #closed = false;

  get all(): [string, SocketHandle][] {
    return [...this.#open].map(([key, { handle }]) => [key, handle]);
  }

  /**
   * Handles a worker's socket requests, and keeps the keys of its sockets in `keys`. When the worker exits, its sockets
   * stay open for its replacement.
   */
  serve(worker: ChildProcess, keys: Set<string>): void {
    worker.on('internalMessage', ({ cmd, key, address }: SocketRequest) => {
      if (cmd !== SOCKET_MESSAGE || this.#closed) return;
      if (address) this.#sendSocket(worker, key, address);
      if (address && this.#open.has(key)) keys.add(key);
      else keys.delete(key);
      if (address) return;
      const { users, adopted } = this.#open.get(key) ?? {};
      // Another process also holds an adopted socket, so dropping it would not free the address for a new bind.
      if (users?.delete(worker) && users.size === 0 && !adopted) this.drop(key);
    });
    worker.on('exit', () => this.#open.forEach(({ users }) => users.delete(worker)));
  }

  /** Adds a socket that another boss has bound. */
  adopt(key: string, handle: SocketHandle): void {
    if (this.#open.has(key) || this.#closed) handle.close();
    else this.#open.set(key, { handle, users: new Set(), adopted: true });
  }

  drop(key: string): void {
    this.#open.get(key)?.handle.close();
    if (!this.#open.delete(key)) return;
    const path = pathOf(key);
    for (const name of path ? [path, backupPathOf(path)].filter(isSocket) : []) rmSync(name);
    this.onChange(key);
  }

  /** Closes the sockets that no worker uses or is `expected` to, such as after a restart that changed the port. */
  prune(expected: string[]): void {
    for (const [key, { users }] of this.#open) if (users.size === 0 && !expected.includes(key)) this.drop(key);
  }

  close(): void {
    this.#closed = true;
    for (const key of this.#open.keys()) this.drop(key);
  }

  #sendSocket(worker: ChildProcess, key: string, address: Address): void {
    const ignore = (): void => undefined;
    try {
      let socket = this.#open.get(key);
      const isNew = !socket;
      if (!socket) {
        this.#open.set(key, (socket = { handle: bind(address), users: new Set() }));
        this.onChange(key, socket.handle);
      }
      const path = pathOf(key);
      if (path) preserveSocketFile(path, isNew);
      socket.users.add(worker);
      worker.send({ cmd: SOCKET_MESSAGE, key }, socket.handle as unknown as SendHandle, ignore);
    } catch (thrown) {
      const error = { ...(thrown as object), code: codeOf(thrown), message: messageOf(thrown) };
      worker.send({ cmd: SOCKET_MESSAGE, key, error }, ignore);
    }
  }
}
