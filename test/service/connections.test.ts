// Long-lived connections during restarts and stops, and ports during a worker's replacement.
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { get as request } from 'node:http';
import { connect as connectHttp2 } from 'node:http2';
import { Agent, get as getSecure } from 'node:https';
import { connect } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { expect, test } from 'vitest';
import { caught, cleanups, range, until } from '../support/helpers.ts';
import { makeCertificate } from '../support/programs.ts';
import { daemon, get, NOTE, openService, server, site, web } from '../support/services.ts';
import { slow } from '../support/suites.ts';

const STREAMS = `const listener = (request, response) => {
    response.writeHead(200, { 'Content-Type': request.url === '/file' ? 'text/plain' : 'text/event-stream' });
    setInterval(() => response.write('data: 1\\n\\n'), 20);
  };
  (await import('node:http')).createServer(listener).listen(process.env.PORT, '127.0.0.1')
    .on('upgrade', (_, socket) => socket.resume().write('HTTP/1.1 101 Switching Protocols\\r\\nConnection: Upgrade\\r\\nUpgrade: x\\r\\n\\r\\n'));
  (await import('node:http2')).createServer(listener).listen('h2');`;

/** Opens a stream. `ended` says whether it ended in good order. */
async function openStream(port, path = '/') {
  const [response] = await once(request({ host: '127.0.0.1', port, path, agent: false }), 'response');
  cleanups.push(() => response.destroy());
  return { ended: response.toArray().then(Boolean, () => false) };
}

async function upgrade(port, protocol) {
  const headers = { connection: 'upgrade', upgrade: protocol };
  const [, socket] = await once(request({ host: '127.0.0.1', port, headers, agent: false }), 'upgrade');
  return { received: socket.toArray().then((parts) => Buffer.concat(parts).toString('hex')) };
}

slow('no restart queues behind a drain; draining generations show in the status, and are bounded', async () => {
  const { port, ctl, status, serving } = await site({ 'app.js': STREAMS });
  await serving('app.js', '-j', '1', '--shutdown-timeout', '10m');
  const streams = [await openStream(port)];
  const patient = ctl('restart');
  await until(async () => (await status()).draining.length === 1);
  for (const action of ['restart', 'restart', 'restart', 'restart', 'upgrade']) {
    streams.push(await openStream(port));
    expect((await ctl(action, '--no-wait')).code).toBe(0);
  }
  expect([await streams[0].ended, (await patient).code, (await status()).draining]).toEqual([
    false,
    0,
    [2, 3, 4, 5, 6],
  ]);
  expect(await ctl('status', '--check')).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/1 of 1 worker running, 5 generations draining\n.*\n(.* retiring .*\n){5}/),
  });
});

test('a stop ends event streams and upgraded connections in good order', async () => {
  const { path, port, service } = await web(STREAMS, { workers: 1, shutdownTimeout: 6000 });
  const session = connectHttp2('http://localhost', { createConnection: () => connect(path('h2')) });
  const stream = session.request();
  await once(stream, 'response');
  const [events, webSocket, other] = [
    await openStream(port),
    await upgrade(port, 'websocket'),
    await upgrade(port, 'x'),
  ];
  const ends = Promise.all([
    events.ended,
    webSocket.received,
    other.received,
    stream.toArray().then(() => stream.rstCode),
  ]);
  expect([await service.stop(), await ends]).toEqual([{ killed: 0 }, [true, '880203e9', '', 0]]);
});

slow('an idle WebSocket does not wait for the timeout', async () => {
  const { port, service } = await web(STREAMS, { workers: 1, shutdownTimeout: Infinity });
  const { received } = await upgrade(port, 'websocket');
  expect([await service.stop(), await received]).toEqual([{ killed: 0 }, '880203e9']);
});

slow('a download that a stop cuts short does not look complete', async () => {
  const { port, service } = await web(STREAMS, { workers: 1, shutdownTimeout: 1000 });
  service.on('workerError', () => undefined);
  const { ended } = await openStream(port, '/file');
  expect([await service.stop(), await ended]).toEqual([{ killed: 1 }, false]);
});

slow('the port stays while the only worker takes seven seconds to come back', async () => {
  const cleanUp =
    "process.on('uncaughtException', () => server.close(() => process.exit(1))).on('SIGWINCH', () => crash());";
  const { path, port, service } = await web(server('v1', cleanUp), { workers: 1, respawnDelay: 0 });
  writeFileSync(path('app.js'), `await new Promise((resolve) => setTimeout(resolve, 7000)); ${server('v2')}`);
  service.signalWorkers('SIGWINCH');
  await new Promise((resolve) => service.once('workerExit', resolve));
  expect(await get(port)).toMatch(/^v2/);
});

