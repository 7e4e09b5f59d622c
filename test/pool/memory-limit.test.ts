import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { RemotePool } from 'bosswork/bullmq';
import { expect, test } from 'vitest';
import { readTable, tableFromProc, tableFromPs } from '../../src/os/posix/process-table.ts';
import { RecentProcesses } from '../../src/os/posix/recent-processes.ts';
import * as helpers from '../support/helpers.ts';
import { hasProc, isAlive, stateOf } from '../support/processes.ts';
import { integrationIf, oneIn, slow, withPrograms } from '../support/suites.ts';

const { caught, fixture, folder, openPool, range, readLines, runAll, script, start, statuses, until } = helpers;
const MIB = 2 ** 20;
const LIMIT = 200 * MIB;
const HOG = { fill: 250, then: 'block' };

function limitedPool(options = {}) {
  const pool = openPool({ worker: fixture('memory.js'), workers: 1, onResult() {}, memoryLimit: LIMIT, ...options });
  const reasons = [];
  pool.on('workerExit', ({ reason }) => reasons.push(reason));
  return { pool, reasons };
}

/** Blocks this process, so that it takes no sample, until another has that much memory and has gone to sleep. */
function blockUntilFilled(pid, mebibytes) {
  for (let i = 0, last = 0; i < 600; i++) {
    const rss = readTable().get(pid).rss();
    if (rss > mebibytes * MIB && rss === last && stateOf(pid) === 'S') return;
    last = rss;
    helpers.block(100);
  }
  throw new Error(`Process ${pid} has not filled ${mebibytes} MiB.`);
}

test('a job that passes the limit with a blocked event loop fails, and the next one gets a new worker', async () => {
  const { pool, reasons } = limitedPool();
  const pid = await pool.exec({});
  const error = await caught(pool.exec(HOG));
  expect(error).toMatchObject({ name: 'MemoryLimitError', code: 'ERR_JOB_MEMORY', limit: LIMIT });
  expect(error.memory).toBeGreaterThan(LIMIT);
  expect(error.message).toMatch(/^During job 2, worker 1 .* used [\d.]+ MiB .* `memoryLimit` of 200 MiB\. Raise/);
  expect([isAlive(pid), reasons]).toEqual([false, ['memoryLimit']]);
  expect(await pool.exec({})).not.toBe(pid);
});

oneIn(3).each([0, 1, 2])('of three workers, number %i is measured like the others', async (index) => {
  const { pool } = limitedPool({ workers: 3, timeout: 20_000 });
  for (const key of range(3)) await pool.exec({}, { key });
  expect((await caught(pool.exec(HOG, { key: index }))).code).toBe('ERR_JOB_MEMORY');
});

async function childrenCount(kind) {
  const pids = folder()('pids');
  // Neither is over the limit by itself.
  const error = await caught(limitedPool().pool.exec({ children: [kind, kind], each: 110, pids, then: 'block' }));
  expect(error.code).toBe('ERR_JOB_MEMORY');
  expect(readLines(pids).map((pid) => isAlive(Number(pid)))).toEqual([false, false]);
}
oneIn(2).each(['grandchild', 'child', 'detached', 'zombie'])('descendants are added up and killed: %s', childrenCount);
withPrograms('setsid').each(['orphan', 'late'])('so are those with no parent in other sessions: %s', childrenCount);

slow("one worker's memory does not count against another", async () => {
  const [{ pool }, path] = [limitedPool({ workers: 2 }), folder()];
  const other = pool.exec({ after: path('go') });
  const error = await caught(pool.exec({ children: ['detached'], each: 250, pids: path('pids'), then: 'wait' }));
  writeFileSync(path('go'), '');
  expect([error.code, isAlive(await other)]).toEqual(['ERR_JOB_MEMORY', true]);
});

// ps does not tell which pages are shared.
test.runIf(hasProc)('the memory that a child shares with its worker between fork and exec counts once', async () => {
  const { pool, reasons } = limitedPool();
  await pool.exec({ fill: 100, spawns: 200 });
  expect(reasons).toEqual([]);
});

slow('among tiny jobs that share leases, only the large one fails, and none runs twice', async () => {
  const log = folder()('log');
  const jobs = range(600).map((i) => ({ log, ...(i === 400 && HOG) }));
  const results = await runAll(limitedPool().pool, jobs);
  expect(results.flatMap(({ id, error }) => (error ? [[id, error.code]] : []))).toEqual([[401, 'ERR_JOB_MEMORY']]);
  expect(readLines(log).length).toBe(600);
});

slow('a job that passes the limit between two samples is done, and the next is not blamed', async () => {
  const { pool, reasons } = limitedPool();
  await pool.ready();
  const jobs = [pool.exec({ fill: 250 }), pool.exec({})];
  await new Promise((resolve) => process.nextTick(resolve));
  blockUntilFilled(pool.workers[0].pid, 250);
  const [first, second] = await Promise.all(jobs);
  expect([first === second, reasons]).toEqual([false, ['memoryLimit']]);
});

