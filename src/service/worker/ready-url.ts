// Runs in a service's worker: requests `readyUrl` from this worker's own servers. A request to the shared port could
// reach any worker, so each one goes through a private port on loopback, whose connection is handed to the server.
import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { type AddressInfo, connect, Server, type Socket } from 'node:net';
import { messageOf } from '../../core/errors.js';
import { withTimeout } from '../../util/clock.js';
import { listenPrivately } from './servers.js';

const REQUEST_TIMEOUT = 10_000;

async function connectTo(server: Server): Promise<Socket> {
  const relay = new Server({ allowHalfOpen: true });
  await once(listenPrivately(relay), 'listening');
  const client = connect((relay.address() as AddressInfo).port, '127.0.0.1');
  try {
    await new Promise((resolve, reject) => {
      client.on('error', reject);
      relay.on('connection', (socket) => {
        if (socket.remotePort === client.localPort) resolve(server.emit('connection', socket));
        else socket.destroy();
      });
    });
    return client;
  } finally {
    relay.close();
  }
}

function requestStatus(server: Server, socket: Socket, url: URL): Promise<number> {
  const tls = process.getBuiltinModule('node:tls');
  const isHttp2 = 'updateSettings' in server;
  const isSecure = server instanceof tls.Server;
  const path = url.pathname + url.search;
  // The peer is this very process, so its certificate proves nothing.
  const secure = { socket, rejectUnauthorized: false, ALPNProtocols: [isHttp2 ? 'h2' : 'http/1.1'] };
  const createConnection = (): Socket => (isSecure ? tls.connect(secure) : socket);
  return new Promise((resolve, reject) => {
    if (isHttp2) {
      const origin = `${isSecure ? 'https' : 'http'}://${url.host}`;
      const session = process.getBuiltinModule('node:http2').connect(origin, { createConnection }).on('error', reject);
      const stream = session.request({ ':path': path }).on('error', reject);
      stream.on('response', (headers) => stream.resume().on('end', () => resolve(Number(headers[':status']))));
    } else {
      const onResponse = (response: IncomingMessage): void =>
        void response
          .resume()
          .on('error', reject)
          .on('end', () => resolve(response.statusCode ?? 0));
      const options = { path, headers: { host: url.host }, createConnection };
      process.getBuiltinModule('node:http').get(options, onResponse).on('error', reject);
    }
  });
}

/** The status of the server's answer, or the reason why there is none. */
async function ask(server: Server, url: URL): Promise<number | string> {
  let socket: Socket | undefined;
  try {
    socket = await connectTo(server);
    return (await withTimeout(REQUEST_TIMEOUT, requestStatus(server, socket, url))) ?? 'no answer';
  } catch (error) {
    return messageOf(error);
  } finally {
    socket?.destroy();
  }
}

/**
 * Returns what is wrong, or `undefined` if one server answers with 2xx and no other fails. Another may well answer
 * with 404, as a port for metrics does.
 */
export async function checkReadyUrl(readyUrl: string, servers: Server[]): Promise<string | undefined> {
  const url = new URL(readyUrl.startsWith('/') ? `http://localhost${readyUrl}` : readyUrl);
  const asked = servers.filter(
    (server) =>
      server.listenerCount('request') + server.listenerCount('stream') > 0 &&
      (url.port === '' || Number(url.port) === (server.address() as AddressInfo | null)?.port),
  );
  const answers = await Promise.all(asked.map((server) => ask(server, url)));
  const statuses = answers.map((answer) => (typeof answer === 'number' ? answer : Infinity));
  if (statuses.some((status) => status >= 200 && status < 300) && statuses.every((status) => status < 500)) return;
  return answers.join(', ') || 'no such HTTP server listens';
}
