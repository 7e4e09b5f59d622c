import { RemotePool, work } from 'bosswork/bullmq';
import { Redis } from 'ioredis';
import { test } from 'vitest';
import { cleanups, cli, fixture, folder, start } from './helpers.ts';
import { hasProgram } from './programs.ts';
import { freePort } from './services.ts';

export const withRedis = test.skipIf(!hasProgram('redis-server', 'redis-server'));

/** A Redis server of the test's own, and the ways to use it. */
export async function queue({ flags = () => [], password = undefined, files = {} } = {}) {
  const [path, port] = [folder(files), await freePort()];
  const url = `redis://${password ? `:${password}@` : ''}127.0.0.1:${port}`;
  const args = [
    '--port',
    port,
    '--bind',
    '127.0.0.1',
    '--save',
    '',
    '--dir',
    path(),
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
  const command = (words, options) => cli([...words, '--queue', url], { cwd: path(), ...options });
  return {
    path,
    port,
    url,
    redis,
    server,
    launch,
    command,
    /** The keys of jobs, as opposed to those of the queue itself. */
    jobKeys: () => redis.keys('bull:*:bw-*'),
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
    /** A node that is a process of its own. */
    async nodeProcess(...words) {
      const run = command(['work', '-j', '2', ...(words.includes('-c') ? [] : ['-w', fixture('acts.js')]), ...words]);
      await run.printed('taking jobs');
      return run;
    },
  };
}
