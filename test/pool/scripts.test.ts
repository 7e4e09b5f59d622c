// What a batch script can rely on: its arguments, its folder, its callbacks, and its records when a run ends early.
import { mkdirSync, rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { WorkerStartError } from 'bosswork';
import { describe, expect, test } from 'vitest';
import {
  caught,
  collect,
  folder,
  node,
  openPool,
  range,
  readLines,
  runAll,
  script,
  statuses,
  until,
} from '../support/helpers.ts';
import { oneIn, slow } from '../support/suites.ts';

const EVALUATE = { handler: 'evaluate' };

oneIn(2).each(['break', 'throw'])(
  'the jobs that are running at a %s out of a journalled map() are recorded',
  async (how) => {
    const path = folder();
    const jobs = range(8).map((line) => ({ log: path('log'), line, sleep: line === 0 ? 100 : 400 }));
    const pool = openPool({ workers: 3, journal: path('journal') });
    await pool.ready();
    const loop = async () => {
      for await (const record of pool.map(jobs)) {
        if (how === 'throw') throw new Error(record.status);
        break;
      }
    };
    await loop().catch(({ message }) => expect(message).toBe('done'));
    expect(readLines(path('log')).length).toBeGreaterThan(2);
    await collect(pool.map(jobs));
    expect(readLines(path('log')).map(Number).sort()).toEqual(range(8));
  },
);

slow('a WorkerStartError in mid-run has the records', async () => {
  const path = folder({ 'w.js': 'export default (n) => n;' });
  const pool = openPool({
    worker: path('w.js'),
    workers: 1,
    jobsPerWorker: 2,
    spawnInterval: 1,
    onResult: () => rmSync(path('w.js'), { force: true }),
  });
  const error = await caught(runAll(pool, range(4)));
  expect(error).toBeInstanceOf(WorkerStartError);
  expect(statuses(error.results)).toEqual(['done', 'done', 'skipped', 'skipped']);
  expect(Object.keys(error)).not.toContain('results');
});

describe.each([
  ['run()', (pool, job) => runAll(pool, [job])],
  ['map()', (pool, job) => collect(pool.map([job]))],
  ['exec()', (pool, job) => pool.exec(job)],
])('%s', (_, use) => {
  test('waits for an async onProgress', async () => {
    let ended = false;
    await use(openPool({ onProgress: () => sleep(300).then(() => (ended = true)) }), { report: true });
    expect(ended).toBe(true);
  });

  slow('rejects if that fails after the job has ended', async () => {
    const pool = openPool({ onProgress: () => sleep(300).then(() => Promise.reject(new Error('late'))) });
    expect((await caught(use(pool, { report: true }))).message).toBe('late');
  });
});

describe('jobs of a map() that wait for a retry', () => {
  oneIn(2).each([true, false])('leave the workers to the others, with ordered: %s', async (ordered) => {
    const pool = openPool({ retries: 1, retryDelay: 60_000 });
    const jobs = range(60).map(() => ({ fail: 'once', tries: 1, sleep: 10 }));
    const records = collect(pool.map(jobs, { ordered }));
    await until(() => pool.stats().retried === 60, 30_000);
    await pool.close({ force: true });
    expect(await records).toHaveLength(60);
  });

  slow('are bounded in number', async () => {
    const pool = openPool({ retries: 1, retryDelay: 60_000 });
    let read = 0;
    function* endless() {
      for (;;) yield { fail: `job ${read++}` };
    }
    const records = caught(collect(pool.map(endless())));
    await until(() => read > 8000 && pool.stats().retried === read);
    expect(read).toBeLessThanOrEqual(2 * 8192);
    await pool.close({ force: true });
    expect((await records).code).toBe('ERR_POOL_CLOSED');
  });
});

describe('arguments', () => {
  const ONE_FILE = `import { isWorker, Pool } from 'bosswork';
    const args = process.argv.slice(2);
    export default () => [args, process.argv[1].endsWith('one.js')];
    if (!isWorker) console.log(JSON.stringify(await new Pool({ worker: import.meta.url, ...JSON.parse(process.env.OPTIONS) }).exec(0)));`;

  oneIn(4).each([
    ['one.js', {}, ['--dry-run', '', '--inspect', 'a b']],
    ['one', {}, ['--dry-run', '', '--inspect', 'a b']],
    ['one.js', { argv: ['--other'] }, ['--other']],
    ['one.js', { argv: [] }, []],
  ])('of node %s reach the same file in a worker, with %j', async (name, options, args) => {
    const cwd = folder({ 'one.js': ONE_FILE })();
    const run = node([name, '--dry-run', '', '--inspect', 'a b'], { cwd, env: { OPTIONS: JSON.stringify(options) } });
    expect(JSON.parse((await run.ended).stdout)).toEqual([args, false]);
  });

  test('reach another module only through the option', async () => {
    const source = 'return process.argv.slice(2)';
    expect(await openPool().exec(source, EVALUATE)).toEqual([]);
    expect(await openPool({ argv: ['-x', '1'] }).exec(source, EVALUATE)).toEqual(['-x', '1']);
    expect(() => openPool({ argv: [1] })).toThrow('`argv` option of the pool must be an array of strings');
  });
});

oneIn(2).each([undefined, 'sub'])('process.chdir() does not move the workers, with cwd: %s', async (cwd) => {
  const path = folder();
  mkdirSync(path('sub/sub'), { recursive: true });
  const source = `const pool = new Pool({ worker: acts, workers: 1, cwd: ${JSON.stringify(cwd)} });
    const where = async () => console.log(await pool.exec('job.retire(); return process.cwd()', { handler: 'evaluate' }));
    await where(); process.chdir('sub'); await where();`;
  expect((await script(source, { cwd: path() }).ended).stdout).toBe(`${path(cwd)}\n`.repeat(2));
});

describe('an InterruptedError', () => {
  const interrupted = (signal, use) =>
    script(`const jobs = [{}, { fail: 'no' }, { report: true, sleep: 300 }, {}, {}];
      const pool = new Pool({ worker: acts, workers: 1, onResult() {}, onProgress: () => process.kill(process.pid, '${signal}') });
      const run = () => (jobs.forEach((job) => pool.addJob(job)), pool.run());
      ${use}`).ended;

  oneIn(4).each([
    ['SIGINT', 'await run();', 130, '2'],
    ['SIGTERM', 'run();', 143, '2'],
    ['SIGINT', 'try { await run(); } finally { await pool.close(); }', 130, '2'],
    ['SIGINT', 'for await (const record of pool.map(jobs));', 130, 'the rest'],
  ])('that nobody catches is one line, and the status of %s: %s', async (signal, use, code, unstarted) => {
    const stderr = `Interrupted by ${signal}: 2 done, 1 failed, ${unstarted} not started.\n`;
    expect(await interrupted(signal, use)).toMatchObject({ code, stderr });
  });

  oneIn(3).each([
    'await run().catch((error) => console.log(error.code));',
    "process.on('uncaughtException', (error) => console.log(error.code)); run();",
    "process.on('unhandledRejection', (error) => console.log(error.code)); run();",
  ])('is left to the script: %s', async (use) => {
    expect(await interrupted('SIGINT', use)).toMatchObject({ code: 0, stdout: 'ERR_INTERRUPTED\n', stderr: '' });
  });

  slow('does not hide a later error', async () => {
    const { code, stderr } = await interrupted('SIGINT', 'await run().catch(() => {}); throw new Error("other");');
    expect([code, stderr]).toEqual([1, expect.stringContaining('Error: other')]);
  });
});
