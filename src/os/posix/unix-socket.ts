// Connects to a Unix socket, which is also the way to ask the kernel whether its process still lives.
import { once } from 'node:events';
import { realpathSync, statSync } from 'node:fs';
import { connect, type Socket } from 'node:net';
import { codeOf } from '../../core/errors.js';

/** `path` may be a symlink to the socket. */
export async function connectTo(path: string): Promise<Socket> {
  const socket = connect(realpathSync(path));
  await once(socket, 'connect');
  return socket;
}

/**
 * A socket is `listening` even while its process is suspended, and `stale` once that has died. Rejects if the kernel
 * does not say, as for another user's socket.
 */
export async function socketStateOf(path: string): Promise<'listening' | 'stale' | 'missing'> {
  try {
    if (!statSync(path).isSocket()) return 'missing';
    (await connectTo(path)).destroy();
    return 'listening';
  } catch (error) {
    if (codeOf(error) === 'ECONNREFUSED') return 'stale';
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR') return 'missing';
    throw error;
  }
}
