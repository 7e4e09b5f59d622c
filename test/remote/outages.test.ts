// A batch goes on through failovers, silent connections and a full Redis, and reports every job exactly once.
import { writeFileSync } from 'node:fs';
import { expect } from 'vitest';
import { count, linesOf, range, readLines, runAll, until, values, warnings } from '../support/helpers.ts';
import { follow, proxy, queue, submit, withRedis } from '../support/queues.ts';

const open = (place) => writeFileSync(place.path('gate'), '');
const locksOf = ({ redis }) => redis.keys('*:lock');

withRedis('after a failover behind one address, both sides leave the demoted server', async () => {
  const [first, second] = [await queue(), await queue()];
  await follow(second, first);
  const address = await proxy(first);
  const node = await address.place.nodeProcess('--lock-timeout', '2s');
  const { run, reached, expectEachOnce } = submit(address.place, 200, { gate: 'gate' });
  await reached(2);
  await second.redis.replicaof('NO', 'ONE');
  await first.redis.replicaof('127.0.0.1', second.port);
  // The address moves late, so the first reconnects end up on the demoted server again.
  for (const side of [node, run]) await side.printed('READONLY');
  address.target = second;
  open(first);
  await expectEachOnce();
  for (const side of [node, run]) expect(linesOf(side.stderr).length, side.stderr).toBeLessThan(12);
});

withRedis('connections that go silent are replaced, and the jobs that ended meanwhile do not repeat', async () => {
  const place = await queue();
  const address = await proxy(place);
  const node = await address.place.nodeProcess('--lock-timeout', '2s');
  const { run, starts, reached, expectEachOnce } = submit(address.place, 20, { gate: 'gate' });
  await reached(2);
  address.silence();
  open(place);
  await expectEachOnce();
  expect(starts()).toHaveLength(20);
  for (const side of [node, run]) expect(side.stderr).toContain('silent for 12 s');
});

withRedis('a refusal that repeats is logged once and then counted, and the batch waits it out', async () => {
  const place = await queue();
  const node = await place.nodeProcess();
  const { run, starts, reached, expectEachOnce } = submit(place, 20, { gate: 'gate' });
  await reached(2);
  await place.redis.config('SET', 'min-replicas-to-write', 1);
  open(place);
  for (const side of [node, run]) await side.printed('trying again');
  await until(async () => /NOREPLICAS:count=([2-9]\d|\d{3})/.test(await place.redis.info('errorstats')));
  await place.redis.config('SET', 'min-replicas-to-write', 0);
  await expectEachOnce();
  node.kill('SIGTERM');
  const lines = linesOf((await node.ended).stderr).filter((line) => line.includes('trying again'));
  expect(lines).toEqual([expect.stringContaining('NOREPLICAS'), expect.stringMatching(/repeated=\d+/)]);
  expect(starts()).toHaveLength(20);
});

withRedis.each([
  ['small results', 6000],
  ['large results', 50_000],
])('a full Redis slows the submitter, which says why, and loses none of the %s', async (_, size) => {
  const { node, pool, path, jobKeys } = await queue({ flags: () => ['--maxmemory', '4mb'] });
  const seen = warnings();
  const texts = range(5_000_000 / size).map((i) => String(i).padEnd(size, 'x'));
  const remote = pool();
  const done = runAll(
    remote,
    texts.map((value) => ({ value, log: path('log') })),
  );
  // Only waiting jobs fill it, so the node has to fetch from a full Redis.
  await until(() => seen.some(({ message }) => message.includes('Redis is full')));
  await node();
  expect(values(await done).filter((value, i) => value !== texts[i])).toEqual([]);
  expect(readLines(path('log'))).toHaveLength(texts.length);
  await remote.close();
  expect(await jobKeys()).toEqual([]);
});

/** A node that is cut off from Redis until the lock on its one running job has expired. */
async function cutOff(job) {
  const place = await queue();
  const address = await proxy(place);
  const node = await address.place.nodeProcess('--lock-timeout', '1s');
  const batch = submit(place, 1, { gate: 'gate', noteAbort: 'aborts', ...job });
  await batch.reached(1);
  address.cut();
  await until(async () => (await locksOf(place)).length === 0);
  return { place, node, ...batch, reconnect: () => (address.target = place) };
}

withRedis.each([
  ['is still active', () => undefined],
  ['was requeued', (redis) => redis.rpoplpush('bull:bosswork:active', 'bull:bosswork:wait')],
])('a node wins back the expired lock of a running job that %s', async (_, change) => {
  const { place, reconnect, starts, expectEachOnce } = await cutOff();
  await change(place.redis);
  reconnect();
  await until(async () => (await locksOf(place)).length === 1);
  open(place);
  await expectEachOnce();
  expect([starts(), readLines(place.path('aborts'))]).toEqual([['1'], []]);
});

