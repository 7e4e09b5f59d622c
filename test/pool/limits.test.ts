import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { Admission } from '../../src/pool/limits/admission.ts';
import { PoolJob } from '../../src/pool/queue/job.ts';
import {
  caught,
  collect,
  folder,
  openPool,
  range,
  runAll,
  script,
  statuses,
  until,
  warnings,
} from '../support/helpers.ts';
import { oneIn, slow } from '../support/suites.ts';

/** Each job tells the boss when it starts, and ends when the boss lets it. */
const GATED = `export default async (data, job) => {
  const reply = await job.call('started', data, job.attempt, performance.timeOrigin + performance.now());
  if (reply?.crash) process.exit(1);
  if (reply?.fail) throw new Error('refused');
  return reply;
};`;

function gated(options, reply) {
  const starts = [];
  const started = (data, attempt, at) =>
    new Promise((end) => {
      starts.push({ ...data, attempt, at, end });
      if (reply) end(reply(data, attempt));
    });
  const pool = openPool({
    worker: folder({ 'w.js': GATED })('w.js'),
    workers: 1,
    concurrency: 20,
    callbacks: { started },
    ...options,
  });
  const names = () => starts.map(({ name }) => name).join('');
  /** Waits for these starts, and until the pool runs no other job. */
  const expectStarts = async (expected) => {
    await until(() => starts.length >= expected.length);
    await until(() => pool.stats().running === starts.filter(({ ended }) => !ended).length);
    expect(names()).toBe(expected);
  };
  const end = (name, value) => {
    const start = starts.findLast((each) => each.name === name);
    start.ended = true;
    start.end(value);
  };
  const add = (name, data, options) => caught(pool.exec({ name, ...data }, options)).catch(() => undefined);
  return { pool, starts, names, expectStarts, end, add };
}

const cost = ({ cost = 1 }) => cost;
const per = ({ host }) => host;

test('jobs start in order, so small ones do not pass a large one, and one above the count runs alone', async () => {
  const { add, expectStarts, end } = gated({ limits: [{ count: 4, cost }] });
  for (const [name, cost] of Object.entries({ a: 2, b: 1, c: 9, d: 1, e: 0 })) add(name, { cost });
  await expectStarts('abe');
  add('p', { cost: 4 }, { priority: 1 });
  end('a');
  await expectStarts('abe');
  end('b');
  await expectStarts('abep');
  end('p');
  await expectStarts('abepc');
  end('c');
  await expectStarts('abepcd');
});

slow('a job that waits for its own value holds none of the other limits, and others pass it', async () => {
  const { add, expectStarts, end } = gated({ limits: [{ count: 2 }, { count: 1, per }] });
  for (const [name, host] of Object.entries({ a: 1, b: '1', c: 2, d: 3 })) add(name, { host });
  await expectStarts('ac');
  end('c');
  await expectStarts('acd');
  end('a');
  await expectStarts('acdb');
});

slow.each([1, 20])('with concurrency %i, the cost comes back however an attempt ends', async (concurrency) => {
  const replies = { a: { crash: true }, b: { fail: true }, c: new Promise(() => undefined), d: 'done' };
  const { pool } = gated(
    { concurrency, workers: 2, limits: [{ count: 1 }], onResult: () => undefined },
    ({ name }) => replies[name],
  );
  for (const name of 'abcd') pool.addJob({ name }, { timeout: name === 'c' ? 100 : undefined });
  const results = await pool.run();
  expect(results.map(({ error, value }) => error?.code ?? error?.message ?? value)).toEqual([
    'ERR_WORKER_EXIT',
    'refused',
    'ERR_JOB_TIMEOUT',
    'done',
  ]);
});

oneIn(2).each([1, 20])(
  'with concurrency %i, no window holds more than the count, retries included',
  async (concurrency) => {
    const options = { concurrency, workers: 3, retries: 1, retryDelay: 0, limits: [{ count: 6, interval: 300, cost }] };
    const { pool, starts } = gated(options, (_, attempt) => ({ fail: attempt === 1 }));
    await runAll(
      pool,
      range(6).map(() => ({ cost: 2 })),
    );
    const times = starts.map(({ at }) => at).sort((a, b) => a - b);
    expect(times).toHaveLength(12);
    for (let i = 3; i < times.length; i++) expect(times[i] - times[i - 3]).toBeGreaterThan(295);
  },
);

test('actualCost corrects the cost at once, in both directions', async () => {
  const { add, expectStarts, end } = gated({
    limits: [{ count: 10, interval: 600_000, cost, actualCost: (used) => used }],
  });
  for (const [name, cost] of Object.entries({ a: 8, b: 8, c: 1, d: 1 })) add(name, { cost });
  await expectStarts('a');
  end('a', 1);
  await expectStarts('abc');
  end('c', 5);
  await expectStarts('abc');
  end('b', 4);
  await expectStarts('abc');
});

