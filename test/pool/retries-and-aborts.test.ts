import { getEventListeners } from 'node:events';
import { AbortError } from 'bosswork';
import { describe, expect, test } from 'vitest';
import { retryDelayAfter } from '../../src/pool/queue/retry-policy.ts';
import {
  caught,
  count,
  folder,
  openPool,
  range,
  readLines,
  runAll,
  started,
  statuses,
  until,
  warnings,
} from '../support/helpers.ts';
import { isAlive } from '../support/processes.ts';
import { oneIn, slow } from '../support/suites.ts';

describe('retries', () => {
  test.each([{ fail: 'no' }, { die: 'kill' }, { die: 'stop' }])('follow %o', async (fault) => {
    const pool = openPool({ retries: 3, retryDelay: 1, timeout: 1000, killTimeout: 0 });
    expect(await runAll(pool, [{ ...fault, tries: 2, value: 'ok' }])).toMatchObject([{ value: 'ok', attempts: 3 }]);
    expect(pool.stats()).toMatchObject({ retried: 2, done: 1, failed: 0 });
  });

  slow("wait longer each time, and a job's own option wins", async () => {
    const times = [];
    const pool = openPool({ retryDelay: 100, onProgress: () => times.push(performance.now()) });
    expect((await caught(pool.exec({ report: true, fail: 'no' }, { retries: 3 }))).message).toBe('no');
    expect(times.slice(1).map((time, i) => time - times[i] >= 100 * 2 ** i - 2)).toEqual([true, true, true]);
    expect([1, 2, 10, 11, 5000].map((attempts) => retryDelayAfter(attempts, 100))).toEqual([
      100, 200, 51_200, 60_000, 60_000,
    ]);
  });

  slow('never overlap the previous attempt', async () => {
    const pids = [];
    const overlaps = [];
    const onProgress = (_, { pid }) => (overlaps.push(...pids.filter(isAlive)), pids.push(pid));
    const pool = openPool({ timeout: 200, killTimeout: 300, retries: 2, retryDelay: 0, onProgress });
    await pool.ready();
    await caught(pool.exec({ report: true, sleep: 60_000 }));
    expect([pids.length, overlaps]).toEqual([3, []]);
  });

  test('that a stop cuts short leave the job failed, with its last error', async () => {
    const pool = openPool({ retries: 5, retryDelay: 60_000, onResult() {} });
    const running = runAll(pool, [{ fail: 'last' }]);
    await until(() => pool.stats().retried === 1);
    await pool.close({ force: true });
    expect(await running).toMatchObject([{ status: 'failed', attempts: 1, error: { message: 'last' } }]);
  });
});

describe("a job's signal", () => {
  test('that has fired already keeps the job from starting', async () => {
    const pool = openPool({ onResult() {} });
    const [record] = await runAll(pool, [{}], { signal: AbortSignal.abort('why') });
    expect(record).toMatchObject({ status: 'failed', attempts: 0, error: { code: 'ERR_JOB_ABORTED', cause: 'why' } });
    expect(pool.stats().workersStarted).toBe(0);
  });

  test('settles a waiting job, and one that awaits a retry, at once', async () => {
    const controller = new AbortController();
    const pool = openPool({ workers: 1, retries: 1, retryDelay: 600_000 });
    const retrying = caught(pool.exec({ fail: 'no' }, { signal: controller.signal }));
    await started(pool, { sleep: 60_000, obeys: true });
    const waiting = caught(pool.exec({}, { signal: controller.signal }));
    controller.abort();
    for (const error of await Promise.all([retrying, waiting])) expect(error).toBeInstanceOf(AbortError);
    expect(pool.stats()).toMatchObject({ running: 1, waiting: 0 });
  });

  oneIn(2).each([
    ['obeys keeps its worker', { sleep: 60_000, obeys: true }, true],
    ['spins loses its worker', { spin: 60_000 }, false],
  ])('fails a running job, with no retry: one that %s', async (_, data, alive) => {
    const controller = new AbortController();
    const pool = openPool({ workers: 1, retries: 2, killTimeout: alive ? 30_000 : 50 });
    const job = await started(pool, data, { signal: controller.signal });
    const next = pool.exec({ value: 'next' });
    controller.abort();
    expect(await job.outcome).toBeInstanceOf(AbortError);
    expect(isAlive(job.pid)).toBe(alive);
    expect([await next, pool.stats().retried]).toEqual(['next', 0]);
  });

  slow('shared by 10,000 jobs draws no warning and keeps no listener', async () => {
    const seen = warnings();
    const { signal } = new AbortController();
    const running = runAll(openPool(), range(10_000), { handler: 'echo', signal });
    expect(getEventListeners(signal, 'abort')).toHaveLength(1);
    expect(count(statuses(await running), 'done')).toBe(10_000);
    expect([getEventListeners(signal, 'abort'), seen]).toEqual([[], []]);
  });

  slow('takes half of 200,000 waiting jobs out, and none of those starts', async () => {
    const log = folder()('log');
    const controller = new AbortController();
    const pool = openPool({ onResult() {} });
    for (const n of range(200_000))
      pool.addJob(n % 2 ? { log } : {}, n % 2 ? { signal: controller.signal } : undefined);
    const running = pool.run();
    controller.abort();
    expect((await running).findIndex(({ status }, n) => status !== (n % 2 ? 'failed' : 'done'))).toBe(-1);
    expect(readLines(log)).toEqual([]);
  });
});
