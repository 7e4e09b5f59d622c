import { rmSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { QueueFullError } from 'bosswork';
import { describe, expect, test } from 'vitest';
import {
  caught,
  collect,
  folder,
  openPool,
  range,
  runAll,
  script,
  started,
  until,
  warnings,
} from '../support/helpers.ts';
import { oneIn, slow } from '../support/suites.ts';

const states = (pool) => pool.workers.map(({ state }) => state).join();
const pids = (pool) => pool.workers.map(({ pid }) => pid);
const codeOf = (promise) =>
  promise.then(
    () => 'done',
    ({ code }) => code,
  );

function gate() {
  const path = folder()('gate');
  return { gate: path, open: () => writeFileSync(path, '') };
}

describe('after ready()', () => {
  async function abortOne(pool) {
    const controller = new AbortController();
    const { outcome } = await started(pool, { sleep: 60_000 }, { signal: controller.signal });
    controller.abort();
    await outcome;
  }

  oneIn(5).each([
    ['an abort', {}, abortOne],
    ['an abort, with concurrency', { concurrency: 2 }, abortOne],
    ['jobsPerWorker', { jobsPerWorker: 1 }, (pool) => pool.exec({})],
    ['job.retire()', {}, (pool) => pool.exec({ retire: true })],
    ['a crash', {}, (pool) => caught(pool.exec({ die: 'exit' }))],
  ])('a worker that ends for %s is replaced with no job waiting', async (_, options, end) => {
    const pool = openPool({ killTimeout: 50, ...options });
    await pool.ready();
    const before = pids(pool);
    await end(pool);
    await until(() => states(pool) === 'idle,idle' && pids(pool).some((pid) => !before.includes(pid)));
    expect(pool.stats().workersStarted).toBe(3);
  });

  slow('idle and surplus workers are not replaced, and those that start later are', async () => {
    const pool = openPool({ workers: 3, idleTimeout: 1500 });
    await pool.ready();
    pool.resize(2);
    await until(() => pool.workers.length === 0);
    expect(pool.stats().workersStarted).toBe(3);
    await pool.exec({ retire: true });
    await until(() => pool.stats().workersStarted === 5);
    await until(() => pool.workers.length === 0);
    expect(pool.stats().workersStarted).toBe(5);
  });

  slow('a paused pool replaces its workers too, one spawnInterval apart', async () => {
    const pool = openPool({ spawnInterval: 100 });
    await pool.ready();
    const jobs = await Promise.all(range(2).map(() => started(pool, { retire: true, sleep: 100 })));
    pool.pause();
    await Promise.all(jobs.map(({ outcome }) => outcome));
    await until(() => pool.stats().workersStarted === 4 && states(pool) === 'idle,idle');
  });

  slow.each([
    ['exits', 'process.exit()'],
    ['signals itself', "process.emit('SIGTERM', 'SIGTERM')"],
  ])('a module that %s when idle is not restarted for ever, and the next job brings all back', async (_, end) => {
    const path = folder({
      broken: '',
      'worker.js': `
        import { existsSync } from 'node:fs';
        export const setup = ({ workerData }) => void (existsSync(workerData) && setTimeout(() => ${end}, 20));
        export default () => 1;`,
    });
    const pool = openPool({ worker: path('worker.js'), workerData: path('broken') });
    pool.on('workerError', () => undefined);
    await pool.ready();
    // Longer than any wait between two starts.
    let lastSeen = Date.now();
    await until(() => (pool.workers.length > 0 && (lastSeen = Date.now()), Date.now() - lastSeen > 1000), 20_000);
    rmSync(path('broken'));
    await pool.exec({});
    await until(() => states(pool) === 'idle,idle', 20_000);
  });
});

describe('minWorkers', () => {
  test('start with the first job, are replaced, and outlast idleTimeout', async () => {
    const pool = openPool({ workers: 3, minWorkers: 2, idleTimeout: 20 });
    expect(pool.workers).toEqual([]);
    await pool.exec({});
    await until(() => states(pool) === 'idle,idle');
    const { gate: path, open } = gate();
    const jobs = await Promise.all(range(3).map(() => started(pool, { gate: path })));
    open();
    await Promise.all(jobs.map(({ outcome }) => outcome));
    await until(() => states(pool) === 'idle,idle');
    await pool.exec({ retire: true });
    await until(() => pool.stats().workersStarted === 4 && states(pool) === 'idle,idle');
    const kept = pids(pool);
    await sleep(200);
    expect(pids(pool)).toEqual(kept);
  });

  slow('do not keep a script alive, nor restart for ever a module that cannot load', async () => {
    const { code, stdout } = await script(`
      await new Pool({ worker: acts, workers: 2, minWorkers: 2 }).exec({ retire: true });
      const broken = new Pool({ worker: 'data.js', workers: 2, minWorkers: 2 });
      broken.on('workerError', () => undefined);
      console.log(await broken.exec({}).catch((error) => error.code));
    `).ended;
    expect([code, stdout]).toEqual([0, 'ERR_WORKER_START\n']);
  });

  test('may not exceed workers', () => {
    expect(() => openPool({ minWorkers: 3 })).toThrow('The `minWorkers` option is 3, but `workers` allows only 2.');
  });
});

describe('maxQueue', () => {
  test.each([
    [0, 1, 2],
    [3, 1, 5],
    [1, 2, 5],
  ])('%i with concurrency %i takes %i jobs, and more once they have settled', async (maxQueue, concurrency, room) => {
    const pool = openPool({ maxQueue, concurrency });
    for (let round = 0; round < 2; round++) {
      const codes = await Promise.all(range(room + 2).map(() => codeOf(pool.exec({}))));
      expect(codes).toEqual([...Array(room).fill('done'), 'ERR_QUEUE_FULL', 'ERR_QUEUE_FULL']);
    }
  });

  test('an aborted job makes room at once, a stream counts from its first read, and runs are not limited', async () => {
    const pool = openPool({ workers: 1, maxQueue: 1 });
    const { gate: path, open } = gate();
    const { outcome } = await started(pool, { gate: path });
    const [stream, refused] = [pool.stream({ value: 1 }), pool.stream({})];
    const controller = new AbortController();
    const aborted = codeOf(pool.exec({}, { signal: controller.signal }));
    expect(await caught(refused.next())).toBeInstanceOf(QueueFullError);
    controller.abort();
    const values = collect(stream);
    expect(await codeOf(pool.exec({}))).toBe('ERR_QUEUE_FULL');
    const runs = Promise.all([runAll(pool, [{}, {}]), collect(pool.map([{}, {}]))]);
    open();
    expect((await runs).flat().map(({ status }) => status)).toEqual(Array(4).fill('done'));
    expect([await aborted, await values, await outcome]).toEqual(['ERR_JOB_ABORTED', [1], undefined]);
  });
});

describe('clear()', () => {
  test.each([
    ['in the backlog', {}, {}],
    ['behind a key', { workers: 2 }, { key: 1 }],
    ['under a limit', { workers: 2, limits: [{ count: 1 }] }, {}],
  ])('fails the jobs %s, and not the running one', async (_, options, own) => {
    const pool = openPool({ workers: 1, ...options });
    // A job meets a limit only when a worker is free for it.
    await pool.ready();
    const { gate: path, open } = gate();
    const { outcome } = await started(pool, { gate: path, value: 'kept' }, own);
    const codes = Promise.all(range(5).map(() => codeOf(pool.exec({}, own))));
    await new Promise(setImmediate);
    expect([await pool.clear(), await pool.clear(), await codes]).toEqual([5, 0, Array(5).fill('ERR_JOB_ABORTED')]);
    open();
    expect([await outcome, await pool.exec({ value: 1 }, own)]).toEqual(['kept', 1]);
    expect(pool.stats()).toMatchObject({ done: 2, failed: 5, aborted: 5, waiting: 0 });
  });

  test('fails the jobs that were sent to a worker behind a slow one', async () => {
    const pool = openPool({ workers: 1 });
    await runAll(pool, Array(2000).fill({}));
    const { gate: path, open } = gate();
    const first = pool.exec({ gate: path });
    const codes = Promise.all(range(50).map(() => codeOf(pool.exec({}))));
    await new Promise((resolve) => process.nextTick(resolve));
    expect(await Promise.all([pool.clear(), pool.clear(), codes])).toEqual([50, 0, Array(50).fill('ERR_JOB_ABORTED')]);
    open();
    await first;
  });

  test.each([
    ['in the backlog', 0],
    ['sent to a worker', 2000],
  ])('under stopOnError, fails all the jobs %s and skips none', async (_, earlier) => {
    const pool = openPool({ workers: 1, stopOnError: true, onResult: () => undefined });
    await pool.ready();
    await runAll(pool, Array(earlier).fill({}));
    const { gate: path, open } = gate();
    const run = runAll(pool, [{ gate: path }, ...Array(20).fill({})]);
    while (pool.stats().running === 0) await new Promise(setImmediate);
    expect(await pool.clear()).toBe(20);
    open();
    expect((await run).map(({ status, error }) => error?.code ?? status)).toEqual([
      'done',
      ...Array(20).fill('ERR_JOB_ABORTED'),
    ]);
  });

  test('fails the jobs that wait for a back-off, and not the one that has backed off', async () => {
    const pool = openPool();
    const controller = new AbortController();
    const source = "job.backOff(60_000); throw new Error('busy');";
    const first = caught(pool.exec(source, { handler: 'evaluate', signal: controller.signal }));
    await until(() => pool.stats().retried === 1);
    const codes = Promise.all(range(3).map(() => codeOf(pool.exec({}))));
    await new Promise(setImmediate);
    expect([await pool.clear(), await codes]).toEqual([3, Array(3).fill('ERR_JOB_ABORTED')]);
    expect(pool.stats().waiting).toBe(1);
    controller.abort();
    await first;
  });

  test('fails the jobs of a batch, before its run and while they wait for others', async () => {
    const pool = openPool({ onResult: () => undefined });
    const { gate: path, open } = gate();
    pool.addJob({});
    expect(await pool.clear()).toBe(1);
    let cleared;
    const running = pool.addJob({ gate: path, report: true }, { onProgress: () => void (cleared = pool.clear()) });
    pool.addJob({}, { after: [running], onResult: open });
    const codes = (await pool.run()).map(({ error }) => error?.code);
    expect([codes, await cleared]).toEqual([['ERR_JOB_ABORTED', undefined, 'ERR_JOB_ABORTED'], 1]);
  });
});

test('stats() has counts, means and the utilization since the first use', async () => {
  const pool = openPool();
  expect(pool.stats()).toMatchObject({ utilization: 0, runTime: { count: 0, mean: 0 } });
  await sleep(300);
  const began = performance.now();
  const records = await runAll(pool, [{ sleep: 100 }, { sleep: 300 }]);
  const { utilization, runTime, waitTime } = pool.stats();
  const [total, elapsed] = [records[0].duration + records[1].duration, performance.now() - began];
  expect([runTime.count, waitTime.count, runTime.mean]).toEqual([2, 2, expect.closeTo(total / 2, 3)]);
  expect(utilization).toBeGreaterThanOrEqual(total / (2 * elapsed));
  expect(utilization).toBeLessThanOrEqual(total / (2 * records[1].duration));
});

test('a listener for results or progress gives a warning that names the option', async () => {
  const seen = warnings();
  const pool = openPool();
  for (const name of ['result', 'result', 'progress', 'workerExit']) pool.once(name, () => undefined);
  await until(() => seen.length >= 2);
  expect(seen.map(({ message }) => message)).toEqual([
    "A pool never emits 'result'. Use the `onResult` option.",
    "A pool never emits 'progress'. Use the `onProgress` option.",
  ]);
});