test('a bad actualCost leaves the job done and its estimate counted, with one warning', async () => {
  const seen = warnings();
  const { pool, add, names } = gated(
    { limits: [{ count: 2, interval: 600_000, actualCost: (value) => value.usage.total }] },
    () => 1,
  );
  expect(statuses(await runAll(pool, [{ name: 'a' }, { name: 'b' }]))).toEqual(['done', 'done']);
  add('c');
  await until(() => pool.stats().waiting === 1 && seen.length > 0);
  expect([names(), seen.map(({ message }) => message)]).toEqual([
    'ab',
    [expect.stringContaining('`actualCost` of `limits[0]` has thrown for job 1')],
  ]);
});

test('a bad cost or per fails only its job, unrun, and each is asked once', async () => {
  const asked = [];
  const limits = [
    { count: 5, cost: (data) => (asked.push(data.name), data.cost), per: ({ url }) => url && new URL(url).host },
  ];
  const { pool, names } = gated({ limits, retries: 1, retryDelay: 0, onResult: () => undefined }, (_, attempt) => ({
    fail: attempt === 1,
  }));
  const url = 'http://a/';
  const results = await runAll(pool, [
    { name: 'a', cost: -1, url },
    { name: 'b', cost: '1', url },
    { name: 'c', cost: 1, url: '?' },
    { name: 'd', cost: 1 },
    { name: 'e', cost: 1, url },
  ]);
  expect(results.map(({ error, attempts }) => [error?.message, attempts])).toEqual([
    ['The `cost` of `limits[0]` for job 1 must be a number from 0, but it is -1.', 0],
    ["The `cost` of `limits[0]` for job 2 must be a number from 0, but it is '1'.", 0],
    ['The `per` of `limits[0]` has thrown for job 3: Invalid URL', 0],
    ['The `per` of `limits[0]` for job 4 must be a string or a number, but it is undefined.', 0],
    [undefined, 2],
  ]);
  expect([names(), asked.join('')]).toEqual(['ee', 'abcde']);
});

slow('a waiting job has no timeout yet, and an abort or a forced close settles it at once', async () => {
  const { pool, add, expectStarts, end } = gated({ limits: [{ count: 1 }] });
  const controller = new AbortController();
  add('a');
  const [aborted, slow, last] = [add('b', {}, { signal: controller.signal }), add('c', {}, { timeout: 1 }), add('d')];
  await expectStarts('a');
  controller.abort();
  expect((await aborted).code).toBe('ERR_JOB_ABORTED');
  expect(pool.stats()).toMatchObject({ waiting: 2, failed: 1 });
  end('a');
  expect((await slow).code).toBe('ERR_JOB_TIMEOUT');
  await pool.close({ force: true });
  expect((await last).code).toBe('ERR_JOB_ABORTED');
});

slow.each([true, false])(
  'in map() with ordered %s, 10,000 jobs of a stalled host do not hold up the rest',
  async (ordered) => {
    const { pool, starts } = gated({ limits: [{ count: 1, per }] }, ({ host }) =>
      host === 'slow' ? new Promise(() => undefined) : 1,
    );
    const input = [...range(10_000).map(() => ({ host: 'slow' })), ...range(300).map((n) => ({ host: n }))];
    const mapped = collect(pool.map(input, { ordered }));
    await until(() => starts.length === 301);
    await pool.close({ force: true });
    expect((await mapped).filter(({ attempts }) => attempts > 0)).toHaveLength(301);
  },
);

slow('map() reads at most 100,000 waiting jobs ahead, and none for rateLimit', async () => {
  for (const [options, most] of [
    [{ limits: [{ count: 1, interval: 600_000 }] }, 100_000],
    [{ rateLimit: { count: 1, interval: 600_000 } }, 16],
  ]) {
    const { pool } = gated({ concurrency: 1, ...options }, () => 1);
    let read = 0;
    const mapped = caught(collect(pool.map({ [Symbol.iterator]: () => ({ next: () => ({ value: { n: ++read } }) }) })));
    await until(() => pool.stats().done === 1 && read > most);
    await pool.close({ force: true });
    await mapped;
    expect(read).toBeLessThan(most + 100);
  }
});

test('jobs with one key keep their order under a limit', async () => {
  const { pool, names } = gated({ workers: 2, retries: 1, retryDelay: 0, limits: [{ count: 1 }] }, (_, attempt) => ({
    fail: attempt === 1,
  }));
  await collect(
    pool.map(
      [...'abc'].map((name) => ({ name })),
      { key: 'same' },
    ),
  );
  expect(names()).toBe('aabbcc');
});

test('in map(), key and priority may be functions of the data', async () => {
  const { pool, names } = gated({ concurrency: 1 }, () => 1);
  const input = [
    { name: 'a', rank: 0, key: 1 },
    { name: 'b', rank: 9, key: 1 },
    { name: 'c', rank: 5, key: 2 },
    { name: 'd', rank: '1', key: 3 },
  ];
  const results = await collect(pool.map(input, { priority: ({ rank }) => rank, key: ({ key }) => key }));
  expect([names(), results[3].error.message]).toEqual([
    'cab',
    "The `priority` for job 4 must be a number, but it is '1'.",
  ]);
});

