// RemotePool and work(), on a real Redis.
import { readFileSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { AbortError, TimeoutError, WorkerExitError } from 'bosswork';
import { RemotePool, work } from 'bosswork/bullmq';
import { Queue, QueueEvents } from 'bullmq';
import { expect, test } from 'vitest';
import {
  caught,
  cleanups,
  collect,
  fixture,
  range,
  readLines,
  runAll,
  script,
  started,
  statuses,
  until,
  values,
  warnings,
} from '../support/helpers.ts';
import { queue, withRedis } from '../support/queues.ts';
import { freePort } from '../support/services.ts';

const QUIET = { onResult: () => undefined };

withRedis('results match a local run, plus the host, and no job is left in Redis', async () => {
  const { node, pool, jobKeys } = await queue();
  await node();
  const rich = [undefined, 2n ** 70n, new Date(5), new Map([[1, new Set(['\ud800'])]]), Buffer.alloc(100_000, 7)];
  const remote = pool();
  const results = await runAll(remote, rich, { handler: 'echo' });
  expect(values(results)).toStrictEqual(rich);
  const [pid, slot, startedAt, duration] = range(4).map(() => expect.any(Number));
  const where = { pid, slot, startedAt, duration, host: hostname() };
  expect(results[1]).toEqual({
    id: 2,
    data: rich[1],
    value: rich[1],
    handler: 'echo',
    attempts: 1,
    status: 'done',
    ...where,
  });
  expect((await remote.exec(0, { handler: 'whoami' })).id).toBe(6);
  await remote.close();
  expect(await jobKeys()).toEqual([]);
});

withRedis(
  'errors keep their class and fields, and timeouts, crashes and retries behave as in a local pool',
  async () => {
    const { node, pool } = await queue();
    await node({ killTimeout: 10 });
    const remote = pool({ ...QUIET, retryDelay: 1 });
    remote.addJob('throw Object.assign(new RangeError("far"), { code: 7, at: new Date(1) })', { handler: 'evaluate' });
    remote.addJob({ spin: 60_000 }, { timeout: 200 });
    remote.addJob({ die: 'kill' });
    remote.addJob({ fail: 'twice', tries: 2, value: 'third' }, { retries: 5 });
    remote.addJob(() => 'cannot travel');
    const [thrown, slow, dead, retried, unsent] = await remote.run();
    expect([thrown.error, slow.error, dead.error].map(({ constructor }) => constructor)).toEqual([
      RangeError,
      TimeoutError,
      WorkerExitError,
    ]);
    expect([thrown.error.code, thrown.error.at, dead.error.signal]).toEqual([7, new Date(1), 'SIGKILL']);
    expect([retried.value, retried.attempts, unsent.error.code]).toEqual(['third', 3, 'ERR_SERIALIZATION']);
  },
);

withRedis('progress arrives in order, before the result', async () => {
  const { node, pool } = await queue();
  await node();
  const seen = [];
  const source = 'for (let i = 0n; i < 50; i++) job.progress(i); return "end"';
  seen.push(await pool().exec(source, { handler: 'evaluate', onProgress: (value) => seen.push(value) }));
  expect(seen).toEqual([...range(50).map(BigInt), 'end']);
});

withRedis('a queue with no node says so, and then runs higher priorities first', async () => {
  const { node, pool, path } = await queue();
  const [remote, seen] = [pool(), warnings()];
  const done = Promise.all([0, -1, 5, 0, 1].map((priority) => remote.exec({ log: path('log') }, { priority })));
  await until(() => seen.some(({ message }) => message.includes('waiting for a node')));
  await node({ workers: 1 });
  await done;
  expect(readLines(path('log')).join()).toBe('3,5,1,4,2');
});

withRedis('a priority that a function of map() gives, and a queue cannot hold, fails only its job', async () => {
  const { node, pool } = await queue();
  await node({ workers: 1 });
  const input = [1, 0.5, 5e6, -5e6, 2].map((priority) => ({ priority }));
  const ends = [];
  for await (const { status, error } of pool().map(input, { priority: ({ priority }) => priority }))
    ends.push(error?.message ?? status);
  expect(ends).toEqual(['done', ...Array(3).fill(expect.stringContaining('must be a whole number within')), 'done']);
});

withRedis("a job's signal cancels it if it waits, and aborts it on its node if it runs", async () => {
  const { node, pool, path, jobKeys } = await queue();
  await node({ workers: 1 });
  const [remote, controller] = [pool(), new AbortController()];
  const { signal } = controller;
  const running = await started(remote, { sleep: 60_000, obeys: true, noteAbort: path('log') }, { signal });
  const waiting = caught(remote.exec({ log: path('log') }, { signal }));
  await until(async () => (await jobKeys()).length >= 3);
  controller.abort();
  expect([await running.outcome, await waiting]).toEqual([expect.any(AbortError), expect.any(AbortError)]);
  await remote.close();
  expect([readLines(path('log')), await jobKeys()]).toEqual([['AbortError'], []]);
});

withRedis('stopOnError cancels the jobs that have not started, and reports each job that has', async () => {
  const { node, pool, path, jobKeys } = await queue();
  await node();
  const remote = pool({ ...QUIET, stopOnError: true });
  const results = await runAll(
    remote,
    range(5000).map((i) => ({ log: path('log'), fail: i === 100 && 'stop' })),
  );
  const ran = results.filter(({ status }) => status !== 'skipped').map(({ id }) => id);
  expect(
    readLines(path('log'))
      .map(Number)
      .sort((a, b) => a - b),
  ).toEqual(ran);
  await remote.close();
  expect([statuses(results).at(-1), await jobKeys()]).toEqual(['skipped', []]);
});

withRedis('two producers share a queue, and each holds a bounded window there', async () => {
  const { node, pool, jobKeys } = await queue();
  warnings();
  const inputs = ['a', 'b'].map((name) => range(3000).map((i) => name + i));
  const outputs = Promise.all(inputs.map((input) => collect(pool().map(input, { handler: 'echo' }))));
  await until(async () => (await jobKeys()).length >= 2000);
  expect(await jobKeys()).toHaveLength(2000);
  await node();
  expect((await outputs).map(values)).toEqual(inputs);
});

withRedis('a node prefetches only what it can start soon, and requeues the surplus when jobs slow down', async () => {
  const { node, pool, path, redis } = await queue();
  await node();
  const done = runAll(pool(), [
    ...range(500).map(() => ({})),
    ...range(300).map(() => ({ gate: path('gate'), log: path('log') })),
  ]);
  await until(async () => readLines(path('log')).length === 2 && (await redis.llen('bull:bosswork:active')) === 2);
  writeFileSync(path('gate'), '');
  expect([new Set(statuses(await done)), readLines(path('log')).length]).toEqual([new Set(['done']), 300]);
});

withRedis('a node that stops requeues a job with its remaining attempts', async () => {
  const { node, pool, path } = await queue();
  const first = await node();
  const remote = pool({ retries: 1, retryDelay: 50_000 });
  const done = runAll(remote, [{ fail: 'once', tries: 1, value: 'second', log: path('log') }]);
  await until(() => first.stats().retried === 1);
  await first.close();
  await node();
  expect(await done).toMatchObject([{ value: 'second', attempts: 2 }]);
});

withRedis('a job that Redis has lost is submitted again', async () => {
  const { node, pool, redis, jobKeys } = await queue();
  warnings();
  const value = pool().exec({ value: 'kept' });
  await until(async () => (await jobKeys()).length > 0);
  await redis.flushall();
  await node();
  expect(await value).toBe('kept');
});

withRedis('jobs of another producer run, and their results, errors and progress are plain JSON', async () => {
  const { node, redis } = await queue();
  await node({ handler: 'evaluate' });
  const [producer, events] = [Queue, QueueEvents].map((Class) => new Class('bosswork', { connection: redis }));
  cleanups.push(() => Promise.all([producer.close(), events.close()]));
  await events.waitUntilReady();
  const good = await producer.add('any name', 'job.progress(50); return { at: new Date(0), id: job.id }');
  const bad = await producer.add('any name', 'throw new Error("no luck")', { attempts: 2 });
  await until(async () => (await good.isCompleted()) && bad.isFailed());
  expect(await producer.getJob(good.id)).toMatchObject({
    progress: 50,
    returnvalue: { at: '1970-01-01T00:00:00.000Z', id: 1 },
  });
  expect(await producer.getJob(bad.id)).toMatchObject({ failedReason: 'no luck', attemptsMade: 2 });
});

withRedis('stored jobs of format 1 run, and a newer format is refused', async () => {
  const { node, redis } = await queue();
  await node();
  const producer = new Queue('bosswork', { connection: redis });
  cleanups.push(() => producer.close());
  const stored = JSON.parse(readFileSync(fixture('stored/format-1-queued-job.json'), 'utf8'));
  const [job, newer] = await producer.addBulk([stored.job, { name: 'echo', data: { $bosswork: 2 } }]);
  await until(async () => (await job.isCompleted()) && newer.isFailed());
  expect((await producer.getJob(job.id)).returnvalue).toMatchObject(stored.returnvalue);
  expect((await producer.getJob(newer.id)).failedReason).toContain('needs a newer bosswork');
});

withRedis('a damaged envelope fails alone, and one with line breaks in its JSON runs', async () => {
  const { node, redis } = await queue();
  const producer = new Queue('bosswork', { connection: redis });
  cleanups.push(() => producer.close());
  const add = (texts, fields) =>
    producer.addBulk(texts.map((text) => ({ name: 'echo', data: { $bosswork: 1, id: 1, data: { text }, ...fields } })));
  const [sound, damaged] = [[], []];
  for (const n of range(100)) {
    sound.push(...(await add([`{\n"n": ${n}\n}`])));
    // Joined into one batch, these malformed texts would parse to as many values as there are jobs.
    damaged.push(...(await add(['[1', '2]', '3,4', 5])), ...(await add(['1'], { id: 'one' })));
  }
  await node();
  await until(async () => (await producer.getJobCountByTypes('completed', 'failed')) === 600);
  const ended = (jobs) => Promise.all(jobs.map(({ id }) => producer.getJob(id)));
  const texts = (await ended(sound)).map(({ returnvalue }) => returnvalue.payload.text);
  expect(texts).toEqual(range(100).map((n) => `{"n":${n}}`));
  const reasons = (await ended(damaged)).map(({ failedReason }) => /is not JSON|`\w+` must be/.exec(failedReason)?.[0]);
  const expected = ['is not JSON', 'is not JSON', 'is not JSON', '`data` must be', '`id` must be'];
  expect(reasons).toEqual(range(100).flatMap(() => expected));
});

withRedis('a script that never closes its pool still ends', async () => {
  const { node, url, jobKeys } = await queue();
  await node();
  const source = `import { RemotePool } from 'bosswork/bullmq'; console.log(await new RemotePool().exec({ value: 'hi' }));`;
  expect(await script(source, { env: { BOSSWORK_QUEUE: url } }).ended).toMatchObject({
    code: 0,
    stdout: 'hi\n',
    stderr: '',
  });
  expect(await jobKeys()).toEqual([]);
});

test('an unreachable Redis is a clear error that holds no password', async () => {
  const port = await freePort();
  const url = `redis://user:s3cret@127.0.0.1:${port}`;
  const pool = new RemotePool({ url });
  const errors = [
    await caught(pool.exec(1)),
    await caught(runAll(pool, [1])),
    await caught(work({ url, worker: fixture('acts.js') })),
  ];
  const message = `Cannot reach Redis at redis://127.0.0.1:${port}: connect ECONNREFUSED 127.0.0.1:${port}. Check the address, and that Redis is running there.`;
  expect(errors.map((error) => [error.code, error.message, error.cause])).toEqual(
    range(3).map(() => ['ERR_QUEUE', message, undefined]),
  );
  await pool.close();
});

test('an option that cannot work remotely gets an error that names it', () => {
  const url = 'redis://127.0.0.1:1';
  for (const name of ['worker', 'workers', 'callbacks', 'rateLimit']) {
    expect(() => new RemotePool({ url, [name]: 1 })).toThrow(`\`${name}\` option does not work with RemotePool`);
  }
  expect(() => new RemotePool({ url }).addJob(1, { key: 'a' })).toThrow('`key` option does not work');
  expect(() => new RemotePool({ url }).addJob(1, { priority: 0.5 })).toThrow('whole number');
  expect(() => work({ url, worker: 'w.js', journal: 'j' })).toThrow('`journal` option does not work with work()');
  expect(() => new RemotePool({ url: 'http://:s3cret@host' })).toThrow(
    /^(?!.*s3cret).*needs the URL of a Redis server/,
  );
});

withRedis('files and dependencies are refused before any job is sent', async () => {
  const { pool, jobKeys } = await queue();
  const remote = pool();
  const refusal = 'The `reads`, `writes` and `after` options do not work with RemotePool';
  for (const options of [{ reads: 'a' }, { writes: ['a'] }, { after: [] }])
    expect(() => remote.addJob(1, options)).toThrow(refusal);
  await expect(async () => remote.exec(1, { writes: 'a' })).rejects.toThrow(refusal);
  for (const options of [{ reads: String }, { writes: String }, { reads: 'a' }])
    await expect(async () => collect(remote.map([1], options))).rejects.toThrow(refusal);
  expect(await jobKeys()).toEqual([]);
});

withRedis('jobs in retry backoff on a node do not block other jobs', async () => {
  const { node, pool } = await queue();
  const own = await node();
  const remote = pool({ retries: 1, retryDelay: 60_000 });
  for (let n = 0; n < 30; n++) remote.exec({ fail: 'once', sleep: 50 }).catch(() => undefined);
  await until(() => own.stats().retried === 30, 30_000);
  expect(own.stats()).toMatchObject({ waiting: 30, running: 0 });
});
