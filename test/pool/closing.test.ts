import { AbortError, PoolClosedError } from 'bosswork';
import { expect, test } from 'vitest';
import {
  caught,
  collect,
  fixture,
  folder,
  openPool,
  range,
  readLines,
  runAll,
  script,
  started,
  statuses,
  until,
  values,
} from '../support/helpers.ts';
import { childrenOf } from '../support/processes.ts';
import { oneIn, slow } from '../support/suites.ts';

const MOMENTS = {
  'start-up': [{}, (pool) => pool.workers.length > 0],
  'a recycle': [{ jobsPerWorker: 1 }, (pool) => pool.stats().done > 0],
  "a retry's back-off": [
    { retries: 1, retryDelay: 300, job: { fail: 'once', tries: 1 } },
    (pool) => pool.stats().retried > 0,
  ],
  'a pause': [{}, (pool) => (pool.pause(), true)],
  'a wait for the rate limit': [{ rateLimit: { count: 2, interval: 300 } }, (pool) => pool.stats().done > 0],
};

oneIn(5).each(
  Object.keys(MOMENTS).flatMap((moment) => [
    [moment, false],
    [moment, true],
  ]),
)('close() during %s, with force: %s, settles every job and leaves no process', async (moment, force) => {
  const [{ job, ...options }, reached] = MOMENTS[moment];
  const pool = openPool(options);
  const jobs = range(6).map(() => pool.exec({ ...job, value: 'done' }).catch((error) => error.code ?? error.message));
  await until(() => reached(pool));
  await Promise.all([pool.close({ force }), pool.close()]);
  expect(childrenOf(process.pid)).toEqual([]);
  for (const outcome of await Promise.all(jobs))
    expect(outcome).toBeOneOf(force ? ['done', 'ERR_JOB_ABORTED', 'once'] : ['done']);
});

slow('close() while workers cannot start settles the jobs', async () => {
  const pool = openPool({ worker: fixture('missing.js') });
  const job = caught(pool.exec(1));
  await new Promise((resolve) => pool.once('workerExit', resolve));
  await pool.close();
  expect((await job).code).toBe('ERR_WORKER_START');
});

test('after close(), every way to submit is refused', async () => {
  const pool = openPool();
  const ready = caught(pool.ready());
  await pool[Symbol.asyncDispose]();
  expect(() => pool.addJob({})).toThrow(PoolClosedError);
  const errors = await Promise.all(
    [pool.exec({}), pool.run(), collect(pool.map([{}])), pool.ready(), pool.restart()].map(caught),
  );
  expect([await ready, ...errors].map(({ code }) => code)).toEqual(range(6).map(() => 'ERR_POOL_CLOSED'));
});

oneIn(5).each(
  [1, 2, 3].flatMap((workers) =>
    [1, 2, 3].flatMap((limit) => [
      [workers, limit, false],
      [workers, limit, true],
    ]),
  ),
)(
  '%i workers with jobsPerWorker %i (closing at once: %s) do all jobs, and no pid passes its limit',
  async (workers, jobsPerWorker, closeAtOnce) => {
    const pool = openPool({ worker: fixture('echo.js'), workers, jobsPerWorker });
    const [results] = await Promise.all([runAll(pool, range(8)), closeAtOnce && pool.close()]);
    expect(values(results)).toEqual(range(8));
    for (const { pid } of results)
      expect(results.filter((other) => other.pid === pid).length).toBeLessThanOrEqual(jobsPerWorker);
  },
);

oneIn(2).each([{ force: true }, { timeout: 100 }])(
  'close(%o) aborts running jobs, skips the rest, and overtakes a graceful close',
  async (options) => {
    const noteAbort = folder()('log');
    const pool = openPool({ killTimeout: 300, onResult() {} });
    const exec = await started(pool, { spin: 60_000 });
    const reported = new Promise((onProgress) =>
      pool.addJob({ report: true, noteAbort, sleep: 60_000 }, { onProgress }),
    );
    const running = runAll(pool, [{}]);
    await reported;
    const waiting = caught(pool.exec({}));
    const graceful = pool.close();
    await pool.close(options);
    await graceful;
    const results = await running;
    expect(statuses(results)).toEqual(['failed', 'skipped']);
    for (const error of [results[0].error, await exec.outcome, await waiting]) expect(error).toBeInstanceOf(AbortError);
    expect(readLines(noteAbort)).toEqual(['AbortError']);
  },
);

test('a teardown that hangs is cut off by shutdownTimeout', async () => {
  const worker = folder({ 'w.js': 'export default () => 1; export const teardown = () => new Promise(() => {});' })(
    'w.js',
  );
  const pool = openPool({ worker, shutdownTimeout: 200 });
  const errors = [];
  pool.on('workerError', ({ message }) => errors.push(message));
  await pool.exec(1);
  await pool.close();
  expect(errors).toEqual([expect.stringContaining('`shutdownTimeout` of 200 ms')]);
});

test('onResult may await close()', async () => {
  const pool = openPool({ onResult: () => pool.close() });
  expect(values(await runAll(pool, [{ value: 1 }, { value: 2 }]))).toEqual([1, 2]);
});

oneIn(4).each([
  ['awaits one job', 'await pool.exec(job);'],
  ['awaits nothing', 'pool.exec({ ...job, sleep: 500 });'],
  [
    'has timers of the pool pending',
    'await pool.exec(job, { timeout: 1e6 });',
    'idleTimeout: 1e6, spawnInterval: 1e6, rateLimit: { count: 1, interval: 1e6 }, workers: 3,',
  ],
  [
    'was waiting to start a second worker',
    'await Promise.all([pool.exec(job), pool.exec({})]);',
    'spawnInterval: 1e6, workers: 3,',
  ],
])('a script that %s exits after the job and teardown', async (_, body, options = '') => {
  const log = folder()('log');
  const run = script(`const log = ${JSON.stringify(log)}; const job = { logEnd: log };
    const pool = new Pool({ worker: acts, ${options} workerData: { log } }); ${body}`);
  expect(await run.exited).toBe(0);
  expect(readLines(log).map((line) => line.split(' ')[0])).toEqual(['setup', 'end', 'teardown']);
});
