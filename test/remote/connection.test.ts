// How the two sides reach Redis: URLs, prefixes, ACLs, client certificates, Sentinel and Cluster. And `status --queue`.
import { writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { RemotePool } from 'bosswork/bullmq';
import { Worker } from 'bullmq';
import { Cluster, Redis } from 'ioredis';
import { expect, test } from 'vitest';
import { caught, cleanups, cli, folder, linesOf, start, until } from '../support/helpers.ts';
import { makeCertificate } from '../support/programs.ts';
import { commands, follow, queue, submit, withRedis } from '../support/queues.ts';
import { ACTS } from '../support/run.ts';
import { freePort } from '../support/services.ts';

const host = '127.0.0.1';

function throughFile(place, connection, ...flags) {
  writeFileSync(place.path('redis.json'), JSON.stringify(connection));
  return { ...place, ...commands(place.path, ['--queue-connection', 'redis.json', ...flags]) };
}

async function expectRefusal(url, cause) {
  const runs = [cli(['work', ...ACTS, '--queue', url]), cli(['run', '--queue', url], { input: 'hi' })];
  for (const run of runs) expect(await run.ended).toMatchObject({ code: 2, stderr: expect.stringContaining(cause) });
}

withRedis('a replica is refused at the start', async () => {
  const [primary, replica] = [await queue(), await queue()];
  await follow(replica, primary);
  await expectRefusal(replica.url, 'it is a read-only replica');
});

withRedis('a user who may not run scripts, or use the keys, is refused at the start', async () => {
  const { redis, port, pool } = await queue();
  const url = `redis://app:s3cret@${host}:${port}`;
  await redis.acl('SETUSER', 'app', 'on', '>s3cret', '~*', '+@all', '-@scripting');
  await expectRefusal(url, 'needs permission to run scripts');
  for (const rules of [
    ['~*', '+@all', '-evalsha'],
    ['~*', '+@all', '-@stream'],
    ['resetkeys', '~other:*', '+@all'],
  ]) {
    await redis.acl('SETUSER', 'app', ...rules);
    expect((await caught(pool({ url }).exec(1))).message).toContain('to use the keys bull:bosswork:*');
  }
});

withRedis('every key and channel lies under the prefix, so a user needs no others', async () => {
  const server = await queue();
  await server.redis.acl('SETUSER', 'app', 'on', '>pw', '~my:app:*', '&my:app:*', '+@all', '-@dangerous');
  const flags = ['--queue', `redis://app:pw@${host}:${server.port}`, '--queue-prefix', 'my:app'];
  const place = { ...server, ...commands(server.path, flags) };
  const node = await place.nodeProcess();
  await submit(place, 20).expectEachOnce();
  const { run, reached } = submit(place, 1, { sleep: 60_000, obeys: true });
  await reached(21);
  run.kill('SIGQUIT');
  expect((await run.ended).stderr + node.stderr).not.toMatch(/could not be cancelled|queue error|cannot/);
  expect((await place.command(['status']).ended).stdout).toContain('1 node');
  expect((await server.redis.keys('*')).filter((key) => !key.startsWith('my:app:bosswork:'))).toEqual([]);
});

withRedis('a password with special characters works when it is percent-encoded, or in `connection`', async () => {
  const password = '/100%:?#@ é';
  const { node, pool, port } = await queue({ password });
  await node();
  expect(await pool().exec({ value: 1 })).toBe(1);
  expect(await pool({ url: `redis://${host}:${port}`, connection: { password } }).exec({ value: 2 })).toBe(2);
});

test.each([
  ':s3cret%',
  ':%s3cret',
  ':/s3cret',
  'app:/s3cret',
  'app:1/s3cret',
  'app:?s3cret',
  'app:#s3cret',
  ':a@b/s3cret',
])('the URL with %s is refused with the way to write it, and is not shown', (credentials) => {
  expect(() => new RemotePool({ url: `redis://${credentials}@${host}:1` })).toThrow(
    /^(?!.*s3cret).*write % as %25, \/ as %2F/,
  );
});

test.each([
  [{ connection: 'redis://:s3cret@127.0.0.1:1' }, 'must be ioredis options'],
  [{ connection: { host, password: ['s3cret'] } }, 'needs a string as its `password`'],
  [{ connection: { host, keyPrefix: 'a' } }, 'Use `prefix`'],
  [{ connection: { host }, url: 'redis://:s3cret@127.0.0.1:1' }, 'only one of them'],
  [{ connection: { sentinels: [{ host }] } }, "the master's `name`"],
  [{ connection: { cluster: [] } }, 'list of { host, port }'],
  [{ connection: { cluster: [{ host }] }, prefix: 'app' }, 'in braces: {app}'],
  [{ connection: { host }, prefix: 'a b' }, 'without spaces'],
])('%j is refused', (options, text) => {
  expect(() => new RemotePool(options)).toThrow(text);
  expect(() => new RemotePool(options)).not.toThrow('s3cret');
});

test('a bad connection file is refused, and is not quoted', async () => {
  const path = folder({ bad: '{ "password": s3cret }', key: '{ "port": 1, "tls": { "key": "s3cret" } }' });
  for (const [file, text] of Object.entries({ bad: 'one JSON object', key: '`tls.key`', none: 'no such file' })) {
    const { code, stderr } = await cli(['status', '--queue-connection', path(file)]).ended;
    expect([code, linesOf(stderr), stderr.includes('s3cret')]).toEqual([2, [expect.stringContaining(text)], false]);
  }
});

withRedis("an ioredis instance gives its settings, and stays the caller's", async () => {
  const { node, pool, port } = await queue();
  const connection = new Redis({ host, port, db: 3 });
  cleanups.push(() => connection.disconnect());
  const [own, remote] = [await node({ url: undefined, connection }), pool({ url: undefined, connection })];
  expect(await remote.exec({ value: 'hi' })).toBe('hi');
  await Promise.all([own.close(), remote.close()]);
  expect([await connection.exists('bull:bosswork:events'), connection.options.maxRetriesPerRequest]).toEqual([1, 20]);
});

withRedis('a client certificate comes from the connection file', async () => {
  const port = await freePort();
  const flags = (path) => {
    makeCertificate(path);
    const files = ['--tls-cert-file', path('cert'), '--tls-key-file', path('key'), '--tls-ca-cert-file', path('cert')];
    return ['--tls-port', port, ...files];
  };
  const server = await queue({ flags });
  const url = ['--queue', `rediss://${host}:${port}`];
  expect((await throughFile(server, { tls: { ca: 'cert' } }, ...url).command(['status']).ended).code).toBe(2);
  const place = throughFile(server, { tls: { ca: 'cert', cert: 'cert', key: 'key' } }, ...url);
  await place.nodeProcess();
  await submit(place, 5).expectEachOnce();
});

withRedis('a batch goes on through a Sentinel failover', async () => {
  const [first, second, port] = [await queue(), await queue(), await freePort()];
  await follow(second, first);
  const settings = [
    `monitor main ${host} ${first.port} 1`,
    'down-after-milliseconds main 1000',
    'failover-timeout main 3000',
  ];
  writeFileSync(first.path('sentinel.conf'), settings.map((line) => `sentinel ${line}\n`).join(''));
  const args = [first.path('sentinel.conf'), '--sentinel', '--port', port, '--bind', host, '--dir', first.path()];
  const sentinel = start('redis-server', args.map(String));
  await sentinel.printed('+slave');
  const place = throughFile({ ...first, jobKeys: second.jobKeys }, { sentinels: [{ host, port }], name: 'main' });
  await place.nodeProcess('--lock-timeout', '3s');
  expect((await caught(first.pool({ url: `redis://${host}:${port}` }).exec(1))).message).toContain(
    'If it is a Sentinel',
  );
  const { reached, expectEachOnce } = submit(place, 200, { gate: 'gate' });
  await reached(2);
  first.server.kill('SIGKILL');
  writeFileSync(place.path('gate'), '');
  await expectEachOnce();
  expect(sentinel.stdout).toContain('+promoted-slave');
});

withRedis('a three-node Cluster is refused as a plain URL, and keeps a batch going through a restart', async () => {
  const servers = [];
  for (const [from, to] of [
    [0, 5000],
    [5001, 10_000],
    [10_001, 16_383],
  ]) {
    const busPort = await freePort();
    const server = await queue({ flags: () => ['--cluster-enabled', 'yes', '--cluster-port', busPort] });
    await server.redis.cluster('ADDSLOTSRANGE', from, to);
    for (const other of servers) await other.redis.cluster('MEET', host, server.port, busPort);
    servers.push(server);
  }
  for (const { redis } of servers) await until(async () => (await redis.cluster('INFO')).includes('cluster_state:ok'));
  await expectRefusal(servers[0].url, 'part of a Redis Cluster');
  const cluster = [{ host, port: servers[0].port }];
  const keysOf = () => Promise.all(servers.map(({ jobKeys }) => jobKeys()));
  const place = throughFile({ ...servers[0], jobKeys: async () => (await keysOf()).flat() }, { cluster });
  await place.nodeProcess('--lock-timeout', '3s');
  const { reached, expectEachOnce } = submit(place, 200, { gate: 'gate' });
  await reached(2);
  expect((await place.command(['status']).ended).stdout).toContain('198 waiting, 2 running, 1 node');
  const owner = servers[(await keysOf()).findIndex((keys) => keys.length > 0)];
  owner.server.kill('SIGKILL');
  await owner.server.ended;
  writeFileSync(place.path('gate'), '');
  await owner.launch();
  await expectEachOnce();
  const connection = new Cluster(cluster);
  cleanups.push(() => connection.disconnect());
  expect(await place.pool({ url: undefined, connection }).exec({ value: 'hi' })).toBe('hi');
});

withRedis('`status --queue` shows the jobs, and the live nodes with their workers', async () => {
  const place = await queue();
  const status = async () => JSON.parse((await place.command(['status', '--json']).ended).stdout);
  const node = await place.nodeProcess();
  const { reached, expectEachOnce } = submit(place, 5, { gate: 'gate' });
  await reached(2);
  const watch = place.command(['status', '--watch']);
  await watch.printed(`bosswork: 3 waiting, 2 running, 1 node\n${hostname()}, pid ${node.pid}: 2 workers, 2 running`);
  const workers = [1, 2].map((slot) => ({ slot, pid: expect.any(Number), state: 'busy' }));
  const nodes = [
    { host: hostname(), pid: node.pid, stopping: false, idle: false, running: 2, done: 0, failed: 0, workers },
  ];
  const none = { queue: 'bosswork', waiting: 0, running: 0, delayed: 0, finished: 0, nodes: [], otherNodes: 0 };
  expect(await status()).toEqual({ ...none, waiting: 3, running: 2, nodes });
  writeFileSync(place.path('gate'), '');
  await expectEachOnce();
  const [entry] = await place.redis.hvals('bull:bosswork:bosswork:nodes');
  node.kill('SIGTERM');
  await node.ended;
  // What a node that was killed 11 s ago has left.
  await place.redis.hset(
    'bull:bosswork:bosswork:nodes',
    'dead',
    entry.replace(/^\d+/, (time) => time - 11),
  );
  const other = new Worker('bosswork', async () => undefined, { connection: place.redis });
  cleanups.push(() => other.close());
  await other.waitUntilReady();
  expect(await status()).toEqual({ ...none, otherNodes: 1 });
});

test.each([[[]], [['j', '--queue', 'redis://127.0.0.1:1']]])('`status` refuses the arguments %j', async (words) => {
  expect(await cli(['status', ...words]).ended).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('either a journal or --queue'),
  });
});
