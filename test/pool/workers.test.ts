import { writeFileSync } from 'node:fs';
import { Writable } from 'node:stream';
import { pino } from 'pino';
import { describe, expect, test } from 'vitest';
import {
  caught,
  count,
  fixture,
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
import { childrenOf, isAlive } from '../support/processes.ts';
import { slow } from '../support/suites.ts';

const EVALUATE = { handler: 'evaluate' };
const WHOAMI = { handler: 'whoami' };

function exitsOf(pool) {
  const reasons = [];
  pool.on('workerExit', ({ reason }) => reasons.push(reason));
  return reasons;
}

test('a job knows its id, attempt, slot, state and workerData', async () => {
  const workerData = { log: folder()('log'), when: new Date(1) };
  const job = await openPool({ workers: 1, workerData }).exec(0, WHOAMI);
  expect(job).toEqual({
    pid: expect.any(Number),
    id: 1,
    attempt: 1,
    slot: 1,
    state: { log: workerData.log },
    workerData,
  });
  expect(readLines(workerData.log)).toEqual([`setup ${job.pid} 1`]);
});

test('env, cwd and execArgv reach the worker', async () => {
  const cwd = folder()();
  const pool = openPool({ cwd, env: { EXTRA: 'yes', HOME: undefined }, execArgv: ['--expose-gc'] });
  const source = 'return [process.cwd(), process.env.EXTRA, process.env.HOME, process.env.PATH, typeof gc]';
  expect(await pool.exec(source, EVALUATE)).toEqual([cwd, 'yes', undefined, process.env.PATH, 'function']);
});

slow('a replacement takes its slot only once the old worker has left it', async () => {
  const log = folder()('log');
  const pool = openPool({ jobsPerWorker: 3, workerData: { log } });
  await runAll(
    pool,
    range(30).map(() => ({ sleep: 5 })),
  );
  await pool.close();
  const holders = new Map();
  for (const [hook, pid, slot] of readLines(log).map((line) => line.split(' '))) {
    if (hook === 'teardown') holders.delete(pid);
    else holders.set(pid, slot);
    expect([...holders.values()].sort().join('')).toMatch(/^1?2?$/);
  }
  expect(holders.size).toBe(0);
});

slow('a replacement loads while the old worker is still at work', async () => {
  const path = folder({
    'w.js': `import { appendFileSync, readFileSync } from 'node:fs';
      import { setTimeout as sleep } from 'node:timers/promises';
      const log = new URL('log', import.meta.url);
      await sleep(300);
      appendFileSync(log, 'x');
      export default async (n, job) => {
        for (let i = 0; n === 9 && readFileSync(log).length < 2; i++) if (await sleep(10, i > 3000)) throw new Error('No replacement came.');
      };`,
  });
  expect(
    count(statuses(await runAll(openPool({ worker: path('w.js'), workers: 1, jobsPerWorker: 10 }), range(20))), 'done'),
  ).toBe(20);
  expect(readLines(path('log'))).toEqual(['xx']);
});

test('events report the lifecycle of a worker', async () => {
  const pool = openPool({ workers: 1 });
  const events = [];
  for (const name of ['workerStart', 'workerReady', 'workerExit']) pool.on(name, (event) => events.push([name, event]));
  const { pid } = await pool.exec(0, WHOAMI);
  expect(pool.workers).toEqual([{ pid, slot: 1, state: 'idle', jobsDone: 1 }]);
  await pool.close();
  expect(events).toEqual([
    ['workerStart', { pid, slot: 1 }],
    ['workerReady', { pid, slot: 1 }],
    ['workerExit', { pid, slot: 1, exitCode: 0, signal: null, reason: 'close' }],
  ]);
});

test('maxWorkerMemory replaces a worker between jobs', async () => {
  const pool = openPool({ workers: 1, maxWorkerMemory: 200 * 2 ** 20 });
  const reasons = exitsOf(pool);
  const results = await runAll(pool, ['', 'globalThis.hoard = Buffer.alloc(250 * 2 ** 20, 1)', '', ''], EVALUATE);
  expect(results.map(({ status, pid }) => status === 'done' && pid === results[0].pid)).toEqual([
    true,
    true,
    false,
    false,
  ]);
  expect(reasons).toEqual(['maxWorkerMemory']);
});

test('resize() grows at once, and surplus workers finish their job first', async () => {
  const gate = folder()('gate');
  const pool = openPool({ workers: 1 });
  const reasons = exitsOf(pool);
  const running = runAll(
    pool,
    range(9).map(() => ({ gate })),
  );
  expect(pool.resize(3)).toBe(1);
  await until(() => pool.workers.filter(({ state }) => state === 'busy').length === 3);
  expect(pool.resize(1)).toBe(3);
  expect(pool.workers.map(({ state }) => state)).toEqual(['busy', 'retiring', 'retiring']);
  writeFileSync(gate, '');
  const results = await running;
  expect(results.map(({ status, slot }) => status === 'done' && slot).sort()).toEqual([1, 1, 1, 1, 1, 1, 1, 2, 3]);
  await until(() => reasons.length === 2);
  expect(reasons).toEqual(['resize', 'resize']);
});

test('restart() replaces each worker after its job, with the code as it is now', async () => {
  const source = (version) =>
    `export default async (data, job) => { job.progress(); if (data.wait) await job.call('wait'); return ${version}; };`;
  const worker = folder({ 'w.js': source(1) })('w.js');
  let release;
  const pool = openPool({ worker, callbacks: { wait: () => new Promise((resolve) => (release = resolve)) } });
  await pool.ready();
  const old = pool.workers.map(({ pid }) => pid);
  const job = pool.exec({ wait: true });
  await until(() => release);
  writeFileSync(worker, source(2));
  const restarted = pool.restart();
  release();
  await restarted;
  expect([old.filter(isAlive), pool.workers.map(({ state }) => state)]).toEqual([[], ['idle', 'idle']]);
  expect([await job, await pool.exec({})]).toEqual([1, 2]);
});

test('signalWorkers() reaches every worker', async () => {
  const pool = openPool();
  let listening = 0;
  const source = 'return new Promise((resolve) => { process.once("SIGUSR2", resolve); job.progress(); })';
  const jobs = range(2).map(() =>
    pool.exec(source, { ...EVALUATE, onProgress: () => ++listening === 2 && pool.signalWorkers('SIGUSR2') }),
  );
  expect(await Promise.all(jobs)).toEqual(['SIGUSR2', 'SIGUSR2']);
});

describe('workers: 0', () => {
  test('runs setup, jobs on copies, retries, recycling and teardown in the boss', async () => {
    const log = folder()('log');
    const pool = openPool({ workers: 0, workerData: { log }, jobsPerWorker: 2, retries: 1, retryDelay: 0 });
    const value = { bytes: Buffer.from('a') };
    const results = await runAll(pool, [{ value }, { fail: 'once', tries: 1, value: 2 }]);
    await pool.close();
    expect(values(results)).toEqual([value, 2]);
    expect(results[0].value).not.toBe(value);
    expect(readLines(log)).toEqual(range(2).flatMap(() => [`setup ${process.pid} 1`, `teardown ${process.pid}`]));
    expect(childrenOf(process.pid)).toEqual([]);
  });

  test('a handler that changes its buffer changes neither the record nor the next attempt', async () => {
    const worker = folder({
      'w.js':
        'export default (bytes, job) => { if (bytes[0]++, job.attempt === 1) throw new Error(); return bytes[0]; }',
    })('w.js');
    const [record] = await runAll(openPool({ worker, workers: 0, retries: 1, retryDelay: 0 }), [Buffer.from([1])]);
    expect([record.data[0], record.value]).toEqual([1, 2]);
  });

  test.each([true, false])('times out a job that waits (obeying its signal: %s), and goes on', async (obeys) => {
    const pool = openPool({ workers: 0, killTimeout: 10 });
    expect((await caught(pool.exec({ sleep: 3000, obeys }, { timeout: 50 }))).code).toBe('ERR_JOB_TIMEOUT');
    expect(await pool.exec({ value: 1 })).toBe(1);
  });

  test('is left for processes by resize()', async () => {
    const pool = openPool({ workers: 0 });
    await pool.exec({});
    expect(pool.resize(1)).toBe(0);
    expect((await pool.exec(0, WHOAMI)).pid).not.toBe(process.pid);
  });

  test('sends jobs in batches after resize()', async () => {
    // Without batches, the worker has to wait for the boss after each job, so no two results come in one turn.
    let [inTurn, most] = [0, 0];
    const onResult = () => {
      if (inTurn++ === 0) setImmediate(() => (inTurn = 0));
      most = Math.max(most, inTurn);
    };
    const pool = openPool({ worker: fixture('echo.js'), workers: 0, onResult });
    pool.resize(1);
    await runAll(pool, range(5000));
    expect(most).toBeGreaterThan(10);
  });
});

slow('stats() counts jobs, and tells waiting from running', async () => {
  const pool = openPool({ workers: 1, onResult() {} });
  const zero = { p50: 0, p90: 0, p99: 0, max: 0, count: 0, mean: 0 };
  expect(pool.stats()).toEqual({
    aborted: 0,
    utilization: 0,
    waiting: 0,
    running: 0,
    done: 0,
    failed: 0,
    skipped: 0,
    retried: 0,
    workersStarted: 0,
    waitTime: zero,
    runTime: zero,
  });
  const results = await runAll(
    pool,
    range(100).map((n) => ({ spin: n < 5 ? 60 : 1, fail: n === 50 && 'no' })),
  );
  const durations = results.map(({ duration }) => duration).sort((a, b) => a - b);
  const { runTime, waitTime, ...counts } = pool.stats();
  expect(counts).toMatchObject({ done: 99, failed: 1, workersStarted: 1 });
  for (const [name, exact] of Object.entries({
    p50: durations[49],
    p90: durations[89],
    p99: durations[98],
    max: durations[99],
  })) {
    expect(Math.abs(runTime[name] / exact - 1)).toBeLessThan(0.02);
  }
  expect(waitTime.p50).toBeGreaterThan(300);
  await started(pool, { sleep: 60_000, obeys: true });
  void caught(pool.exec({}));
  expect(pool.stats()).toMatchObject({ running: 1, waiting: 1 });
});

test('the logger gets worker, job and reason as fields', async () => {
  const lines = [];
  const logger = pino(
    { level: 'debug' },
    new Writable({ write: (line, _, done) => (lines.push(JSON.parse(line)), done()) }),
  );
  const [{ pid }] = await runAll(openPool({ logger, onResult() {} }), [{ die: 'exit' }]);
  expect(lines).toEqual([
    expect.objectContaining({ msg: 'worker started', worker: pid, slot: 1 }),
    expect.objectContaining({ msg: 'worker ready', worker: pid }),
    expect.objectContaining({
      msg: 'job failed',
      worker: pid,
      job: 1,
      reason: expect.stringContaining('exited with code 0'),
    }),
    expect.objectContaining({ msg: 'worker exited', worker: pid, reason: 'crash' }),
  ]);
});

slow('idleTimeout also ends a replacement that was started for a job that never came', async () => {
  const pool = openPool({ workers: 1, jobsPerWorker: 2, idleTimeout: 100 });
  const workerProcesses = () => childrenOf(process.pid).filter(({ text }) => text.includes('bosswork-worker'));
  const controller = new AbortController();
  const gate = folder()('gate');
  const jobs = [pool.exec({}), pool.exec({ gate }), caught(pool.exec({}, { signal: controller.signal }))];
  await until(() => workerProcesses().length === 2);
  controller.abort();
  writeFileSync(gate, '');
  await Promise.all(jobs);
  await until(() => workerProcesses().length === 0);
  expect(pool.stats().workersStarted).toBe(1);
});