slow('the attempt is retried on a new worker', async () => {
  const [result] = await runAll(limitedPool({ retries: 1, retryDelay: 0 }).pool, [{ ...HOG, attempts: 1 }]);
  expect(result).toMatchObject({ status: 'done', attempts: 2 });
});

slow('with concurrency the failure is shared, and each job is retried alone', async () => {
  const errors = [];
  const shouldRetry = (error) => errors.push(error) > 0;
  const { pool } = limitedPool({ concurrency: 3, retries: 1, retryDelay: 0, shouldRetry });
  const bystander = { then: 'wait', attempts: 1 };
  const results = await runAll(pool, [bystander, bystander, HOG]);
  expect(errors.map(({ code, otherJobs }) => `${code} ${otherJobs}`)).toEqual(
    ['2,3', '1,3', '1,2'].map((ids) => `ERR_JOB_MEMORY ${ids}`),
  );
  expect(errors[0].message).toMatch(/`memoryLimit` of 200 MiB\. It was also running jobs 2, 3/);
  expect(statuses(results)).toEqual(['done', 'done', 'failed']);
  expect([results[2].error.code, results[2].error.otherJobs]).toEqual(['ERR_JOB_MEMORY', undefined]);
});

slow('a setup that passes the limit is a failed start, and no job is blamed', async () => {
  const { pool } = limitedPool({ memoryLimit: 100 * MIB, workerData: { fill: 100 } });
  const error = await caught(pool.exec({}));
  expect([error.code, error.cause.code]).toEqual(['ERR_WORKER_START', 'ERR_JOB_MEMORY']);
  expect(error.message).toContain('Before its first job');
});

slow('an idle worker over the limit gets its teardown, and its children are killed', async () => {
  const path = folder();
  const { pool, reasons } = limitedPool({ workerData: { teardownLog: path('log') } });
  await pool.exec({ fill: 100, children: ['child'], each: 110, pids: path('pids'), gate: path('go') });
  const child = Number(await until(() => readLines(path('pids'))[0]));
  writeFileSync(path('go'), '');
  blockUntilFilled(child, 110);
  await until(() => reasons.length > 0);
  expect([reasons, readLines(path('log'))]).toEqual([['memoryLimit'], ['teardown']]);
  expect(isAlive(child)).toBe(false);
});

slow('an idle worker that keeps growing is killed and reported', async () => {
  const { pool } = limitedPool();
  const reported = once(pool, 'workerError');
  await pool.exec({ later: 400 });
  expect((await reported)[0].message).toMatch(/^The worker was killed because it used .* after its job has ended\.$/);
});

slow('the error keeps its class and its figures in a journal', async () => {
  const journal = folder()('journal');
  const [first] = await runAll(limitedPool({ journal }).pool, [HOG]);
  const [saved] = await runAll(limitedPool({ journal, skipFailed: true }).pool, [HOG]);
  expect(saved.error).toBeInstanceOf(first.error.constructor);
  expect(saved.error).toMatchObject({ code: 'ERR_JOB_MEMORY', memory: first.error.memory, limit: LIMIT });
});

slow('sampling does not keep a script alive', async () => {
  const { ended } = script(`await new Pool({ worker: acts, memoryLimit: 2 ** 30 }).exec({});`);
  expect(await ended).toMatchObject({ code: 0, stderr: '' });
});

test.each([0, Infinity])('%d turns the limit off', async (memoryLimit) => {
  expect(await limitedPool({ memoryLimit }).pool.exec({})).not.toBe(process.pid);
  expect(await limitedPool({ memoryLimit, workers: 0 }).pool.exec({})).toBe(process.pid);
});

test('the option is refused where it cannot work', () => {
  expect(() => limitedPool({ memoryLimit: '200M' })).toThrow('must be a number of bytes');
  expect(() => limitedPool({ workers: 0 })).toThrow('does not work with `workers: 0`');
  expect(() => new RemotePool({ url: 'redis://127.0.0.1:1', memoryLimit: LIMIT })).toThrow('give it to work()');
});

const withProcAndPs = hasProc ? withPrograms('ps') : integrationIf(false);

withProcAndPs('ps and /proc agree on the size of a process', async () => {
  const { pid } = start(process.execPath, [fixture('memory.js'), '100']);
  await until(() => tableFromPs().get(pid).rss() > 100 * MIB);
  await until(() => Math.abs(tableFromPs().get(pid).rss() - tableFromProc().get(pid).rss()) < 2 * MIB);
});

integrationIf(hasProc)('a process that belongs to no worker is soon no longer read', async () => {
  const [worker, kept, stranger] = range(3).map(() => start('sleep', ['60']).pid);
  const workers = [tableFromProc().get(worker)];
  const recent = new RecentProcesses();
  const read = () => {
    const table = recent.read(workers);
    recent.keep([table.get(kept)]);
    return [worker, kept, stranger].map((pid) => table.has(pid));
  };
  expect(read()).toEqual([true, true, true]);
  await until(() => !read()[2], 10_000);
  expect(read()).toEqual([true, true, false]);
});
