import { setTimeout as sleep } from 'node:timers/promises';
import { TimeoutError, WorkerExitError } from 'bosswork';
import { describe, expect, test } from 'vitest';
import {
  block,
  caught,
  count,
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
  warnings,
} from '../support/helpers.ts';
import { isAlive } from '../support/processes.ts';
import { oneIn, slow } from '../support/suites.ts';

const quiet = (options) => openPool({ onResult() {}, ...options });
const EVALUATE = { handler: 'evaluate' };

describe('a worker that dies', () => {
  test('fails only its own job, however it went', async () => {
    const { stdout } =
      await script(`const pool = new Pool({ worker: acts, workers: 1, execArgv: ['--max-old-space-size=64'], onResult() {} });
      for (const die of ['kill', 'abort', 'exit', 'heap']) { pool.addJob({ die }); pool.addJob({ value: die }); }
      console.log(JSON.stringify((await pool.run()).map(({ value, error, pid }) => value ?? { ...error, name: error.name, message: error.message, same: pid === error.pid })));`)
        .ended;
    const died = (exitCode, signal, words) => ({
      name: 'WorkerExitError',
      code: 'ERR_WORKER_EXIT',
      pid: expect.any(Number),
      same: true,
      exitCode,
      signal,
      message: expect.stringContaining(words),
    });
    expect(JSON.parse(stdout)).toEqual([
      ...[died(null, 'SIGKILL', 'memory'), 'kill', died(null, 'SIGABRT', 'memory'), 'abort'],
      ...[died(0, null, 'process.exit()'), 'exit', died(null, 'SIGABRT', 'heap memory'), 'heap'],
    ]);
  });

  slow('six times over leaves both slots working', async () => {
    const pool = quiet();
    const results = await runAll(pool, [...range(6).map(() => ({ die: 'kill' })), ...range(6).map(() => ({}))]);
    expect(statuses(results)).toEqual([...range(6).map(() => 'failed'), ...range(6).map(() => 'done')]);
    const both = await Promise.all(range(2).map(() => started(pool, { sleep: 60_000, obeys: true })));
    expect(new Set(both.map(({ pid }) => pid)).size).toBe(2);
  });

  slow('while idle does not cost the jobs that are submitted at once', async () => {
    const pool = openPool({ workers: 1 });
    for (const round of range(15)) {
      const { pid } = await pool.exec(0, { handler: 'whoami' });
      process.kill(pid, 'SIGKILL');
      const jobs = await Promise.all(range(1 + (round % 3) * 50).map(() => pool.exec(0, { handler: 'whoami' })));
      expect(jobs.filter((job) => job.pid === pid || job.attempt !== 1)).toEqual([]);
    }
  });

  slow('while idle is replaced at once after ready()', async () => {
    const pool = openPool({ workers: 1 });
    await pool.ready();
    const [{ pid }] = pool.workers;
    process.kill(pid, 'SIGKILL');
    const replacement = await until(() => pool.workers.find((worker) => worker.pid !== pid && worker.state === 'idle'));
    expect(replacement.slot).toBe(1);
  });

  oneIn(2).each([
    [0, 1],
    [2, 3],
  ])('with retries: %i starts its job %i times', async (retries, times) => {
    const log = folder()('log');
    const [record] = await runAll(quiet({ retries, retryDelay: 1 }), [{ log, die: 'exit' }]);
    expect([record.attempts, readLines(log).length]).toEqual([times, times]);
  });

  slow('has the processes that its job spawned killed', async () => {
    const job = await started(openPool(), { subprocess: true, die: 'kill' });
    expect(await job.outcome).toBeInstanceOf(WorkerExitError);
    expect(isAlive(job.report.child)).toBe(false);
  });
});