test.each([
  [{ count: 1 }, 'must be an array of limits'],
  [[{ count: 0 }], 'The `count` option of `limits[0]` must be a number above 0'],
  [[{ count: 1 }, { interval: 5 }], 'The `count` option of `limits[1]`'],
  [[{ count: 1, intervall: 5 }], 'Did you mean `interval`?'],
  [[{ count: 1, per: 'host' }], 'must be a function'],
])('limits: %j is refused', (limits, message) => {
  expect(() => openPool({ limits })).toThrow(message);
});

slow('a job that waits for a worker to itself leaves the boss free while others wait for the limit', async () => {
  const worker = folder({
    'w.js': `import { setTimeout as sleep } from 'node:timers/promises';
      export default async (name, job) => {
        if (job.attempt > 1) return;
        await job.call('started', name);
        if (name === 'b') process.exit(1);
        if (name === 'a') await sleep(60_000);
      };`,
  })('w.js');
  // The retries of a and b become due while c runs, and d waits for all of the limit.
  const run = script(`let onC;
    const cRuns = new Promise((resolve) => (onC = resolve));
    const pool = new Pool({ worker: ${JSON.stringify(worker)}, workers: 1, concurrency: 4, retries: 1, retryDelay: 0,
      limits: [{ count: 2, cost: (name) => (name === 'd' ? 2 : 1) }],
      shouldRetry: () => cRuns,
      callbacks: { async started(name) {
        if (name !== 'c') return;
        onC(true);
        // This timer fires after those of the retries.
        await new Promise((resolve) => setImmediate(() => setTimeout(resolve, 5)));
      } } });
    for (const name of 'abcd') pool.addJob(name);
    console.log((await pool.run()).map(({ status }) => status).join());`);
  expect((await run.ended).stdout).toBe('done,done,done,done\n');
});

slow('jobs do not move to and fro between two limits for the same value', async () => {
  const limits = [
    { count: 1, per: () => 'host' },
    { count: 2, interval: 20, per: () => 'host' },
  ];
  const admission = new Admission({ limits, startConditions: [] }, { scheduleDispatch: () => undefined });
  let joins = 0;
  const group = { turn: 0, onLimited: (change) => (joins += Math.max(change, 0)) };
  const jobs = range(40).map((n) => new PoolJob(n, group, { priority: 0 }, '', undefined));
  for (const job of jobs) admission.prepare(job);
  admission.add(jobs);
  for (const job of jobs) {
    // Longer than the interval, so that the whole window is free at once.
    while (!admission.peek(1)) await sleep(30);
    expect(admission.take(1, 1, () => true)[0]).toBe(job);
    expect(admission.peek(1)).toBeUndefined();
    admission.onAttemptEnd(job, { status: 'done' });
  }
  expect(joins).toBeLessThan(3 * jobs.length);
});

slow('a job that costs nothing waits while actualCost has exceeded the limit', async () => {
  const limits = [{ count: 10, interval: 300, cost: () => 0, actualCost: (used) => used }];
  const { add, starts } = gated({ limits }, () => 11);
  await add('a');
  await add('b');
  expect(starts[1].at - starts[0].at).toBeGreaterThan(295);
});

test.each([
  { concurrency: 1, rateLimit: { count: 1, interval: 20 } },
  { concurrency: 4, limits: [{ count: 1, per }] },
])('under stopOnError, a job that cannot run does not stop those that wait before it: %j', async (options) => {
  const { pool } = gated({ ...options, stopOnError: true, onResult: () => undefined }, () => 1);
  for (const n of range(5)) pool.addJob({ host: 'a', bad: n === 3 ? () => n : undefined });
  const results = await pool.run().catch((error) => error.results);
  expect(statuses(results).slice(0, 4)).toEqual(['done', 'done', 'done', 'failed']);
});

slow('a keyed job starts on its idle worker when a job for another worker gives up its turn', async () => {
  const limits = [
    { count: 1, per },
    { count: 1, per: ({ user }) => user },
  ];
  const { pool, add, expectStarts, end } = gated({ workers: 3, limits });
  await pool.ready();
  // Keys get their slots in turn, so c has the last slot and e the one before it.
  for (const [name, host, user, started] of [
    ['a', 'x', 'ann', 'a'],
    ['b', 'y', 'bob', 'ab'],
    ['c', 'y', 'ann', 'ab'],
    ['d', 'z', 'dan', 'abd'],
    ['e', 'y', 'eve', 'abd'],
  ]) {
    add(name, { host, user }, { key: name });
    await expectStarts(started);
  }
  end('b');
  await expectStarts('abde');
});

test('map() reads well ahead for a priority that is a function', async () => {
  const { pool, starts } = gated({ concurrency: 1 }, () => 1);
  await collect(
    pool.map(
      range(300).map((n) => ({ n })),
      { priority: ({ n }) => n },
    ),
  );
  expect(starts.map(({ n }) => n)).toEqual(range(300).reverse());
});
