// The control socket of a service or a run. A client writes one request as a line of JSON, and reads one reply.
import { once } from 'node:events';
import { lstatSync, mkdtempSync, realpathSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { codeOf, messageOf, UsageError } from '../core/errors.js';
import { reaper } from './posix/reaper.js';
import { connectTo, socketStateOf } from './posix/unix-socket.js';
import { eachLine } from '../util/lines.js';

export type Reply = { ok: true; value?: unknown } | { ok: false; error: string };

/** The OS truncates longer socket paths, so such a path becomes a symlink to a socket in the temp directory. */
const MAX_PATH_BYTES = 100;
const MAX_REQUEST_BYTES = 4096;

export const socketBeside = (file: string): string => `${file}.sock`;

export const replyTo = (work: Promise<unknown>): Promise<Reply> =>
  work.then(
    (value) => ({ ok: true, value }),
    (error: unknown) => ({ ok: false, error: messageOf(error) }),
  );

function connectToListener(path: string, listener: string): Promise<Socket> {
  return connectTo(path).catch((cause: unknown) => {
    const message =
      codeOf(cause) === 'EACCES'
        ? `Only the ${listener}'s owner may use ${path}. Run this as that user.`
        : `No ${listener} is listening on ${path}. Check the path, and that the ${listener} runs.`;
    throw new UsageError(message, { cause });
  });
}

/**
 * Opens a connection that sends nothing. The other side leaves it open, so it has `ended` when that process exits, in
 * whatever pid namespace. Throws if nothing listens there.
 */
export async function watchListener(path: string, listener: string): Promise<{ ended: Promise<void>; close(): void }> {
  const socket = await connectToListener(path, listener);
  const ended = new Promise<void>((resolve) => socket.on('close', () => resolve()));
  socket.on('error', () => undefined).resume();
  return { ended, close: () => void socket.destroy() };
}

/** Throws if nothing listens there. `listener` is what messages call the other side. */
export async function sendRequest(path: string, request: object, listener = 'service'): Promise<Reply> {
  const socket = await connectToListener(path, listener);
  socket.setEncoding('utf8').write(`${JSON.stringify(request)}\n`);
  try {
    return JSON.parse((await socket.toArray()).join('')) as Reply;
  } catch {
    return { ok: false, error: `The ${listener} ended before it had answered. See its log.` };
  }
}

/** Removes a socket file that a killed service left behind. Throws if it is in use. */
async function removeStaleSocket(path: string): Promise<void> {
  if (!lstatSync(path, { throwIfNoEntry: false })) return;
  if (statSync(path, { throwIfNoEntry: false })?.isSocket() === false)
    throw new Error('it is not a socket. Name another path');
  if ((await socketStateOf(path)) === 'listening')
    throw new Error('a running service is using it. Stop that, or name another path');
  rmSync(path, { force: true });
}

function cannotOpen(path: string, cause: unknown): UsageError {
  const reason = codeOf(cause) === 'ENOENT' ? 'its folder does not exist. Create it first' : messageOf(cause);
  return new UsageError(`Cannot open the control socket ${path}: ${reason}.`, { cause });
}

/** Makes way for a control socket at each of `paths`. Throws if one is in use. */
export async function removeStaleSockets(paths: string[]): Promise<void> {
  for (const path of paths) {
    await removeStaleSocket(path).catch((cause: unknown) => {
      throw cannotOpen(path, cause);
    });
  }
}

function onConnection<Request>(socket: Socket, perform: (request: Request) => Promise<unknown>): void {
  let bytes = 0;
  let received = false;
  const split = eachLine((line) => {
    if (received) return;
    received = true;
    socket.removeAllListeners('data');
    const handle = async (): Promise<unknown> => perform(JSON.parse(line) as Request);
    void replyTo(handle()).then((reply) => socket.end(`${JSON.stringify(reply)}\n`));
  });
  socket.on('error', () => undefined).unref();
  socket.on('data', (chunk: Buffer) => {
    if ((bytes += chunk.length) > MAX_REQUEST_BYTES) socket.destroy();
    else split(chunk);
  });
}

const fits = (path: string): boolean => Buffer.byteLength(path) <= MAX_PATH_BYTES;

/** Makes a private folder, and returns the path for a socket in it. A client connects to the real path, so that must fit. */
function temporarySocket(): string {
  for (const parent of [tmpdir(), '/tmp']) {
    try {
      const prefix = join(realpathSync(parent), 'bosswork-');
      if (fits(`${prefix}XXXXXX/control`)) return join(mkdtempSync(prefix), 'control');
    } catch {
      // It is missing or read-only.
    }
  }
  throw new Error(
    `its path is longer than ${MAX_PATH_BYTES} bytes, and no temporary folder can hold it. Set TMPDIR to a writable folder with a short path`,
  );
}

interface ControlOptions {
  removeIfKilled?: boolean;
  /** Gets the closing function at once, for a caller that may exit before the socket is open. */
  onCreate?: (close: () => void) => void;
}

/** Listens on a socket that only this user can connect to, at each of `paths`. Returns a function that closes it. */
export async function openControl<Request>(
  paths: string[],
  perform: (request: Request) => Promise<unknown>,
  { removeIfKilled = false, onCreate }: ControlOptions = {},
): Promise<() => void> {
  const server = createServer({ allowHalfOpen: true }, (socket) => onConnection(socket, perform)).unref();
  const created: string[] = [];
  const unwatchers: (() => void)[] = [];
  const close = (): void => {
    server.close();
    for (const unwatch of unwatchers.splice(0)) unwatch();
    for (const path of created.splice(0)) rmSync(path, { recursive: true, force: true });
  };
  onCreate?.(close);
  await removeStaleSockets(paths);
  let [current] = paths;
  try {
    const wanted = join(realpathSync(dirname(current)), basename(current));
    const real = fits(wanted) ? wanted : temporarySocket();
    if (real !== wanted) created.push(dirname(real));
    // Create the socket with mode 0600. A later chmod would leave a moment in which others could connect.
    const umask = process.umask(0o177);
    server.listen({ path: real, exclusive: true });
    process.umask(umask);
    await once(server, 'listening');
    for (current of paths.filter((path) => real !== wanted || path !== paths[0])) {
      symlinkSync(real, current);
      created.push(current);
    }
    if (removeIfKilled) for (const path of new Set([...paths, ...created])) unwatchers.push(reaper.watchPath(path));
    return close;
  } catch (cause) {
    close();
    throw cannotOpen(current, cause);
  }
}
