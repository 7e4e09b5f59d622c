import { writeFileSync } from 'node:fs';
import { TimeoutError, WorkerExitError } from 'bosswork';
import { describe, expect, test } from 'vitest';
import {
  block,
  caught,
  collect,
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
} from '../support/helpers.ts';
import { isAlive } from '../support/processes.ts';
import { ACTS, jsonLines, project, recordsOf } from '../support/run.ts';
import { oneIn, slow } from '../support/suites.ts';

const EVALUATE = { handler: 'evaluate' };

function gated(options = {}) {
  const path = folder();
  const pool = openPool({ workers: 1, concurrency: 10, onResult() {}, workerData: { log: path('life') }, ...options });
  return {
    pool,
    path,
    job: (more) => ({ gate: path('gate'), log: path('log'), ...more }),
    open: () => writeFileSync(path('gate'), ''),
    log: () => readLines(path('log')).map(Number),
    starts: (wanted) => until(() => readLines(path('log')).length >= wanted),
  };
}

test.each([
  [2, 5, 10],
  [0, 5, 5],
])('%i workers with a concurrency of %i run %i jobs at once, and no more', async (workers, concurrency, most) => {
  const { pool, job, open, starts, log } = gated({ workers, concurrency });
  const run = runAll(
    pool,
    range(30).map((value) => job({ value })),
  );
  await starts(most);
  expect(pool.stats()).toMatchObject({ running: most, waiting: 30 - most });
  open();
  expect([values(await run), log().length]).toEqual([range(30), 30]);
});

test.each([
  [3, 3, [1, 1, 1]],
  [2, 8, [4, 4]],
])('on %i workers that are not started yet, %i jobs spread', async (workers, jobs, loads) => {
  const { pool, job, open, starts } = gated({ workers });
  const run = runAll(
    pool,
    range(jobs).map(() => job()),
  );
  await starts(jobs);
  open();
  const slots = (await run).map(({ slot }) => slot);
  expect(range(workers, 1).map((slot) => count(slots, slot))).toEqual(loads);
});

describe.each(['timeout', 'abort'])('on a %s', (how) => {
  async function end(pool, data) {
    const controller = new AbortController();
    const job = await started(pool, data, how === 'timeout' ? { timeout: 200 } : { signal: controller.signal });
    controller.abort();
    return job;
  }
  const code = how === 'timeout' ? 'ERR_JOB_TIMEOUT' : 'ERR_JOB_ABORTED';

  test('a job that obeys its signal fails alone, and its worker stays', async () => {
    const { pool, job, open } = gated({ killTimeout: 20_000 });
    const other = await started(pool, job({ value: 'other' }));
    expect((await (await end(pool, { sleep: 60_000, obeys: true })).outcome).code).toBe(code);
    expect((await pool.exec(0, { handler: 'whoami' })).pid).toBe(other.pid);
    open();
    expect(await other.outcome).toBe('other');
  });

  oneIn(4).each([
    ['ignores its signal', {}],
    ['leaves a process running', { obeys: true, subprocess: true }],
  ])('a job that %s fails only after the others have ended and its worker is gone', async (_, data) => {
    const { pool, path, job, open, log } = gated({ killTimeout: 400 });
    const other = await started(pool, job({ value: 'other' }));
    const stuck = await end(pool, { sleep: 60_000, ...data });
    let settled = false;
    void stuck.outcome.then(() => (settled = true));
    await until(() => !pool.workers.some(({ pid }) => pid === stuck.pid));
    const { pid, slot } = await pool.exec(0, { handler: 'whoami' });
    expect([pid === stuck.pid, slot, settled, isAlive(stuck.pid)]).toEqual([false, 1, false, true]);
    open();
    expect([await other.outcome, (await stuck.outcome).code, log()]).toEqual(['other', code, [1]]);
    expect([stuck.pid, stuck.report.child ?? stuck.pid].map(isAlive)).toEqual([false, false]);
    expect(readLines(path('life'))).toContain(`teardown ${stuck.pid}`);
  });

  slow('a blocked event loop fails every job, and the errors name the others', async () => {
    const { pool, job } = gated({ killTimeout: 100 });
    const others = [await started(pool, job()), await started(pool, job())];
    const error = await (await end(pool, { spin: 60_000 })).outcome;
    expect([error.code, error.otherJobs]).toEqual([code, how === 'timeout' ? [1, 2] : undefined]);
    const first = await others[0].outcome;
    expect(first).toBeInstanceOf(WorkerExitError);
    expect(first.message).toContain('was killed because its event loop was blocked. It was also running jobs 2, 3,');
    expect([(await others[1].outcome).otherJobs, isAlive(first.pid)]).toEqual([[1, 3], false]);
  });
});

