// Race conditions of lease dispatch: first in the Leases class, then with real workers.
import { writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { Leases, LeaseSize } from '../../src/pool/dispatch/serial/leases.ts';
import {
  block,
  caught,
  count,
  folder,
  openPool,
  range,
  readLines,
  runAll,
  statuses,
  until,
} from '../support/helpers.ts';
import { stateOf } from '../support/processes.ts';
import { slow } from '../support/suites.ts';

test.each([
  [2, 20, 1],
  [16, 20, 1],
  [32, 40, 2],
  [64, 80, 5],
  [1000, 80, 5],
])('with %i workers a lease lasts %i ms, and holds %i jobs of 5 ms once they are known', (workers, duration, jobs) => {
  const size = new LeaseSize(workers);
  expect([size.duration, size.full, size.quick]).toEqual([duration, 1, false]);
  size.observe(5, 100);
  expect([size.full, size.quick]).toEqual([jobs, true]);
});

describe('Leases', () => {
  const jobs = (...ids) => ids.map((id) => ({ id, attempts: 0, settings: {}, payload: '' }));
  const ids = (list) => list.map(({ id }) => id);

  test('only the first lease to an idle worker is exempt', () => {
    const leases = new Leases();
    expect([leases.grant(jobs(1), 10).exempt, leases.grant(jobs(2), 20).exempt]).toEqual([true, false]);
  });

  test('only expired leases are revoked, and never the head', () => {
    const leases = new Leases();
    leases.grant(jobs(1, 2, 3), 10);
    leases.grant(jobs(4, 5), 20);
    expect(ids(leases.revoke(10))).toEqual([]);
    expect(ids(leases.revoke(15))).toEqual([2, 3]);
    expect(ids(leases.revoke(25))).toEqual([4, 5]);
    expect([leases.head.id, leases.count, leases.nextExpiry]).toEqual([1, 1, Infinity]);
  });

  test('results that were read together may span two leases', () => {
    const leases = new Leases();
    leases.grant(jobs(1, 2, 3), 10);
    leases.grant(jobs(4, 5), 20);
    expect([ids(leases.ack(1)), ids(leases.ack(3))]).toEqual([[1], [2, 3, 4]]);
    expect([leases.head.id, leases.headSeq, leases.count, leases.length]).toEqual([5, 5, 1, 1]);
  });

  test('a late "dropped" does not touch jobs that have been leased again', () => {
    const leases = new Leases();
    const old = leases.grant(jobs(1, 2, 3), 10);
    const back = leases.revoke(15);
    leases.ack(1);
    const fresh = leases.grant(back, 40);
    expect(leases.drop(old.seq)).toEqual([]);
    expect([leases.head.id, leases.headSeq]).toEqual([2, fresh.seq]);
  });
});

/** A pool that has seen only quick jobs, so that its next leases are large. */
async function eagerPool(options) {
  const pool = openPool({ onResult() {}, ...options });
  await pool.ready();
  await runAll(pool, range(3000), { handler: 'echo' });
  return pool;
}

const logged = (log, length, special = {}) => range(length).map((line) => ({ log, line, ...special[line] }));
const sorted = (log) =>
  readLines(log)
    .map(Number)
    .sort((a, b) => a - b);

test('jobs behind a blocked one are revoked and run elsewhere, each once', async () => {
  const path = folder();
  const pool = await eagerPool();
  const blocker = `for (const end = Date.now() + 60000; Date.now() < end && !process.getBuiltinModule('fs').existsSync(${JSON.stringify(path('gate'))}); );`;
  pool.addJob(blocker, { handler: 'evaluate' });
  const running = runAll(pool, logged(path('log'), 1000));
  await until(() => readLines(path('log')).length === 1000);
  writeFileSync(path('gate'), '');
  expect(count(statuses(await running), 'done')).toBe(1001);
  await pool.close();
  expect(sorted(path('log'))).toEqual(range(1000));
});

test('jobs behind one that reports without a pause are revoked too', async () => {
  const path = folder();
  const pool = await eagerPool();
  pool.addJob(
    `for (const end = Date.now() + 60000; Date.now() < end; job.progress(0)) if (process.getBuiltinModule('fs').existsSync(${JSON.stringify(path('gate'))})) return 'released';`,
    { handler: 'evaluate' },
  );
  const running = runAll(pool, logged(path('log'), 500));
  await until(() => readLines(path('log')).length === 500);
  writeFileSync(path('gate'), '');
  expect((await running)[0].value).toBe('released');
});

test('four slow jobs side by side run on four workers at once', async () => {
  let arrived = 0;
  let release;
  const together = new Promise((resolve) => (release = resolve));
  const pool = await eagerPool({ workers: 4, callbacks: { meet: () => (++arrived === 4 && release(), together) } });
  const results = await runAll(
    pool,
    range(2000).map((n) => (n >= 1000 && n < 1004 ? { call: ['meet'] } : {})),
  );
  expect(new Set(results.slice(1000, 1004).map(({ pid }) => pid)).size).toBe(4);
});

slow('results that wait in the pipe of a blocked boss are read before anything is revoked', async () => {
  const log = folder()('log');
  const pool = await eagerPool();
  const blocking = setInterval(() => block(30));
  await runAll(pool, logged(log, 5000)).finally(() => clearInterval(blocking));
  expect(sorted(log)).toEqual(range(5000));
});

test('a frozen worker keeps only its first job, and starts no other when it wakes', async () => {
  const log = folder()('log');
  const pool = await eagerPool();
  const [{ pid }] = pool.workers;
  process.kill(pid, 'SIGSTOP');
  await until(() => stateOf(pid) === 'T');
  const running = runAll(pool, logged(log, 1000));
  await until(() => readLines(log).length === 999);
  process.kill(pid, 'SIGCONT');
  expect((await running).filter((record) => record.pid === pid)).toHaveLength(1);
  await pool.close();
  expect(sorted(log)).toEqual(range(1000));
});

slow('leases never exceed what is left of jobsPerWorker, and failed jobs count', async () => {
  const results = await runAll(
    openPool({ workers: 1, jobsPerWorker: 700, onResult() {} }),
    range(3000).map((n) => ({ fail: n % 7 === 0 && 'no' })),
  );
  expect(
    [...new Set(results.map(({ pid }) => pid))].map((pid) => results.filter((record) => record.pid === pid).length),
  ).toEqual([700, 700, 700, 700, 200]);
});

test('after retire(), the worker refuses all that it holds', async () => {
  const log = folder()('log');
  const results = await runAll(await eagerPool({ workers: 1 }), logged(log, 1000, { 150: { retire: true } }));
  expect(results.findIndex(({ pid }) => pid !== results[0].pid)).toBe(151);
  expect(readLines(log).map(Number)).toEqual(range(1000));
});

test('under stopOnError, the worker starts nothing after a failure, and a skipped job never started', async () => {
  const log = folder()('log');
  const results = await runAll(
    await eagerPool({ workers: 1, stopOnError: true }),
    logged(log, 1000, { 150: { fail: 'no' } }),
  );
  expect(count(statuses(results), 'skipped')).toBe(849);
  expect(sorted(log)).toEqual(range(151));
});

slow('a crash in the middle of a lease fails only the job that was running', async () => {
  const log = folder()('log');
  const results = await runAll(
    await eagerPool({ workers: 1 }),
    logged(log, 1000, { 150: { die: 'kill' }, 151: { die: 'exit' }, 700: { die: 'kill' } }),
  );
  expect(results.filter(({ status }) => status !== 'done').map(({ data }) => data.line)).toEqual([150, 151, 700]);
  expect(sorted(log)).toEqual(range(1000));
});

slow('a lease that a frozen worker never read fails no job when the worker is killed', async () => {
  const pool = await eagerPool({ workers: 1 });
  const [{ pid }] = pool.workers;
  process.kill(pid, 'SIGSTOP');
  await until(() => stateOf(pid) === 'T');
  const running = runAll(pool, range(100), { handler: 'echo' });
  await until(() => pool.workers[0].state === 'busy');
  process.kill(pid, 'SIGKILL');
  expect((await running).filter(({ status, attempts }) => status !== 'done' || attempts !== 1)).toEqual([]);
});

slow('an abort never hits the job that came next', async () => {
  const pool = await eagerPool({ workers: 1, killTimeout: 0 });
  for (const round of range(20)) {
    await runAll(pool, range(50), { handler: 'echo' });
    const controller = new AbortController();
    // The boss is held up, so that its abort leaves when the worker is already in the next job.
    const onProgress = () => (block(round % 5), controller.abort());
    const aborted = caught(pool.exec({ report: true }, { signal: controller.signal, onProgress }));
    const next = pool.exec('await new Promise((resolve) => setTimeout(resolve, 40)); return job.signal.aborted', {
      handler: 'evaluate',
    });
    const rest = range(10).map((n) => pool.exec(n, { handler: 'echo' }));
    expect([(await aborted).code, await next, await Promise.all(rest)]).toEqual(['ERR_JOB_ABORTED', false, range(10)]);
  }
});

slow('an aborted job is reported unstarted only if it never starts', async () => {
  const log = folder()('log');
  const pool = await eagerPool();
  const controller = new AbortController();
  const running = runAll(pool, logged(log, 3000), { signal: controller.signal, onResult: () => controller.abort() });
  const startedLines = (await running).filter(({ attempts }) => attempts > 0).map(({ data }) => data.line);
  await pool.close();
  expect(startedLines.length).toBeLessThan(3000);
  expect(sorted(log)).toEqual(startedLines);
});

test('a lease that waits for room in its pipe is not overwritten by the next', async () => {
  const pool = await eagerPool();
  const pids = pool.workers.map(({ pid }) => pid);
  for (const pid of pids) process.kill(pid, 'SIGSTOP');
  await until(() => pids.every((pid) => stateOf(pid) === 'T'));
  // Few enough characters for the memory that frames share, and more bytes than a pipe holds.
  const texts = ['€', '한'].map((character) => character.repeat(87_000));
  const echoes = Promise.all(texts.map((text) => pool.exec(text, { handler: 'echo' })));
  await until(() => pool.workers.every(({ state }) => state === 'busy'));
  for (const pid of pids) process.kill(pid, 'SIGCONT');
  expect((await echoes).map((echo, i) => echo === texts[i])).toEqual([true, true]);
});

slow('a lease is bounded in bytes', async () => {
  const pool = await eagerPool();
  const [{ pid }] = pool.workers;
  process.kill(pid, 'SIGSTOP');
  const before = process.memoryUsage().arrayBuffers;
  const big = 'x'.repeat(2 ** 20);
  pool.pause();
  const jobs = range(200).map(() => pool.exec({ big }));
  pool.resume();
  await new Promise((resolve) => process.nextTick(resolve));
  const grown = process.memoryUsage().arrayBuffers - before;
  process.kill(pid, 'SIGCONT');
  await Promise.all(jobs);
  expect(grown).toBeLessThan(10 * 2 ** 20);
});

slow('data that is still on its way while the boss is blocked uses none of the timeout', async () => {
  const pool = openPool({ workers: 1, timeout: 1000 });
  await pool.ready();
  const value = pool.exec({ padding: Buffer.alloc(900_000), value: 'in time' });
  await new Promise((resolve) => process.nextTick(resolve));
  block(1500);
  expect(await value).toBe('in time');
});

slow(
  'a worker that is frozen before its job has all been written is replaced, and the job runs elsewhere',
  async () => {
    const pool = openPool({ workers: 1, timeout: 2000, killTimeout: 50 });
    const reasons = [];
    pool.on('workerExit', ({ reason }) => reasons.push(reason));
    await pool.ready();
    pool.signalWorkers('SIGSTOP');
    await until(() => stateOf(pool.workers[0].pid) === 'T');
    const results = await runAll(pool, [{ padding: Buffer.alloc(900_000), value: 'ran' }]);
    expect([results[0].value, results[0].attempts, reasons]).toEqual(['ran', 1, ['timeout']]);
  },
);

slow(
  'a callback that aborts jobs whose results were read together with its own settles each of them once',
  async () => {
    const pool = await eagerPool({ workers: 1 });
    const controller = new AbortController();
    const seen = [];
    const onResult = ({ data }) => (seen.push(data), controller.abort());
    const running = runAll(pool, range(50), { handler: 'echo', signal: controller.signal, onResult });
    await new Promise((resolve) => process.nextTick(resolve));
    block(300);
    const results = await running;
    expect(results.map(({ status, error }) => error?.name ?? status)).toEqual([
      'done',
      ...Array(49).fill('AbortError'),
    ]);
    expect(seen.sort((a, b) => a - b)).toEqual(range(50));
    expect(await pool.exec('next', { handler: 'echo' })).toBe('next');
  },
);
