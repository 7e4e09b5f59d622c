import { writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import {
  caught,
  collect,
  count,
  folder,
  openPool,
  range,
  readLines,
  runAll,
  started,
  statuses,
  until,
  values,
} from '../support/helpers.ts';
import { slow } from '../support/suites.ts';

test('higher priority starts first, then the order added', async () => {
  const log = folder()('log');
  const pool = openPool({ workers: 1 });
  const priorities = range(600).map((n) => ((n * 7) % 5) - 2);
  priorities.forEach((priority, line) => pool.addJob({ log, line }, { priority }));
  await pool.run();
  expect(readLines(log).map(Number)).toEqual(range(600).sort((a, b) => priorities[b] - priorities[a]));
});

describe('key', () => {
  test('jobs with equal keys share a slot and run one at a time, in order, through retries and recycling', async () => {
    const path = folder();
    const pool = openPool({ workers: 3, jobsPerWorker: 15, retries: 1, retryDelay: 5 });
    for (const line of range(90)) {
      const log = path(`${line % 3}`);
      pool.addJob(
        { log, logEnd: log, line, sleep: 1, fail: line % 10 === 0 && 'once', tries: 1 },
        { key: `k${line % 3}`, priority: line },
      );
    }
    const results = await pool.run();
    const slots = range(3).map(
      (key) => new Set(results.filter(({ data }) => data.line % 3 === key).map(({ slot }) => slot)),
    );
    expect(slots.flatMap((set) => [...set]).sort()).toEqual([1, 2, 3]);
    for (const key of range(3)) {
      const lines = range(90).filter((line) => line % 3 === key);
      expect(readLines(path(`${key}`))).toEqual(
        lines.flatMap((line) => [...(line % 10 ? [] : [`${line}`]), `${line}`, `end ${line}`]),
      );
    }
  });

  slow('holds for more keys than are remembered', async () => {
    const pool = openPool();
    for (const n of range(24_000)) pool.addJob(n, { key: n % 12_000, handler: 'echo' });
    const slots = (await pool.run()).map(({ slot }) => slot);
    expect(slots.slice(12_000)).toEqual(slots.slice(0, 12_000));
    expect(new Set(slots.slice(10_000, 12_000)).size).toBe(2);
  });

  test('jobs move when their slot is resized away', async () => {
    const pool = openPool({ workers: 3 });
    for (const n of range(30)) pool.addJob({ sleep: 5 }, { key: n % 3, onResult: () => pool.resize(1) });
    const results = await pool.run();
    expect(count(statuses(results), 'done')).toBe(30);
    expect(results.slice(-3).map(({ slot }) => slot)).toEqual([1, 1, 1]);
  });

  test('a job that was only added does not hold up an exec() of its key', async () => {
    const pool = openPool();
    pool.addJob({}, { key: 'k' });
    expect(await pool.exec({ value: 1 }, { key: 'k' })).toBe(1);
    await pool.run();
  });
});

// The lower bounds below count from before the first submission, which no start can precede however slow the machine is.

slow('rateLimit holds for starts, retries included', async () => {
  const starts = [];
  const pool = openPool({
    rateLimit: { count: 3, interval: 200 },
    retries: 1,
    retryDelay: 0,
    onProgress: () => starts.push(Date.now()),
  });
  await pool.ready();
  const before = Date.now();
  await runAll(
    pool,
    range(6).map(() => ({ report: true, fail: 'once', tries: 1 })),
  );
  expect(starts.map((time, i) => time - before >= Math.floor(i / 3) * 200)).toEqual(range(12).map(() => true));
});

slow('rateLimit saves up nothing while there is no work', async () => {
  const pool = openPool({ rateLimit: { count: 2, interval: 200 } });
  await pool.exec({});
  await sleep(700);
  const before = Date.now();
  const results = await runAll(
    pool,
    range(5).map(() => ({})),
  );
  expect(Math.max(...results.map(({ startedAt }) => startedAt)) - before).toBeGreaterThanOrEqual(400);
});

slow('spawnInterval spaces the starts of workers', async () => {
  const pool = openPool({ workers: 3, spawnInterval: 300 });
  const before = Date.now();
  const starts = [];
  pool.on('workerStart', () => starts.push(Date.now() - before));
  await pool.ready();
  expect(starts.map((time, i) => time >= i * 300)).toEqual([true, true, true]);
});

describe('stopOnError', () => {
  test('lets running jobs finish, waits for retries, and leaves exec() and the next batch alone', async () => {
    const gate = folder()('gate');
    const pool = openPool({ stopOnError: true, retries: 1, retryDelay: 0, onResult: () => writeFileSync(gate, '') });
    await pool.ready();
    pool.addJob({ gate }, { key: 'other' });
    pool.addJob({ fail: 'no' }, { key: 'k' });
    const results = await runAll(pool, [{}, {}], { key: 'k' });
    expect(results.map(({ status, attempts }) => `${status} ${attempts}`)).toEqual([
      'done 1',
      'failed 2',
      'skipped 0',
      'skipped 0',
    ]);
    await caught(pool.exec({ fail: 'no' }));
    expect(values(await runAll(pool, [{ value: 1 }]))).toEqual([1]);
  });

  test('ends a map(), which yields the jobs that it had read as skipped', async () => {
    const input = range(100_000).map((n) => ({ fail: n === 2 && 'no' }));
    const seen = statuses(await collect(openPool({ workers: 1, stopOnError: true }).map(input)));
    expect(seen.join(' ')).toMatch(/^done done failed( skipped)+$/);
    expect(seen.length).toBeLessThan(10_000);
  });
});

slow('pause() stops starts until resume()', async () => {
  const pool = openPool();
  const running = runAll(pool, range(5000), { handler: 'echo', onResult: ({ id }) => id === 100 && pool.pause() });
  await until(() => pool.stats().done >= 100 && pool.stats().running === 0);
  const { done } = pool.stats();
  await sleep(100);
  expect(pool.stats()).toMatchObject({ done, waiting: 5000 - done });
  expect(done).toBeLessThan(5000);
  pool.resume();
  expect(values(await running)).toEqual(range(5000));
});

slow('a large batch and an endless map() starve neither another map() nor exec()', async () => {
  const pool = openPool({ workers: 1 });
  const batch = runAll(
    pool,
    range(20_000).map(() => ({ sleep: 1 })),
  );
  const endless = (function* () {
    for (;;) yield {};
  })();
  const greedy = caught(collect(pool.map(endless)));
  expect(values(await collect(pool.map(range(50), { handler: 'echo' })))).toEqual(range(50));
  expect(await pool.exec({ value: 1 })).toBe(1);
  await started(pool, { sleep: 60_000, obeys: true });
  await pool.close({ force: true });
  expect(count(statuses(await batch), 'skipped')).toBeGreaterThan(15_000);
  expect((await greedy).code).toBe('ERR_POOL_CLOSED');
});

slow('a worker is not idle while a job waits for the rate limit', async () => {
  const pool = openPool({ workers: 1, rateLimit: { count: 1, interval: 400 }, idleTimeout: 50 });
  expect(values(await runAll(pool, [{ value: 1 }, { value: 2 }, { value: 3 }]))).toEqual([1, 2, 3]);
  expect(pool.stats().workersStarted).toBe(1);
});