slow("neither a neighbour's finished subprocess nor its two seconds of work turn an abort into a kill", async () => {
  const { pool, job, open } = gated();
  const controller = new AbortController();
  const other = await started(pool, job({ value: 'other' }));
  const aborted = await started(pool, { sleep: 60_000, obeys: true }, { signal: controller.signal });
  await pool.exec(
    'await new Promise((resolve) => process.getBuiltinModule("child_process").execFile("true", resolve))',
    EVALUATE,
  );
  const busy = await started(pool, { spin: 2000, value: 'busy' });
  controller.abort();
  expect([(await aborted.outcome).code, await busy.outcome]).toEqual(['ERR_JOB_ABORTED', 'busy']);
  open();
  expect(await other.outcome).toBe('other');
});

slow("an aborted job's clean-up gets the whole killTimeout", async () => {
  const { pool, path } = gated({ killTimeout: 3000 });
  const controller = new AbortController();
  const job = await started(pool, { sleep: 2000, logEnd: path('end') }, { signal: controller.signal });
  controller.abort();
  expect([(await job.outcome).code, readLines(path('end'))]).toEqual(['ERR_JOB_ABORTED', ['end 1']]);
});

slow('a job that blocks its worker only after ignoring its signal does not hang the others', async () => {
  const { pool, job } = gated({ killTimeout: 100 });
  const other = await started(pool, job());
  const source =
    'await new Promise((resolve) => setTimeout(resolve, 600)); for (const end = Date.now() + 60000; Date.now() < end; );';
  expect(await caught(pool.exec(source, { ...EVALUATE, timeout: 100 }))).toBeInstanceOf(TimeoutError);
  expect((await other.outcome).message).toContain('event loop was blocked');
});

describe.each([
  ['dies', { die: 'kill' }, 'ERR_WORKER_EXIT'],
  ['exits', { die: 'exit' }, 'ERR_WORKER_EXIT'],
  ['blocks', { spin: 60_000 }, 'ERR_JOB_TIMEOUT'],
])('when one job %s', (_, poison, code) => {
  const jobs = (log) => range(12).map((n) => ({ log, ...(n === 4 ? poison : { sleep: 50 }) }));

  slow('the others are retried alone, so one retry is enough', async () => {
    const { pool, path } = gated({ retries: 1, retryDelay: 1, timeout: 2000, killTimeout: 0, concurrency: 6 });
    const results = await runAll(pool, jobs(path('log')));
    expect(results.map(({ error, status }) => error?.code ?? status)).toEqual(
      range(12).map((n) => (n === 4 ? code : 'done')),
    );
    expect(results.map(({ attempts }) => attempts)).toEqual(range(12).map((n) => (n <= 4 ? 2 : 1)));
    expect(results[4].error.otherJobs).toBeUndefined();
  });

  test('with no retries, nothing starts twice, and what had not started is not failed', async () => {
    const { pool, path, log } = gated({ timeout: 2000, killTimeout: 0, concurrency: 6 });
    expect(statuses(await runAll(pool, jobs(path('log'))))).toEqual(range(12).map((n) => (n <= 4 ? 'failed' : 'done')));
    expect(log().sort((a, b) => a - b)).toEqual(range(12, 1));
  });
});

slow('a job that waits for an empty worker does not hold up the other workers', async () => {
  const controller = new AbortController();
  let allow;
  const allowed = new Promise((resolve) => (allow = resolve));
  const shouldRetry = (_, { id }) => id === 1 && allowed;
  const { pool, job, open } = gated({ workers: 1, retries: 1, retryDelay: 0, shouldRetry });
  const [victim] = [await started(pool, job({ value: 'alone' })), await started(pool, job())];
  process.kill(victim.pid, 'SIGKILL');
  await until(() => pool.stats().failed === 1);
  pool.resize(2);
  for (let n = 0; n < 2; n++) await started(pool, { sleep: 60_000, obeys: true }, { signal: controller.signal });
  allow(true);
  await until(() => pool.stats().retried === 1);
  open();
  for (const value of range(20)) expect(await pool.exec({ value, sleep: 2 })).toBe(value);
  expect(pool.stats()).toMatchObject({ running: 2, waiting: 1 });
  controller.abort();
  expect(await victim.outcome).toBe('alone');
});