describe('an uncaught error', () => {
  test('during a job fails it with the original stack and a hint', async () => {
    const jobs = [
      'globalThis.bomb = function tick() { throw new Error("boom"); }',
      'setTimeout(bomb); await new Promise(() => {})',
      'return 1',
    ];
    const [first, second, third] = await runAll(quiet({ workers: 1 }), jobs, EVALUATE);
    expect(second.error).toBeInstanceOf(WorkerExitError);
    expect(second.error.message).toMatch(/boom\nAn earlier job/);
    expect(second.error.stack).toContain('tick');
    expect(second.error.cause.message).toBe('boom');
    expect([first.status, third.status, third.pid === first.pid]).toEqual(['done', 'done', false]);
  });

  test.each([
    'setTimeout(() => { throw new Error("late"); }, 20)',
    'new Promise((_, reject) => setTimeout(reject, 20, new Error("late")))',
  ])('after its job is a workerError: %s', async (source) => {
    const pool = openPool({ workers: 1 });
    const reported = new Promise((resolve) => pool.on('workerError', (...args) => resolve(args)));
    await pool.exec(source, EVALUATE);
    expect(await reported).toEqual([
      expect.objectContaining({ message: 'late' }),
      { pid: expect.any(Number), slot: 1 },
    ]);
    expect(await pool.exec({ value: 1 })).toBe(1);
  });

  test('that nobody listens for is a process warning', async () => {
    const seen = warnings();
    await openPool().exec('Promise.reject(new Error("left behind"))', EVALUATE);
    expect((await until(() => seen[0])).detail).toContain('left behind');
  });

  test('in teardown is a workerError, and close() still resolves', async () => {
    const pool = openPool({
      worker: folder({ 'w.js': 'export default () => 1; export function teardown() { throw new Error("stuck"); }' })(
        'w.js',
      ),
    });
    const errors = [];
    pool.on('workerError', ({ message }) => errors.push(message));
    await pool.exec(1);
    await pool.close();
    expect(errors).toEqual(['stuck']);
  });
});

describe('timeout', () => {
  oneIn(5).each([
    ['spins', { spin: 60_000 }],
    ['waits', { sleep: 60_000 }],
    ['obeys its signal', { sleep: 60_000, obeys: true }],
    ['stops its own process', { die: 'stop' }],
    ['returns a little late', { spin: 450 }],
  ])('fails a job that %s, whose worker and subprocess are gone by then', async (_, data) => {
    const pool = openPool({ workers: 1, timeout: 300, killTimeout: 400 });
    const job = await started(pool, { ...data, subprocess: true });
    const error = await job.outcome;
    expect([isAlive(job.pid), isAlive(job.report.child)]).toEqual([false, false]);
    expect(error).toBeInstanceOf(TimeoutError);
    expect(error.message).toContain(
      `Job 1 ran longer than its \`timeout\` of 300 ms, so worker 1 (pid ${job.pid}) was replaced.`,
    );
    expect(await pool.exec({ value: 1 }, { timeout: Infinity })).toBe(1);
  });

  oneIn(2).each([
    [
      'listens for TERM and spins',
      'process.on("SIGTERM", () => {}); for (const end = Date.now() + 60000; Date.now() < end; );',
    ],
    ['reports progress without end', 'for (const end = Date.now() + 60000; Date.now() < end; ) job.progress(1);'],
  ])('fails a job that %s', async (_, source) => {
    const [record] = await runAll(quiet({ timeout: 300, killTimeout: 0, onProgress() {} }), [source], EVALUATE);
    expect(record.error).toBeInstanceOf(TimeoutError);
    expect(record.duration).toBeLessThan(30_000);
    expect(isAlive(record.pid)).toBe(false);
  });

  slow('crashes, timeouts and successes alternate, some right at the deadline', async () => {
    const log = folder()('log');
    const kinds = range(30).map((n) => ['die', 'ok', 'hang', 'ok', 'edge'][n % 5]);
    const data = {
      die: () => ({ die: 'kill' }),
      ok: () => ({}),
      hang: () => ({ spin: 60_000 }),
      edge: (n) => ({ spin: 97 + n / 5 }),
    };
    const seen = [];
    const pool = openPool({ workers: 1, killTimeout: 0, onResult: ({ id }) => seen.push(id) });
    kinds.forEach((kind, n) =>
      pool.addJob({ log, ...data[kind](n) }, { timeout: kind === 'hang' || kind === 'edge' ? 100 : 30_000 }),
    );
    const outcomes = {
      die: 'ERR_WORKER_EXIT',
      ok: 'done',
      hang: 'ERR_JOB_TIMEOUT',
      edge: expect.toBeOneOf(['done', 'ERR_JOB_TIMEOUT']),
    };
    expect((await pool.run()).map(({ status, error }) => error?.code ?? status)).toEqual(
      kinds.map((kind) => outcomes[kind]),
    );
    expect(seen.sort((a, b) => a - b)).toEqual(range(30, 1));
    expect(
      readLines(log)
        .map(Number)
        .sort((a, b) => a - b),
    ).toEqual(range(30, 1));
  });

  slow('counts neither loading nor waiting', async () => {
    const worker = folder({
      'w.js':
        'import { setTimeout as sleep } from "node:timers/promises"; await sleep(1000); export default () => sleep(100);',
    })('w.js');
    expect(count(statuses(await runAll(quiet({ worker, workers: 1, timeout: 500 }), range(20))), 'done')).toBe(20);
  });

  test.each([Infinity, 0, 30 * 86_400_000])('of %d never fires', async (timeout) => {
    const seen = warnings();
    const durations = {
      timeout,
      idleTimeout: timeout,
      startTimeout: timeout || undefined,
      shutdownTimeout: timeout || undefined,
    };
    expect(await openPool(durations).exec({ sleep: 50, value: 1 })).toBe(1);
    expect(seen).toEqual([]);
  });

  slow('is not declared for a result that waited while the boss was blocked', async () => {
    const pool = openPool({ timeout: 500, onProgress: () => block(1500) });
    expect(await pool.exec({ report: true, sleep: 20, value: 1 })).toBe(1);
  });

  slow('does not count time spent waiting to write to a blocked boss', async () => {
    let first = true;
    const pool = openPool({ timeout: 1000, onProgress: () => first && ((first = false), block(2500)) });
    const source =
      'for (let n = 0; n < 2000; n++) job.progress(n); await new Promise((resolve) => setTimeout(resolve, 50)); return 1';
    expect(await pool.exec(source, EVALUATE)).toBe(1);
  });

  slow('is stopped by the first bytes of a large result', async () => {
    const pool = openPool({ timeout: 1000 });
    const slowBoss = setInterval(() => block(50));
    const result = await pool
      .exec('return Buffer.alloc(16 * 2 ** 20)', EVALUATE)
      .finally(() => clearInterval(slowBoss));
    expect(result).toHaveLength(16 * 2 ** 20);
  });
});

