import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import {
  caught,
  count,
  fixture,
  folder,
  openPool,
  range,
  runAll,
  script,
  statuses,
  until,
  values,
  warnings,
} from '../support/helpers.ts';
import { oneIn, slow } from '../support/suites.ts';

test('run() gives one record per job, in the order added', async () => {
  const pool = openPool();
  const before = Date.now();
  expect([pool.addJob({ value: 'a', sleep: 50 }), pool.addJob({ value: 'b' })]).toEqual([1, 2]);
  const [first, second] = await pool.run();
  expect(first).toEqual({
    id: 1,
    data: { value: 'a', sleep: 50 },
    handler: 'default',
    attempts: 1,
    status: 'done',
    value: 'a',
    pid: expect.any(Number),
    slot: expect.toBeOneOf([1, 2]),
    startedAt: expect.toSatisfy((time) => time >= before && time <= Date.now()),
    duration: expect.toSatisfy((ms) => ms >= 45),
  });
  expect(second).toMatchObject({ id: 2, value: 'b' });
});

test('nothing starts before run(), an empty batch gives [], and a pool runs batch after batch', async () => {
  const pool = openPool();
  expect(await pool.run()).toEqual([]);
  pool.addJob({ value: 1 });
  await pool.exec({});
  expect(pool.stats()).toMatchObject({ done: 1, waiting: 1 });
  expect(values(await pool.run())).toEqual([1]);
  expect(await runAll(pool, [{ value: 2 }])).toMatchObject([{ id: 3, value: 2 }]);
});

slow('a hundred thousand tiny jobs each get their own value', async () => {
  const results = await runAll(openPool({ worker: fixture('echo.js') }), range(100_000));
  expect(results.findIndex(({ id, value, attempts }, i) => id !== i + 1 || value !== i || attempts !== 1)).toBe(-1);
  expect(results).toHaveLength(100_000);
});

slow('data is copied when the job is added', async () => {
  const pool = openPool({ worker: fixture('echo.js') });
  const reused = { n: 0, bytes: Buffer.alloc(1) };
  for (reused.n = 0; reused.n < 3; reused.bytes[0] = ++reused.n) pool.addJob(reused);
  const results = await pool.run();
  const expected = range(3).map((n) => ({ n, bytes: Buffer.from([n]) }));
  expect(values(results)).toEqual(expected);
  expect(results.map(({ data }) => data)).toEqual(expected);
});

test('failures that no onResult sees draw one warning', async () => {
  const seen = warnings();
  await runAll(openPool({ onResult() {} }), [{ fail: 'heard' }]);
  const results = await runAll(openPool({ workers: 1 }), [{}, { fail: 'first' }, { fail: 'second' }]);
  expect(statuses(results)).toEqual(['done', 'failed', 'failed']);
  await until(() => seen.length > 0);
  expect(seen.map(({ message }) => message)).toEqual(['2 of 3 jobs failed. The first was job 2: first']);
});

test.each(['await pool.close()', '', 'process.exit()'])(
  'jobs that were never run draw a warning (%j)',
  async (ending) => {
    const { stderr } = await script(
      `const pool = new Pool({ worker: acts }); pool.addJob({}); pool.addJob({}); ${ending}`,
    ).ended;
    expect(stderr.match(/2 jobs were added but never run/g)).toHaveLength(1);
  },
);

slow('async onResult calls go one at a time, and run() waits for them', async () => {
  const calls = [];
  const pool = openPool({
    async onResult() {
      calls.push('in');
      await sleep(2);
      calls.push('out');
    },
  });
  await runAll(
    pool,
    range(30).map(() => ({})),
  );
  expect(calls).toEqual(range(30).flatMap(() => ['in', 'out']));
});

slow('onResult may await exec(), which does not pass through it', async () => {
  const seen = [];
  const pool = openPool({
    workers: 1,
    onResult: async ({ value }) => seen.push(await pool.exec({ value: value * 10 })),
  });
  await runAll(pool, [{ value: 1 }, { value: 2 }]);
  expect(seen).toEqual([10, 20]);
});

oneIn(2).each([
  ['throws', () => JSON.parse('{')],
  ['rejects', async () => JSON.parse('{')],
])('an onResult that %s stops the run, which rejects with its error', async (_, onResult) => {
  const pool = openPool({ onResult });
  expect(
    await caught(
      runAll(
        pool,
        range(500).map(() => ({ sleep: 20 })),
      ),
    ),
  ).toBeInstanceOf(SyntaxError);
  expect(pool.stats()).toMatchObject({ running: 0, waiting: 0, skipped: expect.toSatisfy((n) => n > 400) });
  expect(await pool.exec({ value: 1 })).toBe(1);
});

slow('jobs added from onResult join the run, and the pool grows for them', async () => {
  const gate = folder()('gate');
  const pool = openPool({
    workers: 3,
    onResult: ({ id }) => id === 1 && range(3).forEach(() => pool.addJob({ gate })),
  });
  const running = runAll(pool, [{}]);
  await until(
    () =>
      count(
        pool.workers.map(({ state }) => state),
        'busy',
      ) === 3,
  );
  await pool.close({ timeout: 0 });
  expect(await running).toHaveLength(4);
});

test('a second run() during the first gives the same results', async () => {
  const pool = openPool();
  const [first, second] = await Promise.all([runAll(pool, [{ value: 1 }]), pool.run()]);
  expect(second).toBe(first);
});

test('async onResult calls go one at a time, even if one of them aborts other jobs', async () => {
  const controller = new AbortController();
  const order = [];
  async function onResult({ id }) {
    order.push(`in ${id}`);
    controller.abort();
    await new Promise((resolve) => setImmediate(resolve));
    order.push(`out ${id}`);
  }
  await runAll(openPool({ workers: 1, onResult }), [{ sleep: 20 }, {}, {}], { signal: controller.signal });
  expect(order).toEqual(['in 1', 'out 1', 'in 2', 'out 2', 'in 3', 'out 3']);
});
