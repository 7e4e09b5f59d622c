// The control socket. A client writes one request as a line of JSON, and reads one reply.
import { once } from 'node:events';
import { lstatSync, mkdtempSync, realpathSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { connect, createServer, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { codeOf, messageOf, UsageError } from '../../core/errors.js';
import type { Reply, Request } from './requests.js';

/** Bytes. Systems cut a longer socket path short, so a longer one is a link to a socket elsewhere. */
const LONGEST_PATH = 100;
const LONGEST_REQUEST = 4096;

export const socketBeside = (pidFile: string): string => `${pidFile}.sock`;

export const replyTo = (work: Promise<unknown>): Promise<Reply> =>
  work.then(
    (value) => ({ ok: true, value }),
    (error: unknown) => ({ ok: false, error: messageOf(error) }),
  );

async function reach(path: string): Promise<Socket> {
  const socket = connect(realpathSync(path));
  await once(socket, 'connect');
  return socket;
}

/** Throws if no service listens there. */
export async function ask(path: string, request: Request): Promise<Reply> {
  const socket = await reach(path).catch((cause: unknown) => {
    const why = codeOf(cause) === 'EACCES' ? "Only the service's owner may use" : 'No service is listening on';
    throw new UsageError(`${why} ${path}.`, { cause });
  });
  socket.setEncoding('utf8').write(`${JSON.stringify(request)}\n`);
  try {
    return JSON.parse((await socket.toArray()).join('')) as Reply;
  } catch {
    return { ok: false, error: 'The service ended before it had answered.' };
  }
}

/** Removes what a service that was killed has left. */
async function clear(path: string): Promise<void> {
  if (!lstatSync(path, { throwIfNoEntry: false })) return;
  if (statSync(path, { throwIfNoEntry: false })?.isSocket() === false) throw new Error('it is not a socket');
  const live = await reach(path).catch((error: unknown) => {
    if (codeOf(error) !== 'ECONNREFUSED' && codeOf(error) !== 'ENOENT') throw error;
  });
  if (live?.destroy()) throw new Error('a running service is using it');
  rmSync(path);
}

function attend(socket: Socket, perform: (request: Request) => Promise<unknown>): void {
  let text = '';
  socket.on('error', () => undefined).unref();
  socket.setEncoding('utf8').on('data', (chunk: string) => {
    if ((text += chunk).length > LONGEST_REQUEST) return void socket.destroy();
    if (!text.includes('\n')) return;
    socket.removeAllListeners('data');
    const answer = async (): Promise<unknown> => perform(JSON.parse(text) as Request);
    void replyTo(answer()).then((reply) => socket.end(`${JSON.stringify(reply)}\n`));
  });
}

/** Listens where only this user can connect, under each of these paths. Returns the way to close it. */
export async function openControl(
  paths: string[],
  perform: (request: Request) => Promise<unknown>,
): Promise<() => void> {
  const server = createServer({ allowHalfOpen: true }, (socket) => attend(socket, perform)).unref();
  const made: string[] = [];
  const close = (): void => {
    server.close();
    for (const path of made) rmSync(path, { recursive: true, force: true });
  };
  let [current] = paths;
  try {
    for (current of paths) await clear(current);
    [current] = paths;
    const fits =
      Buffer.byteLength(join(realpathSync(dirname(current)), current.slice(dirname(current).length))) <= LONGEST_PATH;
    if (!fits) made.push(mkdtempSync(join(tmpdir(), 'bosswork-')));
    const real = fits ? current : join(made[0], 'control');
    // The socket is born with these permissions, so there is no moment at which others could connect.
    const umask = process.umask(0o177);
    server.listen({ path: real, exclusive: true });
    process.umask(umask);
    await once(server, 'listening');
    for (current of paths.filter((path) => path !== real)) {
      symlinkSync(real, current);
      made.push(current);
    }
    return close;
  } catch (cause) {
    close();
    const why = codeOf(cause) === 'ENOENT' ? 'its folder does not exist' : messageOf(cause);
    throw new UsageError(`Cannot open the control socket ${current}: ${why}.`, { cause });
  }
}
