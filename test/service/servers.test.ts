// Unmodified servers on shared sockets, and restarts under load.
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { connect as connectHttp2 } from 'node:http2';
import { Agent } from 'node:https';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { caught, cleanups, range, readLines, ROOT, until } from '../support/helpers.ts';
import { makeCertificate } from '../support/programs.ts';
import { freePort, get, load, NOTE, openService, server, web } from '../support/services.ts';
import { oneIn, slow } from '../support/suites.ts';

slow('ten restarts under keep-alive load, slow requests included, fail no request', async () => {
  const { path, port, service } = await web(server('v0'));
  const { stop, seen } = load(port, 50);
  for (const version of range(10, 1)) {
    writeFileSync(path('app.js'), server(`v${version}`));
    await service.restart();
    await until(() => [...seen.answers].some((answer) => answer.startsWith(`v${version} `)));
  }
  expect((await stop()).errors).toEqual([]);
  expect(service.workers.map(({ generation }) => generation)).toEqual([11, 11]);
});

oneIn(3).each([
  ['a syntax error', 'this is not JavaScript', 'Unexpected identifier'],
  [
    'a setup that throws',
    server(
      'v2',
      'export async function setup() { await new Promise((r) => setTimeout(r, 200)); throw new Error("no key"); }',
    ),
    'no key',
  ],
  ['a run function that throws', 'export default async () => { throw new Error("at once"); };', 'at once'],
])('after %s in the new code, the old workers go on serving', async (_, source, message) => {
  const { path, port, service } = await web(server());
  service.on('workerError', () => undefined);
  const before = service.workers.map(({ pid }) => pid);
  const { stop } = load(port);
  writeFileSync(path('app.js'), source);
  expect((await caught(service.restart())).message).toContain(message);
  const { errors, answers } = await stop();
  expect([errors, [...answers].filter((answer) => !answer.startsWith('v1'))]).toEqual([[], []]);
  expect(service.workers.map(({ pid }) => pid)).toEqual(before);
});

test('while the only worker is being replaced, connections wait and none is refused', async () => {
  const { port, service } = await web(server(), { workers: 1, respawnDelay: 300 });
  const [{ pid }] = service.workers;
  process.kill(pid, 'SIGKILL');
  await once(service, 'workerExit');
  expect(await get(port)).toBe(`v1 ${service.workers[0].pid}`);
});

slow('an Express app that listens only as the main module, and has its own TERM handler', async () => {
  const source = `${NOTE} const app = require('express')();
    app.post('/:ms', (request, response) => { note('request'); setTimeout(() => response.send('done'), request.params.ms); });
    module.exports = app;
    if (require.main === module) {
      const server = app.listen(process.env.PORT, '127.0.0.1');
      process.on('SIGTERM', () => server.close((error) => { note('closed ' + error); process.exit(0); }));
    }`;
  const of = (path) => (
    symlinkSync(join(ROOT, 'node_modules/express'), path('node_modules/express')),
    { worker: path('app.cjs'), workers: 1 }
  );
  const { port, service, notes } = await web('', { of }, { 'app.cjs': source });
  const answer = get(port, '/500');
  await until(() => notes().length === 1);
  expect([await service.stop(), await answer, notes()]).toEqual([
    { killed: 0 },
    'done',
    ['request', 'closed undefined'],
  ]);
  expect((await caught(get(port))).code).toBe('ECONNREFUSED');
});

slow('a run function that opens a server and closes it on the signal fails no request either', async () => {
  const source = `import { createServer } from 'node:http';
    export default async ({ signal }) => {
      const server = createServer((request, response) => response.end('v1')).listen(process.env.PORT, '127.0.0.1');
      await new Promise((resolve) => signal.addEventListener('abort', resolve));
      await new Promise((resolve) => server.close(resolve));
    };`;
  const { port, service } = await web(source);
  const { stop } = load(port);
  await service.restart();
  await service.restart();
  expect((await stop()).errors).toEqual([]);
});

slow('workers share each listen(0), and a Unix socket, which is removed when the service stops', async () => {
  const source = `${NOTE} import { createServer } from 'node:http';
    const open = (target) => new Promise((resolve) => {
      const server = createServer((request, response) => response.end('hi')).listen(target, () => resolve(server));
    });
    const local = { port: 0, host: '127.0.0.1' };
    const servers = [await open(local), await open(local), await open({ path: 'sock', writableAll: true })];
    note(servers.map((server) => server.address()?.port).join());`;
  const { path, service, notes } = await web(source);
  await service.restart();
  const [first, second] = notes()[0].split(',').map(Number);
  expect([new Set(notes()).size, notes().length, first === second]).toEqual([1, 4, false]);
  expect([await get(first), await get(second), await get(path('sock')), statSync(path('sock')).mode & 0o222]).toEqual([
    'hi',
    'hi',
    'hi',
    0o222,
  ]);
  await service.stop();
  expect(existsSync(path('sock'))).toBe(false);
});