withRedis('a node that fetches a job which it is still running does not start it again', async () => {
  const place = await queue();
  await place.nodeProcess('--lock-timeout', '10m');
  const { starts, reached, expectEachOnce } = submit(place, 1, { gate: 'gate' });
  await reached(1);
  const [lock] = await locksOf(place);
  await place.redis.multi().del(lock).rpoplpush('bull:bosswork:active', 'bull:bosswork:wait').exec();
  await until(() => place.redis.exists(lock));
  open(place);
  await expectEachOnce();
  expect(starts()).toEqual(['1']);
});

withRedis('a node aborts its copy of a job that another node has taken', async () => {
  const { place, node, reconnect, reached, starts, expectEachOnce } = await cutOff();
  await place.nodeProcess('--lock-timeout', '3s');
  await reached(2);
  reconnect();
  await node.printed('lost the lock');
  await until(() => readLines(place.path('aborts')).length > 0);
  open(place);
  await expectEachOnce();
  expect([starts().length, count(readLines(place.path('aborts')), 'AbortError')]).toEqual([2, 1]);
});

withRedis('a job runs again if Redis has its completion but not its large result', async () => {
  const place = await queue();
  const { run, starts } = submit(place, 1, { value: 'x'.repeat(10_000) });
  await until(async () => (await place.jobKeys()).length === 1);
  run.kill('SIGSTOP');
  await place.nodeProcess();
  await until(() => place.redis.zcard('bull:bosswork:completed'));
  await place.redis.del(await place.redis.keys('*:logs'));
  run.kill('SIGCONT');
  const { code, stdout } = await run.ended;
  expect([code, JSON.parse(stdout).value.length, starts().length]).toEqual([0, 10_000, 2]);
});

withRedis('a late event of an earlier try does not run a job again', async () => {
  const place = await queue();
  const { run, starts, expectEachOnce } = submit(place, 1);
  const [key] = await until(async () => (await place.jobKeys()).length === 1 && place.jobKeys());
  run.kill('SIGSTOP');
  const fields = ['jobId', key.split(':').at(-1), 'returnvalue', JSON.stringify({ status: 'skipped' })];
  await place.redis.xadd('bull:bosswork:events', '*', 'event', 'completed', ...fields);
  await place.nodeProcess();
  await until(() => place.redis.zcard('bull:bosswork:completed'));
  run.kill('SIGCONT');
  await expectEachOnce();
  expect(starts().length).toBe(1);
});

withRedis('a pool that has disconnected while idle waits out an outage', async () => {
  const place = await queue();
  const [address, seen] = [await proxy(place), warnings()];
  await place.node();
  const pool = place.pool({ url: address.url });
  await pool.exec({});
  await until(async () => !(await place.redis.exists('bull:bosswork:bosswork:submitters')));
  address.cut();
  const value = pool.exec({ value: 'later' });
  await until(() => seen.some(({ message }) => message.includes('lost Redis')));
  address.target = place;
  expect(await value).toBe('later');
});

withRedis('only the jobs of a submitter that had no journal, and has been dead for a day, expire', async () => {
  const place = await queue();
  const key = 'bull:bosswork:bosswork:submitters';
  const kill = async (flags) => {
    const before = await place.jobKeys();
    const { run } = submit(place, 4, { log: false }, flags);
    await until(async () => (await place.jobKeys()).length === before.length + 4);
    run.kill('SIGKILL');
    await run.ended;
    return (await place.jobKeys()).filter((each) => !before.includes(each));
  };
  await kill([]);
  const node = await place.node();
  await until(async () => (await place.redis.zcard('bull:bosswork:completed')) === 4);
  await node.close();
  await kill([]);
  const dead = await place.redis.zrange(key, 0, -1);
  const kept = [...(await kill(['--journal', 'j'])), ...(await kill([]))];
  for (const id of await place.redis.zrange(key, 0, -1))
    await place.redis.zincrby(key, (dead.includes(id) ? -24 : -23) * 3600, id);
  await place.redis.hset('bull:bosswork:meta', 'paused', 1);
  await place.node();
  await until(async () => (await place.redis.zcard(key)) === 1);
  expect([dead.length, (await place.jobKeys()).sort()]).toEqual([2, kept.sort()]);
  expect([
    await place.redis.zcard('bull:bosswork:prioritized'),
    await place.redis.zcard('bull:bosswork:completed'),
  ]).toEqual([8, 0]);
});
