import { execFileSync } from 'node:child_process';
import { availableParallelism } from 'node:os';
import { expect, test } from 'vitest';
import { v8Flags } from '../../src/process/v8-flags.ts';
import { folder, openPool, script } from '../support/helpers.ts';

const workers = availableParallelism();
const commandOf = (pid) => execFileSync('ps', ['-ww', '-o', 'args=', '-p', pid], { encoding: 'utf8' });
const pidOf = async (pool) => (await pool.exec(0, { handler: 'whoami' })).pid;

test.each([
  [2, 2, ['--v8-pool-size=1']],
  [64, 2, ['--v8-pool-size=1']],
  [1, 2, ['--v8-pool-size=2']],
  [5, 16, ['--v8-pool-size=3']],
  [4, 16, []],
  [1, 64, []],
])('%i workers on %i cores get the flags %j', (workers, cores, flags) => {
  expect(v8Flags(workers, '', cores)).toEqual(flags);
});

test('the workers of a pool that fills the cores have one V8 thread each', async () => {
  expect(commandOf(await pidOf(openPool({ workers })))).toContain(' --v8-pool-size=1 ');
});

test.each([[{ execArgv: ['--v8-pool-size', '7'] }], [{ env: { NODE_OPTIONS: '--v8_pool_size=7' } }]])(
  "the user's setting wins: %j",
  async (options) => {
    expect(commandOf(await pidOf(openPool({ workers, ...options })))).not.toContain('--v8-pool-size=1');
  },
);

test("the boss's own setting wins, and is inherited", async () => {
  const source = `const pool = new Pool({ worker: acts, workers: ${workers} });
    console.log(await pool.exec('return process.execArgv.join()', { handler: 'evaluate' }));`;
  expect((await script(source, { flags: ['--v8-pool-size=1'] }).ended).stdout).toBe('--v8-pool-size=1\n');
});

test("a job's own children and threads get only the user's flags", async () => {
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
  const { stdout } = await script(`const options = { workers: ${workers}, execArgv: ['--no-warnings'] };
    console.log(JSON.stringify(await new Pool({ worker: ${JSON.stringify(worker)}, ...options }).exec()));`).ended;
  expect(JSON.parse(stdout)).toEqual([['--no-warnings'], process.env.NODE_OPTIONS ?? null, 'ran', 'ran']);
});
