// With `concurrency`, a worker that finishes many jobs a second gets more than it can start.
import { existsSync, writeFileSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { ConcurrentAttempts } from '../../src/pool/dispatch/concurrent/concurrent-attempts.ts';
import { Prefetch, PREFETCH_DURATION } from '../../src/pool/dispatch/concurrent/prefetch.ts';
import { recordProgressCall } from '../../src/pool/dispatch/progress-time.ts';
import {
  block,
  count,
  folder,
  openPool,
  range,
  readLines,
  runAll,
  script,
  statuses,
  until,
  values,
} from '../support/helpers.ts';
import { slow } from '../support/suites.ts';

const CONCURRENCY = 50;
const QUICK = 500;
const ascending = (numbers) => numbers.toSorted((a, b) => a - b);

function busyPool(options) {
  const path = folder();
  const pool = openPool({ workers: 1, concurrency: CONCURRENCY, onResult() {}, ...options });
  const job = (value, more) => ({ value, line: value, log: path('log'), sleep: 2, ...more });
  return {
    pool,
    path,
    job,
    starts: () => readLines(path('log')).map(Number),
  };
}

/** Blocks the boss again and again during a run. Returns the most jobs that had started and not settled. */
async function mostUnsettled(options) {
  let settled = 0;
  const { pool, path, job } = busyPool({ onResult: () => void settled++, ...options });
  const jobs = range(3000).map((n) => job(n, { logEnd: path('log') }));
  const run = runAll(pool, jobs);
  let most = 0;
  while (settled < jobs.length) {
    for (const wanted = Math.min(settled + 300, jobs.length); settled < wanted;) await nextTurn();
    block(50);
    most = Math.max(most, readLines(path('log')).filter((line) => !line.startsWith('end')).length - settled);
  }
  expect(values(await run)).toEqual(range(3000));
  let running = 0;
  const runningCounts = readLines(path('log')).map((line) => (running += line.startsWith('end') ? -1 : 1));
  expect(Math.max(...runningCounts)).toBeLessThanOrEqual(CONCURRENCY);
  return most;
}

test('a worker goes on to prefetched jobs while the boss is blocked, but runs no more at once', async () => {
  const most = await mostUnsettled();
  expect(most).toBeGreaterThan(CONCURRENCY);
  expect(most).toBeLessThanOrEqual(2 * CONCURRENCY);
});

test.each([{ stopOnError: true }, { maxFailures: 5 }, { rateLimit: { count: 100_000, interval: 1000 } }])(
  'nothing is prefetched with %j',
  async (options) => expect(await mostUnsettled(options)).toBeLessThanOrEqual(CONCURRENCY),
);

describe('when the running jobs turn slow', () => {
  /** After the quick jobs come this many that wait for `open()`, unless `act` says what they do. */
  async function stalled(slowCount, act) {
    const { pool, path, job, starts } = busyPool();
    const jobs = range(QUICK + slowCount).map((n) => job(n, n >= QUICK && (act ?? { gate: path('gate') })));
    const run = runAll(pool, jobs);
    await until(() => starts().length === QUICK + CONCURRENCY && pool.stats().done === QUICK);
    return { pool, run, starts, open: () => writeFileSync(path('gate'), '') };
  }

  test('the prefetched ones count as waiting, and do not start long after a pause', async () => {
    const { pool, run, open, starts } = await stalled(500);
    expect(pool.stats()).toMatchObject({ running: CONCURRENCY, waiting: 500 - CONCURRENCY });
    pool.pause();
    block(PREFETCH_DURATION + 1);
    open();
    await until(() => pool.stats().running === 0);
    expect(starts()).toEqual(range(QUICK + CONCURRENCY));
    pool.resume();
    expect([values(await run), starts()]).toEqual([range(1000), range(1000)]);
  });

  test('the prefetched ones move to a worker that has room, and lose no attempt', async () => {
    const { pool, run, open, starts } = await stalled(2 * CONCURRENCY);
    pool.resize(2);
    await until(() => starts().length === QUICK + 2 * CONCURRENCY);
    open();
    expect((await run).filter(({ attempts }) => attempts !== 1)).toEqual([]);
    expect(ascending(starts())).toEqual(range(QUICK + 2 * CONCURRENCY));
  });

  test('a forced close starts none of the prefetched ones', async () => {
    const { pool, run, starts } = await stalled(500, { sleep: 60_000, obeys: true });
    await pool.close({ force: true });
    expect(count(statuses(await run), 'done')).toBe(QUICK);
    expect(starts()).toEqual(range(QUICK + CONCURRENCY));
  });
});

slow('an abort of a prefetched job neither starts it nor kills its worker, which another job is blocking', async () => {
  const { pool, path, job, starts } = busyPool();
  // Longer than the 5 s that a worker has to answer after the abort of a running job.
  const blocker = `await new Promise((resolve) => setTimeout(resolve, 30));
    (await import('node:fs')).writeFileSync(${JSON.stringify(path('blocked'))}, '');
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5500);`;
  const controller = new AbortController();
  const firstWaiting = QUICK + CONCURRENCY;
  for (const n of range(1000)) {
    if (n === QUICK) pool.addJob(blocker, { handler: 'evaluate' });
    else
      pool.addJob(job(n, n > QUICK && { gate: path('gate') }), n === firstWaiting ? { signal: controller.signal } : {});
  }
  const run = pool.run();
  await until(() => existsSync(path('blocked')));
  controller.abort();
  writeFileSync(path('gate'), '');
  const failed = (await run).filter(({ status }) => status !== 'done');
  expect(failed.map(({ data, error }) => [data.value, error.code])).toEqual([[firstWaiting, 'ERR_JOB_ABORTED']]);
  expect(starts()).not.toContain(firstWaiting);
});

test('a prefetched job that started before its abort arrived, and ignores it, is ended with its worker', async () => {
  const controller = new AbortController();
  const { pool, path, job } = busyPool({ killTimeout: 100 });
  const last = QUICK + CONCURRENCY;
  for (const n of range(1000)) {
    if (n === last) pool.addJob(job(n, { gate: path('never') }), { signal: controller.signal });
    else pool.addJob(job(n, n >= QUICK && { gate: path('gate') }));
  }
  const run = pool.run();
  while (pool.stats().done < QUICK) await nextTurn();
  await nextTurn();
  writeFileSync(path('gate'), '');
  block(50);
  controller.abort();
  const failed = (await run).filter(({ status }) => status !== 'done');
  expect(failed.map(({ data, error }) => [data.value, error.code])).toEqual([[last, 'ERR_JOB_ABORTED']]);
});

test("the time in onProgress while a job is prefetched does not count against that job's timeout", () => {
  const attempts = new ConcurrentAttempts();
  attempts.add(Array(2).fill({ data: '', settings: { timeout: 70 } }), 0);
  const timerBeforeStart = attempts.get(1).timer;
  for (let i = 0; i < 100; i++) recordProgressCall(1);
  attempts.markStarted(2, 100);
  recordProgressCall(3);
  expect([timerBeforeStart.usedByProgress, attempts.get(2).timer.usedByProgress]).toEqual([3, 3]);
});

test('an abort of every job settles each once, and starts none twice', async () => {
  const controller = new AbortController();
  const { pool, job, starts } = busyPool({ onResult: ({ id }) => void (id === QUICK && controller.abort()) });
  const jobs = range(3000).map((n) => job(n, { obeys: true }));
  const results = await runAll(pool, jobs, { signal: controller.signal });
  const done = results.filter(({ status }) => status === 'done');
  expect(results.filter(({ error }) => error?.code === 'ERR_JOB_ABORTED')).toHaveLength(3000 - done.length);
  expect(starts()).toEqual(range(starts().length));
  expect(starts().length).toBeLessThanOrEqual(done.length + 2 * CONCURRENCY);
});

test('a crash fails only jobs that had started, and the prefetched ones run once on the next worker', async () => {
  const { pool, job, starts } = busyPool();
  const results = await runAll(
    pool,
    range(3000).map((n) => job(n, n % 1000 === QUICK && { die: 'kill' })),
  );
  expect(ascending(starts())).toEqual(range(3000));
  const pids = results.filter(({ status }) => status === 'failed').map(({ pid }) => pid);
  expect(new Set(pids).size).toBe(3);
  for (const pid of new Set(pids)) expect(count(pids, pid)).toBeLessThanOrEqual(CONCURRENCY);
});

test('a timeout amid quick jobs fails that job alone', async () => {
  const { pool, job, starts } = busyPool({ killTimeout: 20_000 });
  for (const n of range(3000)) {
    if (n % 500 === 250) pool.addJob(job(n, { sleep: 60_000, obeys: true }), { timeout: 30 });
    else pool.addJob(job(n));
  }
  const failed = (await pool.run()).filter(({ status }) => status !== 'done');
  expect(failed.map(({ data, error }) => [data.value, error.code])).toEqual(
    range(6).map((i) => [250 + 500 * i, 'ERR_JOB_TIMEOUT']),
  );
  expect(starts()).toEqual(range(3000));
});

test('jobsPerWorker is exact', async () => {
  const { pool, job } = busyPool({ jobsPerWorker: 700 });
  const results = await runAll(
    pool,
    range(2100).map((n) => job(n)),
  );
  const pids = results.map(({ pid }) => pid);
  expect([...new Set(pids)].map((pid) => count(pids, pid))).toEqual([700, 700, 700]);
});

test('calls, progress and large results pass between quick jobs', async () => {
  const reports = [];
  const { pool, job } = busyPool({ callbacks: { twice: (n) => 2 * n }, onProgress: (_, { id }) => reports.push(id) });
  const large = Buffer.alloc(300_000, 'x');
  const special = { 600: { call: ['twice', 300] }, 1200: { report: true }, 1800: { value: large } };
  const results = await runAll(
    pool,
    range(2400).map((n) => job(n, special[n])),
  );
  expect([count(statuses(results), 'done'), results[600].value, reports]).toEqual([2400, 600, [1201]]);
  expect(large.equals(results[1800].value)).toBe(true);
});

test('after TERM, each job that has started is journalled, and the rest run the next time', async () => {
  const path = folder();
  const source = `
    const pool = new Pool({
      worker: acts, workers: 2, concurrency: ${CONCURRENCY}, journal: ${JSON.stringify(path('journal'))},
      onResult: ({ id, resumed }) => void (id === 1000 && !resumed && process.kill(process.pid, 'SIGTERM')),
    });
    for (let n = 0; n < 5000; n++) pool.addJob({ line: n, log: ${JSON.stringify(path('log'))}, sleep: 2 });
    const results = await pool.run().catch((error) => error.results);
    console.log(results.filter(({ status }) => status === 'done').length);`;
  const done = Number((await script(source).ended).stdout);
  expect(done).toBeLessThan(5000);
  expect(readLines(path('log'))).toHaveLength(done);
  expect((await script(source).ended).stdout).toBe('5000\n');
  expect(ascending(readLines(path('log')).map(Number))).toEqual(range(5000));
});

describe('the number to prefetch', () => {
  function after(results, payload = '1') {
    const prefetch = new Prefetch();
    prefetch.onResults(Array(results).fill(payload), 5000);
    return prefetch;
  }

  test('follows the recent results, up to the concurrency', () => {
    expect([15, 16, 40, 500].map((results) => after(results).size(5000, 100))).toEqual([0, 16, 40, 100]);
    expect([5060, 5200].map((time) => after(100).size(time, 100))).toEqual([36, 0]);
  });

  test('is 0 once the worker has dropped jobs', () => {
    const prefetch = after(100);
    prefetch.onDropped();
    expect(prefetch.size(5000, 100)).toBe(0);
  });

  test('delays reads by at most 10 ms, and not at all after a large result', () => {
    expect([10, 100].map((waiting) => after(100).readDelay(5000, waiting))).toEqual([3, 10]);
    expect(after(100, 'x'.repeat(2000)).readDelay(5000, 100)).toBe(0);
  });
});
