import { setTimeout as sleep } from 'node:timers/promises';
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
  until,
} from '../support/helpers.ts';
import { isAlive } from '../support/processes.ts';
import { oneIn, slow } from '../support/suites.ts';

const EVALUATE = { handler: 'evaluate' };

describe('a job that reports progress without pause', () => {
  const FLOOD = 'for (const end = Date.now() + 60000; Date.now() < end; ) job.progress(1);';

  oneIn(4).each([
    ['each call takes 2 ms', () => 2, 1],
    ['each call takes 100 ms', () => 100, 1],
    ['every twentieth call takes 50 ms', (n) => (n % 20 === 0 ? 50 : 0), 1],
    ['three workers do it', () => 5, 3],
  ])('reaches its timeout if %s', async (_, cost, workers) => {
    let [calls, spent] = [0, 0];
    const onProgress = () => (block(cost(++calls)), void (spent += cost(calls)));
    const pool = openPool({ workers, timeout: 500, killTimeout: 0, onProgress, onResult() {} });
    await pool.ready();
    const results = await runAll(pool, Array(workers).fill(FLOOD), EVALUATE);
    expect(results.map(({ error }) => error.code)).toEqual(Array(workers).fill('ERR_JOB_TIMEOUT'));
    expect(spent).toBeLessThanOrEqual(700);
  });

  slow('is done, with every report in order, if it ended in time', async () => {
    const seen = [];
    const pool = openPool({ timeout: 500, onProgress: (n) => (block(20), seen.push(n)) });
    expect(await pool.exec('for (let n = 0; n < 60; n++) job.progress(n); return 1', EVALUATE)).toBe(1);
    expect(seen).toEqual(range(60));
  });
});

describe('a promise that can never settle', () => {
  oneIn(4).each([
    'await new Promise(() => {})',
    'await { then() {} }',
    'await new Promise((resolve) => new EventTarget().addEventListener("never", resolve))',
    'console.error(); await new Promise((resolve) => setTimeout(resolve, 1200)); await job.call("one"); await new Promise(() => {})',
  ])('fails its job, after its worker has torn down and gone: %s', async (source) => {
    const log = folder()('log');
    const pool = openPool({ workers: 1, workerData: { log }, callbacks: { one: () => 1 } });
    const { pid } = await pool.exec(0, { handler: 'whoami' });
    const error = await caught(pool.exec(source, EVALUATE));
    expect([error.code, isAlive(pid), readLines(log)[1]]).toEqual(['ERR_JOB_UNSETTLED', false, `teardown ${pid}`]);
    expect(error.message).toContain('Job 2 can never end');
    expect(await pool.exec({ value: 1 })).toBe(1);
  });

  slow('is not reported while something can still resolve it', async () => {
    const controller = new AbortController();
    const pool = openPool({ workers: 5, callbacks: { slow: () => sleep(3000) } });
    const waits = [
      'process.on("beforeExit", () => process.exit(3)); await new Promise((resolve) => setTimeout(resolve, 3000).unref())',
      'await new Promise((resolve) => process.once("SIGUSR2", resolve))',
      'await job.call("slow")',
      'await Atomics.waitAsync(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3000).value',
    ].map((source) =>
      pool.exec(`process.on("SIGUSR2", () => {}); ${source}; return process.listenerCount("beforeExit")`, EVALUATE),
    );
    const source =
      'process.on("SIGUSR2", () => {}); await new Promise((resolve) => job.signal.addEventListener("abort", resolve))';
    const aborted = caught(pool.exec(source, { ...EVALUATE, signal: controller.signal }));
    await Promise.all([waits[0], waits[2]]);
    pool.signalWorkers('SIGUSR2');
    controller.abort();
    expect([await Promise.all(waits), (await aborted).code]).toEqual([[1, 0, 0, 0], 'ERR_JOB_ABORTED']);
  });

  slow('is left to the timeout while the event loop has other work', async () => {
    const source = 'setInterval(() => {}, 100); await new Promise(() => {})';
    expect((await caught(openPool({ timeout: 2500 }).exec(source, EVALUATE))).code).toBe('ERR_JOB_TIMEOUT');
  });
});

