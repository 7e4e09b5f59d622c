import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { hostname } from 'node:os';
import { RemotePool, work } from 'bosswork/bullmq';
import { Redis } from 'ioredis';
import { expect } from 'vitest';
import { cleanups, cli, fixture, folder, range, readLines, start, until } from './helpers.ts';
import { jsonLines, recordsOf } from './run.ts';
import { freePort } from './services.ts';
import { withPrograms } from './suites.ts';

export const withRedis = withPrograms('redis-server');

/** A Redis server of the test's own, and the ways to use it. */
export async function queue({ flags = () => [], password = undefined, files = {} } = {}) {
  const [path, port] = [folder(files), await freePort()];
  const url = `redis://${password ? `:${encodeURIComponent(password)}@` : ''}127.0.0.1:${port}`;
  const args = [
    '--port',
    port,
    '--bind',
    '127.0.0.1',
    '--save',
    '',
    '--dir',
    path(),
    '--repl-diskless-sync-delay',
    0,
    ...(password ? ['--requirepass', password] : []),
    ...flags(path),
  ];
  const launch = async () => {
    const server = start('redis-server', args.map(String));
    await server.printed(/Ready to accept/);
    return server;
  };
  const server = await launch();
  const redis = new Redis(url, { maxRetriesPerRequest: null }).on('error', () => undefined);
  cleanups.push(() => redis.disconnect());
  return {
    path,
    port,
    url,
    redis,
    server,
    launch,
    ...commands(path, ['--queue', url]),
    /** The keys of jobs, as opposed to those of the queue itself. */
    jobKeys: () => redis.keys('*:bw-*'),
    pool(options = {}) {
      const pool = new RemotePool({ url, ...options });
      cleanups.push(() => pool.close({ force: true }));
      return pool;
    },
    /** A node in this process. */
    async node(options = {}) {
      const node = await work({ url, worker: fixture('acts.js'), workers: 2, signals: false, ...options });
      cleanups.push(() => node.close({ force: true }));
      return node;
    },
  };
}

/** The CLI in a folder, with the flags that select a queue. */
export function commands(path, flags, program = cli) {
  const command = (words, options) => program([...words, ...flags], { cwd: path(), ...options });
  return {
    command,
    /** A node that is a process of its own. */
    async nodeProcess(...words) {
      const run = command(['work', '-j', '2', ...(words.includes('-c') ? [] : ['-w', fixture('acts.js')]), ...words]);
      await run.printed('taking jobs');
      return run;
    },
  };
}

/** Submits `total` jobs that record each start in the file `log`. */
export function submit({ command, path, jobKeys }, total, job = {}, flags = []) {
  const input = jsonLines(range(total, 1).map((value) => ({ value, log: 'log', ...job })));
  const run = command(['run', '--format', 'jsonl', ...flags], { input });
  const starts = () => readLines(path('log'));
  async function expectEachOnce() {
    const { code, stdout, stderr } = await run.ended;
    expect(code, stderr).toBe(0);
    const records = recordsOf(stdout).sort((a, b) => a.id - b.id);
    expect(records.map(({ id, value, host }) => [id, value, host])).toEqual(
      range(total, 1).map((id) => [id, id, hostname()]),
    );
    expect(await jobKeys()).toEqual([]);
  }
  return { run, starts, expectEachOnce, reached: (wanted) => until(() => starts().length >= wanted) };
}

/** An address in front of a server, as a managed service has. `place` is that of the server, but uses this address. */
export async function proxy(server) {
  const pairs = new Set();
  const listener = createServer((client) => {
    if (!self.target) return client.destroy();
    const pair = [client, connect(self.target.port, '127.0.0.1')];
    pairs.add(pair);
    for (const socket of pair)
      socket
        .setNoDelay()
        .on('error', () => undefined)
        .on('close', () => cut(pair));
    client.pipe(pair[1]).pipe(client);
  });
  const cut = (pair) => (pairs.delete(pair), pair.forEach((socket) => socket.destroy()));
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  cleanups.push(() => (listener.close(), pairs.forEach(cut)));
  const url = `redis://127.0.0.1:${listener.address().port}`;
  const self = {
    url,
    /** Where new connections go. */
    target: server,
    place: { ...server, ...commands(server.path, ['--queue', url]), jobKeys: () => self.target.jobKeys() },
    /** Breaks every connection, and lets no new one through until `target` is set. */
    cut: () => ((self.target = undefined), pairs.forEach(cut)),
    /** The open connections pass nothing on from now on, and are not closed. */
    silence: () => [...pairs].flat().forEach((socket) => socket.unpipe().resume()),
  };
  return self;
}

/** Makes `replica` follow `primary`, and waits until it does. */
export async function follow(replica, primary) {
  await replica.redis.replicaof('127.0.0.1', primary.port);
  await until(async () => (await replica.redis.info('replication')).includes('master_link_status:up'));
}