slow('a promise that can never settle fails its own job alone', async () => {
  const { pool } = gated();
  const sources = ['await new Promise(() => {})', 'await new Promise((resolve) => setTimeout(resolve, 2500).unref())'];
  const results = await runAll(pool, sources, EVALUATE);
  expect(results.map(({ error, status }) => error?.code ?? status)).toEqual(['ERR_JOB_UNSETTLED', 'done']);
});

slow('a boss that is blocked while the pipe fills times no job out', async () => {
  let first = true;
  const onResult = () => {
    if (first) for (const end = Date.now() + 3000; Date.now() < end;);
    first = false;
  };
  const { pool } = gated({ concurrency: 1000, timeout: 2000, onResult });
  const source = 'await new Promise((resolve) => setTimeout(resolve, 100 + job.id / 2)); return "x".repeat(5000)';
  expect(count(statuses(await runAll(pool, Array(1000).fill(source), EVALUATE)), 'done')).toBe(1000);
});

slow('a flood of progress under a slow onProgress still times out', async () => {
  const { pool } = gated({ timeout: 300, killTimeout: 0, onProgress: () => block(2) });
  const source = 'for (const end = Date.now() + 60000; Date.now() < end; ) job.progress(1);';
  expect(await caught(pool.exec(source, EVALUATE))).toBeInstanceOf(TimeoutError);
});

test('jobs with one key run one at a time and in order, beside other keys', async () => {
  const { pool, path } = gated({ workers: 2 });
  for (const n of range(40))
    pool.addJob({ log: path(`${n % 4}`), logEnd: path(`${n % 4}`), line: n, sleep: 5 }, { key: n % 4 });
  const results = await pool.run();
  for (const key of range(4)) {
    expect(readLines(path(`${key}`))).toEqual(range(10).flatMap((i) => [`${i * 4 + key}`, `end ${i * 4 + key}`]));
    expect(new Set(results.filter((_, n) => n % 4 === key).map(({ slot }) => slot)).size).toBe(1);
  }
});

test('higher priorities start first', async () => {
  const { pool, path, log } = gated({ concurrency: 2 });
  for (const priority of [1, 5, 3, 4, 2]) pool.addJob({ log: path('log'), line: priority, sleep: 5 }, { priority });
  await pool.run();
  expect(log()).toEqual([5, 4, 3, 2, 1]);
});

slow('jobsPerWorker is exact', async () => {
  const { pool } = gated({ jobsPerWorker: 7, concurrency: 4 });
  const pids = (
    await runAll(
      pool,
      range(30).map(() => ({ sleep: 3 })),
    )
  ).map(({ pid }) => pid);
  expect([...new Set(pids)].map((pid) => count(pids, pid))).toEqual([7, 7, 7, 7, 2]);
});

slow.each([
  ['maxWorkerMemory', { maxWorkerMemory: 1 }, {}],
  ['job.retire()', {}, { retire: true }],
])('%s replaces a worker once its running jobs have ended', async (_, options, data) => {
  const { pool, path, log } = gated({ concurrency: 3, ...options });
  const results = await runAll(
    pool,
    range(9).map((n) => ({ log: path('log'), sleep: 10 + n, ...data })),
  );
  expect([count(statuses(results), 'done'), log().length]).toEqual([9, 9]);
  expect(new Set(results.map(({ pid }) => pid)).size).toBeGreaterThanOrEqual(3);
});

slow('rateLimit holds', async () => {
  const { pool } = gated({ concurrency: 50, rateLimit: { count: 5, interval: 400 } });
  await pool.ready();
  const times = (
    await runAll(
      pool,
      range(15).map(() => ({ sleep: 1000 })),
    )
  ).map(({ startedAt }) => startedAt);
  expect(times[14] - times[0]).toBeGreaterThanOrEqual(700);
});