describe('time in which the boss and its workers are stopped', () => {
  const STEPS =
    'job.progress(0); for (let n = 0; n < 10; n++) await new Promise((resolve) => setTimeout(resolve, 30));';

  async function frozen(source, options = '') {
    const run = script(`const pool = new Pool({ worker: acts, timeout: 1500, ${options} });
      const onProgress = (n, { pid }) => n === 0 && console.log('running', pid);
      console.log(await pool.exec(${JSON.stringify(source)}, { handler: 'evaluate', onProgress }).catch(({ code }) => code));`);
    await run.printed(/running \d+\n/);
    const pids = [Number(/\d+/.exec(run.stdout)), run.pid];
    for (const pid of pids) process.kill(pid, 'SIGSTOP');
    await sleep(2500);
    for (const pid of pids.reverse()) process.kill(pid, 'SIGCONT');
    return (await run.ended).stdout.split('\n').at(-2);
  }

  test('does not count against a timeout', async () => {
    expect(await frozen(`${STEPS} job.progress(1); ${STEPS.replace('(0)', '(2)')} return 'fine'`)).toBe('fine');
  });

  slow('does not cancel a timeout', async () => {
    expect(await frozen(`${STEPS} await new Promise((resolve) => setTimeout(resolve, 60000))`)).toBe('ERR_JOB_TIMEOUT');
  });

  slow('does not count against startTimeout', async () => {
    const path = folder({
      'w.js': `export async function setup() { console.log('running', process.pid); const job = { progress() {} }; ${STEPS} } export default () => 1;`,
    });
    const run = script(`const pool = new Pool({ worker: ${JSON.stringify(path('w.js'))}, startTimeout: 2000 });
      await pool.exec(0); console.log('started', pool.stats().workersStarted);`);
    await run.printed(/running \d+\n/);
    const pids = [Number(/\d+/.exec(run.stdout)), run.pid];
    for (const pid of pids) process.kill(pid, 'SIGSTOP');
    await sleep(2500);
    for (const pid of pids.reverse()) process.kill(pid, 'SIGCONT');
    expect((await run.ended).stdout).toContain('started 1\n');
  });

  slow('does not postpone a timeout forever if the boss keeps blocking', async () => {
    const job = await started(openPool({ timeout: 2000, killTimeout: 0 }), { spin: 60_000 });
    let blocks = 0;
    const blocker = setInterval(() => (blocks++, block(400)));
    const error = await job.outcome.finally(() => clearInterval(blocker));
    expect([error.code, blocks < 30]).toEqual(['ERR_JOB_TIMEOUT', true]);
  });
});

describe('teardown runs before the kill of a job that ignores its signal', () => {
  test.each(['timeout', 'abort', 'forced close'])('on a %s', async (how) => {
    const log = folder()('log');
    const controller = new AbortController();
    const pool = openPool({ workerData: { log }, timeout: how === 'timeout' ? 200 : 0, killTimeout: 2000 });
    const job = await started(pool, { sleep: 60_000 }, { signal: controller.signal });
    if (how === 'abort') controller.abort();
    if (how === 'forced close') await pool.close({ force: true });
    expect((await job.outcome).code).toBe(how === 'timeout' ? 'ERR_JOB_TIMEOUT' : 'ERR_JOB_ABORTED');
    expect([isAlive(job.pid), count(readLines(log), `teardown ${job.pid}`)]).toEqual([false, 1]);
  });

  slow('when the boss is killed', async () => {
    const log = folder()('log');
    const run = script(`const pool = new Pool({ worker: acts, workerData: { log: ${JSON.stringify(log)} } });
      await pool.exec({ report: true, sleep: 60000 }, { onProgress: () => process.kill(process.pid, 'SIGKILL') });`);
    await run.ended;
    expect((await until(() => readLines(log)[1], 5000)).split(' ')[0]).toBe('teardown');
  });
});