describe('idleTimeout', () => {
  test('ends an idle worker, but not a busy one', async () => {
    const pool = openPool({ idleTimeout: 100 });
    const exit = new Promise((resolve) => pool.on('workerExit', resolve));
    expect(await pool.exec({ sleep: 1000, value: 1 })).toBe(1);
    expect(await exit).toMatchObject({ reason: 'idleTimeout', exitCode: 0 });
    expect(pool.workers).toEqual([]);
  });

  slow('loses no job that arrives as the worker retires', async () => {
    const pool = openPool({ workers: 1, idleTimeout: 20 });
    for (const n of range(20)) {
      expect(await pool.exec({ value: n })).toBe(n);
      await sleep(15 + n / 2);
    }
  });
});

describe('what a job prints', () => {
  test('arrives whole at a slow reader, as does a large result, with one job per worker', async () => {
    const run = script(`const pool = new Pool({ worker: acts, workers: 2, jobsPerWorker: 1 });
      for (let n = 0; n < 4; n++) pool.addJob('process.stdout.write("x".repeat(2e6)); return Buffer.alloc(5e6)', { handler: 'evaluate' });
      console.error((await pool.run()).map(({ value }) => value.length).join());`);
    run.child.stdout.on('data', () => (run.child.stdout.pause(), setTimeout(() => run.child.stdout.resume(), 10)));
    const { stdout, stderr } = await run.ended;
    expect([stdout.length, stderr]).toEqual([8e6, '5000000,5000000,5000000,5000000\n']);
  });

  test('or passes to process.send affects no job', async () => {
    const source = `console.log(await new Pool({ worker: acts }).exec('console.log("{}"); process.send?.({ type: "done" }); return 7', { handler: 'evaluate' }))`;
    expect((await script(source).ended).stdout).toBe('{}\n7\n');
  });
});

test('a job for a handler that does not exist fails, and names those that do', async () => {
  const pool = openPool();
  expect((await caught(pool.exec(1, { handler: 'setup' }))).message).toContain(
    'no handler named "setup". Its handlers are: default, echo',
  );
  expect(values(await runAll(pool, [1], { handler: 'echo' }))).toEqual([1]);
});