slow('a port that new code no longer uses is closed', async () => {
  const { path, port, service } = await web(server());
  const other = await freePort();
  writeFileSync(path('app.js'), server('v2').replace('process.env.PORT', other));
  await service.restart();
  expect(await get(other)).toMatch(/^v2/);
  const refused = () =>
    new Promise((resolve) => {
      const socket = connect(port, '127.0.0.1', () => resolve(!socket.destroy())).on('error', () => resolve(true));
    });
  expect(await until(async () => (await new Promise((resolve) => setTimeout(resolve, 200)), refused()))).toBe(true);
});

test.each(['', "server.on('error', () => {});"])('a port in use is the start error, with %j', async (more) => {
  const squatter = createServer().listen(0, '127.0.0.1');
  cleanups.push(() => squatter.close());
  await once(squatter, 'listening');
  const { service } = openService(server('v1', more), { env: { PORT: String(squatter.address().port) } });
  expect((await caught(service)).message).toMatch(/EADDRINUSE: address already in use 127.0.0.1:\d+/);
});

slow('idle HTTPS and HTTP/2 connections do not hold up a stop', async () => {
  const source = `import { readFileSync } from 'node:fs';
    const pem = readFileSync('pem');
    (await import('node:http2')).createSecureServer({ key: pem, cert: pem, allowHTTP1: true }, (_, response) => response.end('hi'))
      .listen(process.env.PORT, '127.0.0.1');`;
  const of = (path) => {
    makeCertificate(path);
    writeFileSync(path('pem'), [...readLines(path('key')), ...readLines(path('cert'))].join('\n'));
    return { workers: 1 };
  };
  const { path, port, service } = await web(source, { of });
  const ca = readFileSync(path('cert'));
  const session = connectHttp2(`https://127.0.0.1:${port}`, { ca });
  const agent = new Agent({ ca, keepAlive: true });
  cleanups.push(() => (session.destroy(), agent.destroy()));
  const { get: getSecure } = await import('node:https');
  const [response] = await once(getSecure({ host: '127.0.0.1', port, agent }), 'response');
  expect([String(await response.toArray()), String(await session.request().toArray())]).toEqual(['hi', 'hi']);
  expect(await service.stop({ timeout: 20_000 })).toEqual({ killed: 0 });
});

oneIn(4).each([
  ['listens within its default function, on a host', `export default async () => { listen(); };`],
  ['exports the function that has started it', 'export default function start() { listen(); }\nstart();'],
  ['exports its class', 'export default class App { constructor() { setTimeout(listen, 50); } }\nnew App();'],
  [
    'waits for `close` in its TERM handler',
    "const s = listen(); process.on('SIGTERM', async () => { s.close(); await once(s, 'close'); process.exit(0); }); setInterval(() => {}, 1000);",
  ],
])('a module that %s serves and stops', async (_, body) => {
  const source = `import { once } from 'node:events'; import { createServer } from 'node:http';
    const listen = () => createServer((request, response) => response.end('hi')).listen(process.env.PORT, '127.0.0.1');
    ${body}`;
  const { port, service } = await web(source);
  expect([await get(port), await service.stop({ timeout: 20_000 })]).toEqual(['hi', { killed: 0 }]);
});

slow('a server that removes its Unix socket before it listens is still there after a restart', async () => {
  const source = `(await import('node:fs')).rmSync('sock', { force: true });
    (await import('node:http')).createServer((request, response) => response.end('hi')).listen('sock');`;
  const { path, service } = await web(source);
  await service.restart();
  expect(await get(path('sock'))).toBe('hi');
  await service.stop();
  expect(readdirSync(path()).filter((name) => name.includes('sock'))).toEqual([]);
});

slow('teardown can close the last connections', async () => {
  const source = `const sockets = [];
    (await import('node:net')).createServer((socket) => sockets.push(socket) && socket.write('hi')).listen(process.env.PORT, '127.0.0.1');
    export const teardown = () => sockets.forEach((socket) => socket.destroy());`;
  const { port, service } = await web(source, { workers: 1, shutdownTimeout: 4000 });
  await once(connect(port, '127.0.0.1'), 'data');
  expect(await service.stop()).toEqual({ killed: 0 });
});

slow('a worker over maxWorkerMemory is replaced while it still answers a slow request', async () => {
  const grow =
    "export const setup = () => {}; server.on('request', ({ url }) => { if (url === '/100000') globalThis.hoard = Buffer.alloc(300e6, 1); });";
  const { port, service } = await web(server('v1', grow), {
    workers: 1,
    maxWorkerMemory: 250e6,
    shutdownTimeout: 200_000,
  });
  get(port, '/100000').catch(() => undefined);
  await until(() => service.workers.map(({ state }) => state).join() === 'retiring,running');
  expect(await get(port)).toBe(`v1 ${service.workers[1].pid}`);
});
