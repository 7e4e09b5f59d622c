// What the batch pools that bosswork replaces promise, and where they fall short.
import { readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import {
  caught,
  collect,
  count,
  fixture,
  folder,
  openPool,
  range,
  readLines,
  runAll,
  started,
  statuses,
  values,
} from '../support/helpers.ts';
import { childrenOf, isAlive } from '../support/processes.ts';
import { oneIn, slow } from '../support/suites.ts';

const pids = (results) => new Set(results.map(({ pid }) => pid));
const hooks = (log) =>
  ['setup', 'teardown'].map((hook) => readLines(log).filter((line) => line.startsWith(hook)).length);
const blanks = (length, job = {}) => range(length).map(() => job);

describe('Parallel::PreForkManager', () => {
  test('2 workers, 2 jobs each, 20 jobs that call the boss: 20 calls and 20 right results', async () => {
    let calls = 0;
    const pool = openPool({ jobsPerWorker: 2, callbacks: { square: (n) => (calls++, n * n) } });
    const results = await runAll(
      pool,
      range(20).map((n) => ({ call: ['square', n] })),
    );
    expect(values(results)).toEqual(range(20).map((n) => n * n));
    expect(calls).toBe(20);
  });

  test('of 20 jobs that throw above 10, exactly 9 fail, and teardown does not run after each', async () => {
    const log = folder()('log');
    const pool = openPool({ workers: 1, workerData: { log }, onResult() {} });
    const results = await runAll(
      pool,
      range(20).map((n) => ({ fail: n > 10 && 'too big' })),
    );
    expect(count(statuses(results), 'failed')).toBe(9);
    expect(hooks(log)).toEqual([1, 0]);
  });

  slow('10 workers and 50 slow jobs: 10 setups, 10 teardowns, 10 pids', async () => {
    const log = folder()('log');
    let arrived = 0;
    let release;
    const allBusy = new Promise((resolve) => (release = resolve));
    const meet = () => (++arrived === 10 && release(), allBusy);
    const pool = openPool({ workers: 10, workerData: { log }, callbacks: { meet } });
    const results = await runAll(pool, blanks(50, { sleep: 30, call: ['meet'] }));
    await pool.close();
    expect([...hooks(log), pids(results).size]).toEqual([10, 10, 10]);
  });

  slow('one worker, one job each, 20 jobs: 20 setups and 20 teardowns, with no spare', async () => {
    const log = folder()('log');
    const pool = openPool({ workers: 1, jobsPerWorker: 1, workerData: { log } });
    await runAll(pool, blanks(20));
    await pool.close();
    expect(readLines(log).map((line) => line.split(' ')[0])).toEqual(range(20).flatMap(() => ['setup', 'teardown']));
  });

  slow('one job per worker and 200 jobs: 200 pids', async () => {
    const results = await runAll(openPool({ worker: fixture('echo.js'), jobsPerWorker: 1 }), range(200));
    expect(pids(results).size).toBe(200);
  });

  slow('up to 1,000 workers and 20 jobs: at most 20 processes', async () => {
    const pool = openPool({ workers: 1000 });
    await runAll(pool, blanks(20));
    expect(pool.stats().workersStarted).toBeLessThanOrEqual(20);
    expect(childrenOf(process.pid).filter(({ text }) => !text.includes('reaper')).length).toBeLessThanOrEqual(20);
  });

  slow('each of 10 jobs runs its own pool with 10 jobs: all 110 values come back', async () => {
    const worker = folder({
      'outer.js': `import { Pool } from 'bosswork';
        export default async (n) => {
          const pool = new Pool({ worker: ${JSON.stringify(fixture('echo.js'))}, workers: 2 });
          for (let i = 1; i <= 10; i++) pool.addJob(n * 11 + i);
          const results = await pool.run();
          await pool.close();
          return [n * 11, ...results.map(({ value }) => value)];
        };`,
    })('outer.js');
    expect(values(await runAll(openPool({ worker }), range(10))).flat()).toEqual(range(110));
  });

  test.each(['missing', 'toString'])('a call to the unknown callback %s is an error that names it', async (name) => {
    const error = await caught(openPool({ callbacks: { log() {} } }).exec({ call: [name] }));
    expect(error.message).toBe(`The boss has no callback named "${name}". It has: log.`);
  });

  test('one crash does not end the run', async () => {
    const results = await runAll(openPool({ onResult() {} }), [{}, { die: 'kill' }, {}, {}]);
    expect(statuses(results)).toEqual(['done', 'failed', 'done', 'done']);
  });
});

describe('Parallel::Fork::BossWorker', () => {
  test('5 workers, 8 nested values, two of them slow: 8 equal results', async () => {
    const nested = range(8).map((n) => ({ n, list: [[n, { deep: [`${n}`] }]] }));
    const results = await runAll(
      openPool({ workers: 5 }),
      nested.map((value, n) => ({ value, sleep: n % 4 === 1 && 200 })),
    );
    expect(values(results)).toEqual(nested);
  });

  test('falsy jobs and results, and NUL bytes, arrive', async () => {
    const odd = [0, '', false, null, undefined, 'a\0\0\0b', Buffer.alloc(3)];
    const results = await runAll(openPool({ worker: fixture('echo.js') }), odd);
    expect(results.map(({ status, data, value }) => [status, data, value])).toEqual(
      odd.map((value) => ['done', value, value]),
    );
  });

  slow('a handler can trap its timeout to clean up, and the boss hears of it', async () => {
    const noteAbort = folder()('log');
    const error = await caught(openPool({ timeout: 500 }).exec({ noteAbort, sleep: 60_000, obeys: true }));
    expect(error.code).toBe('ERR_JOB_TIMEOUT');
    expect(readLines(noteAbort)).toEqual(['TimeoutError']);
  });
});

describe('Parallel::ForkManager', () => {
  test("at size 0 the handler runs in the boss's own pid, and onResult still fires", async () => {
    const seen = [];
    await runAll(openPool({ workers: 0, onResult: ({ value }) => seen.push(value.pid) }), [1], { handler: 'whoami' });
    expect(seen).toEqual([process.pid]);
    expect(childrenOf(process.pid)).toEqual([]);
  });

  test('size 4 with 3 slow jobs: 3 live pids, and none after close()', async () => {
    const pool = openPool({ workers: 4 });
    const jobs = await Promise.all(range(3).map(() => started(pool, { sleep: 60_000, obeys: true })));
    const live = pool.workers.map(({ pid }) => pid);
    expect(live.toSorted()).toEqual(jobs.map(({ pid }) => pid).sort());
    expect(live.filter(isAlive)).toHaveLength(3);
    await pool.close({ force: true });
    expect([pool.workers, live.filter(isAlive)]).toEqual([[], []]);
  });

  slow('two pools share a process', async () => {
    const [first, second] = [openPool(), openPool()];
    const job = await started(second, { sleep: 300, value: 'second' });
    expect(await first.exec({ value: 'first' })).toBe('first');
    await first.close();
    expect(await job.outcome).toBe('second');
  });
});

describe('Parallel::Tiny', () => {
  test.each([
    [2, 4],
    [4, 2],
  ])('%i at once, %i in all', async (workers, total) => {
    const results = await collect(openPool({ workers }).map(range(total), { handler: 'echo' }));
    expect(values(results)).toEqual(range(total));
  });
});

describe('Schedule::Parallel', () => {
  oneIn(3).each([0, 1, 2, 13, 26])('26 jobs make 26 files at size %i', async (workers) => {
    const path = folder({ 'out/.keep': '' });
    const results = await runAll(
      openPool({ workers, stopOnError: true }),
      range(26).map((n) => ({ log: path(`out/${n}`) })),
    );
    expect(count(statuses(results), 'done')).toBe(26);
    expect(readdirSync(path('out'))).toHaveLength(27);
  });

  test.each([{ fail: 'no' }, { die: 'exit' }, { unsendable() {} }])(
    'one worker, the fourth of ten jobs fails by %o: 3 done, 1 failed, 6 skipped',
    async (bad) => {
      const log = folder()('log');
      const pool = openPool({ workers: 1, stopOnError: true, onResult() {} });
      // Quick jobs first, so that the ten are sent several to a lease.
      await runAll(pool, blanks(500));
      const results = await runAll(
        pool,
        range(10).map((line) => (line === 3 ? bad : { log, line })),
      );
      expect(statuses(results)).toEqual([...blanks(3, 'done'), 'failed', ...blanks(6, 'skipped')]);
      expect(readLines(log)).toEqual(['0', '1', '2']);
    },
  );
});
