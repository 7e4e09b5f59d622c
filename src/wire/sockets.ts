// The messages about listening sockets between a service's worker and its boss.

/** Node keeps a message with this prefix from the `message` listeners of the user's module. */
export const SOCKET_MESSAGE = 'NODE_BOSSWORK_SOCKET';

/** Node's own wrapper of a socket. Unlike a `net.Server`, it can be held and passed on without accepting anything. */
export interface SocketHandle {
  close(): void;
  listen(backlog: number): number;
  getsockname?(into: object): number;
}

/** As `net.Server` has worked it out. For a Unix socket, `host` is the path, and `port` and `family` are -1. */
export interface Address {
  host: string | null;
  port: number;
  family: number;
  flags?: number;
  /** Who should own a Unix socket, and the permissions to add to it. */
  owner?: { uid: number; gid: number; mode: number };
}

/** With an address, requests the socket for that key. Without one, releases it. */
export interface SocketRequest {
  cmd: typeof SOCKET_MESSAGE;
  key: string;
  address?: Address;
}

/** Comes with the handle, or else holds the fields of the error. */
export interface SocketReply {
  cmd: typeof SOCKET_MESSAGE;
  key: string;
  error?: { message: string };
}