slow('a server over maxWorkerMemory serves until its replacement is ready', async () => {
  const grow = "server.on('request', () => (globalThis.hoard ??= Buffer.alloc(300e6, 1)));";
  const { path, port, service } = await web(server('v1', grow), { workers: 1, maxWorkerMemory: 250e6 });
  const wait =
    "while (!process.getBuiltinModule('fs').existsSync('go')) await new Promise((resolve) => setTimeout(resolve, 20));";
  writeFileSync(path('app.js'), wait + server('v2'));
  await get(port);
  await until(() => service.workers.length === 2);
  expect([service.workers.map(({ state }) => state), await get(port)]).toEqual([
    ['running', 'starting'],
    expect.stringMatching(/^v1/),
  ]);
  writeFileSync(path('go'), '');
  const [{ reason }] = await once(service, 'workerExit');
  expect([reason, await get(port)]).toEqual(['maxWorkerMemory', expect.stringMatching(/^v2/)]);
});

slow('a run function over maxWorkerMemory ends before its replacement starts', async () => {
  const body =
    'globalThis.hoard = Buffer.alloc(300e6, 1); await worker.sleep(120_000); await new Promise((resolve) => setTimeout(resolve, 1000));';
  const { service, notes } = openService(daemon(body), { workers: 1, maxWorkerMemory: 250e6, respawnDelay: 0 });
  await service;
  await until(() => notes().length >= 4);
  expect(notes().slice(0, 4)).toEqual(['start', 'stop', 'teardown', 'start']);
});

async function secureService(options, more = '') {
  const source = `${NOTE} import { readFileSync } from 'node:fs';
    const options = { key: readFileSync('key'), cert: readFileSync('cert'), allowHTTP1: true };
    const server = (await import('node:http2')).createSecureServer(options, (_, response) => response.end(String(process.pid)))
      .listen(process.env.PORT, '127.0.0.1'); ${more}`;
  const opened = await web(source, { of: (path) => (makeCertificate(path), options) });
  return { ...opened, ca: readFileSync(opened.path('cert')) };
}

slow('restarts under HTTPS and HTTP/2 load fail no request', async () => {
  const { port, service, ca } = await secureService({});
  const agents = [true, false].map((keepAlive) => new Agent({ ca, keepAlive }));
  const sessions = [];
  const overHttp1 = async (agent) =>
    (await once(getSecure({ host: '127.0.0.1', port, agent }), 'response'))[0].toArray();
  const overHttp2 = (i) => {
    if (!sessions[i] || sessions[i].closed) sessions[i] = connectHttp2(`https://127.0.0.1:${port}`, { ca });
    return sessions[i].request().toArray();
  };
  const clients = [...agents.map((agent) => () => overHttp1(agent)), ...range(2).map((i) => () => overHttp2(i))];
  const [errors, pids] = [[], clients.map(() => new Set())];
  let running = true;
  cleanups.push(() => [...agents, ...sessions].forEach((each) => ((running = false), each.destroy())));
  const loops = range(16).map(async (i) => {
    while (running && errors.length < 20)
      await clients[i % 4]().then(
        (pid) => pids[i % 4].add(String(pid)),
        (error) => errors.push(error.message),
      );
  });
  for (let i = 0; i < 4; i++) await service.restart();
  running = false;
  await Promise.all(loops);
  expect([errors, pids.map(({ size }) => size > 3)]).toEqual([[], [true, true, true, true]]);
});

slow('a TLS handshake that began before the stop gets its answer, before the TERM handler runs', async () => {
  const more = "server.on('connection', () => note('connected')); process.on('SIGTERM', () => process.exit(0));";
  const { port, service, ca, notes } = await secureService({ workers: 1 }, more);
  const socket = connect(port, '127.0.0.1');
  await until(() => notes().length === 1);
  const stopped = service.stop();
  await new Promise((resolve) => setTimeout(resolve, 300));
  const createConnection = () => connectTls({ socket, ca, host: '127.0.0.1' });
  const [response] = await once(getSecure({ createConnection }), 'response');
  expect([response.resume().statusCode, await stopped, (await caught(get(port))).code]).toEqual([
    200,
    { killed: 0 },
    'ECONNREFUSED',
  ]);
});