test('progress and calls reach the right job', async () => {
  const seen = [];
  const callbacks = { later: (id) => new Promise((resolve) => setTimeout(resolve, 50 - id, id)) };
  const { pool } = gated({ concurrency: 20, callbacks, onProgress: (value, { id }) => seen.push(value === id) });
  const source = 'const id = await job.call("later", job.id); job.progress(id); return id';
  expect([values(await runAll(pool, Array(40).fill(source), EVALUATE)), count(seen, true)]).toEqual([range(40, 1), 40]);
});

slow('map() reads far enough ahead to fill every worker', async () => {
  const { pool, job, open, starts } = gated({ workers: 2, concurrency: 100 });
  const records = collect(pool.map(range(500).map(() => job())));
  await starts(200);
  open();
  expect(count(statuses(await records), 'done')).toBe(500);
});

slow('after TERM, the running jobs finish and are journalled, and the rest run the next time', async () => {
  const { path, job, open, starts, log } = gated();
  const source = `const pool = new Pool({ worker: acts, workers: 2, concurrency: 5, journal: ${JSON.stringify(path('journal'))}, onResult: ({ status }) => console.log(status) });
    for (let value = 0; value < 30; value++) pool.addJob({ ...${JSON.stringify(job())}, value });
    await pool.run();`;
  const run = script(source);
  await starts(10);
  run.kill('SIGTERM');
  await run.printed('skipped', 20);
  open();
  expect(await run.ended).toMatchObject({
    code: 143,
    stderr: expect.stringContaining('10 done, 0 failed, 20 not started'),
  });
  expect([(await script(source).ended).code, log().sort((a, b) => a - b)]).toEqual([0, range(30, 1)]);
});

test('a forced close aborts every job', async () => {
  const { pool, job } = gated({ killTimeout: 100 });
  const jobs = [await started(pool, job()), await started(pool, { sleep: 60_000, obeys: true })];
  await pool.close({ force: true });
  expect(await Promise.all(jobs.map(async ({ outcome }) => (await outcome).code))).toEqual([
    'ERR_JOB_ABORTED',
    'ERR_JOB_ABORTED',
  ]);
});

test('with workers: 0, a job that ignores its timeout does not fail the others', async () => {
  const { pool, job, open } = gated({ workers: 0, killTimeout: 50 });
  const other = await started(pool, job({ value: 1 }));
  const stuck = await started(pool, job(), { timeout: 50 });
  await until(() => pool.workers.length === 0);
  open();
  expect([await other.outcome, (await stuck.outcome).code]).toEqual([1, 'ERR_JOB_TIMEOUT']);
});

slow('what done jobs printed reaches a slow reader, and the wait times nothing out', async () => {
  const run = script(`const pool = new Pool({ worker: acts, workers: 1, concurrency: 4, timeout: 1000 });
    for (let n = 0; n < 8; n++) pool.addJob('for (let i = 0; i < 2000; i++) console.log("x".repeat(99)); await 0', { handler: 'evaluate' });
    console.error((await pool.run()).map(({ status }) => status).join());`);
  run.child.stdout.pause();
  setTimeout(() => run.child.stdout.resume(), 2500);
  const { stdout, stderr } = await run.ended;
  expect([stdout.length, stderr]).toEqual([8 * 2000 * 100, `${Array(8).fill('done').join()}\n`]);
});

describe('bosswork run --concurrency', () => {
  test('runs that many jobs in one worker', async () => {
    const { path, begin } = project();
    const input = jsonLines(range(20).map(() => ({ log: path('log'), gate: path('gate') })));
    const run = begin([...ACTS, '-j', '1', '--concurrency', '20', '--format', 'jsonl'], { input });
    await until(() => readLines(path('log')).length === 20);
    run.kill('SIGUSR1');
    await run.printed(/ 1 {2}#\d+/, 20);
    writeFileSync(path('gate'), '');
    expect(count(statuses(recordsOf((await run.ended).stdout)), 'done')).toBe(20);
  });

  test('is refused with --command', async () => {
    const { code, stderr } = await project().run(['-c', 'true', '--concurrency', '8'], { input: 'a' });
    expect([code, stderr]).toEqual([2, expect.stringContaining('use -j 8')]);
  });
});
