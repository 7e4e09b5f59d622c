// With `concurrency`, a worker that finishes many jobs a second keeps to the same rules as a slow one.
import { writeFileSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { ConcurrentAttempts } from '../../src/pool/dispatch/concurrent/concurrent-attempts.ts';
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
async function mostUnsettled() {
  let settled = 0;
  const { pool, path, job } = busyPool({ onResult: () => void settled++ });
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

test('no more jobs than the concurrency start while the boss is blocked', async () => {
  expect(await mostUnsettled()).toBeLessThanOrEqual(CONCURRENCY);
});

slow('no job starts after a pause', async () => {
  const { pool, path, job, starts } = busyPool();
  const jobs = range(1000).map((n) => job(n, n >= QUICK && { gate: path('gate') }));
  const run = runAll(pool, jobs);
  while (pool.stats().done < QUICK) await nextTurn();
  await nextTurn();
  pool.pause();
  writeFileSync(path('gate'), '');
  await until(() => pool.stats().running === 0);
  expect(starts()).toEqual(range(QUICK + CONCURRENCY));
  pool.resume();
  expect([values(await run), starts()]).toEqual([range(1000), range(1000)]);
});

test("the time in onProgress before a job has started does not count against that job's timeout", () => {
  const attempts = new ConcurrentAttempts();
  attempts.add(Array(2).fill({ payload: '', settings: { timeout: 70 } }), 0);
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
  expect(starts().length).toBeLessThanOrEqual(done.length + CONCURRENCY);
});

slow('a crash fails only jobs that had started, and the others run once on the next worker', async () => {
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

slow('a timeout amid quick jobs fails that job alone', async () => {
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

slow('jobsPerWorker is exact', async () => {
  const { pool, job } = busyPool({ jobsPerWorker: 700 });
  const results = await runAll(
    pool,
    range(2100).map((n) => job(n)),
  );
  const pids = results.map(({ pid }) => pid);
  expect([...new Set(pids)].map((pid) => count(pids, pid))).toEqual([700, 700, 700]);
});

slow('calls, progress and large results pass between quick jobs', async () => {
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

slow('after TERM, each job that has started is journalled, and the rest run the next time', async () => {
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
