import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { expect, test } from 'vitest';
import { v8Flags } from '../../src/process/v8-flags.ts';
import { folder, openPool, script } from '../support/helpers.ts';

const workers = availableParallelism();
const commandOf = (pid) => readFileSync(`/proc/${pid}/cmdline`, 'utf8').replaceAll('\0', ' ');
const onLinux = test.runIf(process.platform === 'linux');
const pidOf = async (pool) => (await pool.exec(0, { handler: 'whoami' })).pid;

test.each([
  [2, 2, ['--v8-pool-size=1']],
  [64, 2, ['--v8-pool-size=1']],
  [1, 2, ['--v8-pool-size=2']],
  [5, 16, ['--v8-pool-size=3']],
  [4, 16, []],
  [1, 64, []],
])('%i workers on %i cores get the flags %j', (workers, cores, flags) => {
  const { atStart, optimizesLater } = v8Flags({ workers, given: '' }, cores);
  expect(atStart).toEqual(flags);
  expect(Boolean(optimizesLater)).toBe(workers * 2 > cores);
});

onLinux('the workers of a pool that fills the cores have one V8 thread each', async () => {
  expect(commandOf(await pidOf(openPool({ workers })))).toContain(' --v8-pool-size=1 ');
});

onLinux.each([
  [{ concurrency: 100 }, true],
  [{ concurrency: 99 }, false],
  [{ concurrency: 100, execArgv: ['--max-semi-space-size=2'] }, false],
  [{ concurrency: 100, env: { NODE_OPTIONS: '--max_semi_space_size=2' } }, false],
])('a worker with %j starts with a larger young generation: %s', async (options, larger) => {
  const command = commandOf(await pidOf(openPool({ workers, ...options })));
  expect(command.includes(' --min-semi-space-size=8 ')).toBe(larger);
});

onLinux.each([[{ execArgv: ['--v8-pool-size', '7'] }], [{ env: { NODE_OPTIONS: '--v8_pool_size=7' } }]])(
  "the user's setting wins: %j",
  async (options) => {
    expect(commandOf(await pidOf(openPool({ workers, ...options })))).not.toContain('--v8-pool-size=1');
  },
);

// The tag is a hash of V8's flags. V8 complains on stderr of a flag that it does not know.
const REPORTS_FLAGS = `import { cachedDataVersionTag } from 'node:v8';
  const atStart = cachedDataVersionTag();
  export default (spin) => {
    for (const since = process.cpuUsage(); process.cpuUsage(since).user < spin * 1000; );
    return cachedDataVersionTag() - atStart;
  };`;

test('in a batch, V8 optimizes later from the first job and for as long as jobs are heavy, and prints nothing', async () => {
  const worker = folder({ 'worker.js': REPORTS_FLAGS })('worker.js');
  const source = `const pool = new Pool(${JSON.stringify({ worker, workers })});
    const nextTag = async (spin, last) => {
      for (let tag; process.uptime() < 60; ) if ((tag = await pool.exec(spin, { key: 1 })) !== last) return tag;
    };
    const [heavy] = await Promise.all(Array.from({ length: ${workers * 4} }, () => pool.exec(5)));
    const tiny = await nextTag(0, heavy);
    console.log(heavy !== 0, tiny !== undefined, (await nextTag(50, tiny)) === heavy);`;
  expect(await script(source).ended).toMatchObject({ stdout: 'true true true\n', stderr: '' });
});

test.each([
  ['one job at a time', [], 1],
  ["a flag of the user's", ['--v8-pool-size=4'], workers * 4],
])('with %s, V8 keeps its thresholds', async (_, execArgv, width) => {
  const pool = openPool({ worker: folder({ 'worker.js': REPORTS_FLAGS })('worker.js'), workers, execArgv });
  const seen = [];
  while (seen.length < 16) seen.push(...(await Promise.all(Array.from({ length: width }, () => pool.exec(30)))));
  expect(new Set(seen)).toEqual(new Set([0]));
});

test("the boss's own setting wins, and is inherited", async () => {
  const source = `const pool = new Pool({ worker: acts, workers: ${workers} });
    console.log(await pool.exec('return process.execArgv.join()', { handler: 'evaluate' }));`;
  expect((await script(source, { flags: ['--v8-pool-size=1'] }).ended).stdout).toBe('--v8-pool-size=1\n');
});

test.each([1, 100])("with concurrency %i, a job's own children and threads get only the user's flags", async (n) => {
  const worker = folder({
    'child.js': 'process.send(process.execArgv);',
    'thread.js': `import { parentPort } from 'node:worker_threads'; parentPort.postMessage('ran');`,
    'worker.js': `import { fork } from 'node:child_process';
      import { once } from 'node:events';
      import { Worker } from 'node:worker_threads';
      const first = async (emitter) => (await once(emitter, 'message'))[0];
      const thread = (options) => first(new Worker(new URL('thread.js', import.meta.url), options));
      export default async () => [
        await first(fork(new URL('child.js', import.meta.url))),
        process.env.NODE_OPTIONS,
        await thread({ env: { A: '1' } }),
        await thread({ execArgv: process.execArgv }),
      ];`,
  })('worker.js');
  const { stdout } =
    await script(`const options = { workers: ${workers}, concurrency: ${n}, execArgv: ['--no-warnings'] };
    console.log(JSON.stringify(await new Pool({ worker: ${JSON.stringify(worker)}, ...options }).exec()));`).ended;
  expect(JSON.parse(stdout)).toEqual([['--no-warnings'], process.env.NODE_OPTIONS ?? null, 'ran', 'ran']);
});
