// Restarts under load, with Fastify, ws and socket.io.
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { cleanups, node, until } from '../support/helpers.ts';
import { freePort, load } from '../support/services.ts';
import { projectWith } from './support.ts';

const FILES = {
  'fastify.mjs': `import Fastify from 'fastify';
    const app = Fastify();
    app.post('/:ms', ({ params }) => new Promise((resolve) => setTimeout(resolve, params.ms, String(process.pid))));
    process.on('SIGTERM', () => app.close());
    await app.listen({ port: Number(process.env.PORT), host: '127.0.0.1' });`,
  'ws.mjs': `import { WebSocketServer } from 'ws';
    new WebSocketServer({ port: Number(process.env.PORT), host: '127.0.0.1' })
      .on('connection', (socket) => socket.on('message', () => socket.send(String(process.pid))));`,
  'socket-io.mjs': `import { createServer } from 'node:http';
    import { Server } from 'socket.io';
    new Server(createServer().listen(process.env.PORT, '127.0.0.1'))
      .on('connection', (socket) => socket.on('pid', (reply) => reply(process.pid)));`,
};
const RESTARTS = 2;

let project;
beforeAll(() => {
  project = projectWith(['fastify@5', 'ws@8', 'socket.io@4', 'socket.io-client@4'], FILES);
}, 600_000);

const required = (name) => createRequire(join(project.cwd, 'package.json'))(name);

/** Restarts the service while `connect(port)` loads it, and each time waits for an answer from the new worker. */
async function restartUnderLoad(module, connect) {
  const port = await freePort();
  const bosswork = (...args) =>
    node(['node_modules/.bin/bosswork', ...args], { cwd: project.cwd, env: { PORT: String(port) } });
  const ctl = async (action) => (await bosswork('ctl', action, '--pid-file', 'pid').ended).code;
  await bosswork('serve', module, '-j', '1', '--pid-file', 'pid', '--shutdown-timeout', '4s').printed('serving');
  const { answers, stop } = connect(port);
  for (let generation = 1; generation <= RESTARTS + 1; generation++) {
    if (generation > 1) expect(await ctl('restart')).toBe(0);
    await until(() => answers.size === generation);
  }
  const outcome = await stop();
  expect(await ctl('stop')).toBe(0);
  return outcome;
}

test('Fastify fails no request', async () => {
  const { errors } = await restartUnderLoad('fastify.mjs', (port) => {
    const { seen, stop } = load(port);
    return { answers: seen.answers, stop };
  });
  expect(errors).toEqual([]);
});

test('ws closes each connection with 1001, and refuses none', async () => {
  const WebSocket = required('ws');
  const ends = await restartUnderLoad('ws.mjs', (port) => {
    const [answers, ends, sockets] = [new Set(), [], []];
    const open = (i) => {
      const socket = (sockets[i] = new WebSocket(`ws://127.0.0.1:${port}`));
      socket.on('open', () => socket.send('pid')).on('error', ({ message }) => ends.push(message));
      socket.on('message', (pid) => (answers.add(String(pid)), socket.send('pid')));
      socket.on('close', (code) => (ends.push(code), open(i)));
    };
    for (let i = 0; i < 10; i++) open(i);
    const stop = () => (sockets.forEach((socket) => socket.removeAllListeners('close').terminate()), [...ends]);
    cleanups.push(stop);
    return { answers, stop };
  });
  expect(ends).toEqual(Array(10 * RESTARTS).fill(1001));
});

test('socket.io over WebSocket reconnects with no error', async () => {
  const { io } = required('socket.io-client');
  const events = await restartUnderLoad('socket-io.mjs', (port) => {
    const [answers, events] = [new Set(), new Set()];
    const sockets = Array.from({ length: 10 }, () => {
      const socket = io(`http://127.0.0.1:${port}`, {
        transports: ['websocket'],
        forceNew: true,
        reconnectionDelay: 50,
      });
      const ask = () => socket.emit('pid', (pid) => (answers.add(pid), ask()));
      for (const event of ['disconnect', 'connect_error']) socket.on(event, (reason) => events.add(String(reason)));
      return socket.on('connect', ask);
    });
    const stop = () => (sockets.forEach((socket) => socket.off('disconnect').close()), [...events]);
    cleanups.push(stop);
    return { answers, stop };
  });
  expect(events).toEqual(['transport close']);
});
