import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import {
  count,
  folder,
  linesOf,
  node,
  ROOT,
  openPool,
  range,
  readLines,
  runAll,
  script,
  start,
  started,
  until,
  warnings,
} from '../support/helpers.ts';
import { childrenOf, isAlive } from '../support/processes.ts';
import { oneIn, slow } from '../support/suites.ts';

/** A boss with 2 workers and 10 jobs that wait for a gate. Resolves once two of them are running. */
async function gatedRun({
  options = '',
  use = 'for (const job of jobs) pool.addJob(job); await pool.run();',
  extra = '',
} = {}) {
  const path = folder();
  const run = script(`${extra}
    const jobs = Array.from({ length: 10 }, () => ({ report: true, gate: ${JSON.stringify(path('gate'))}, noteAbort: ${JSON.stringify(path('aborts'))} }));
    const pool = new Pool({ worker: acts, workers: 2, workerData: { log: ${JSON.stringify(path('log'))} }, ${options}
      onProgress: (_, { pid }) => console.log('running', pid), onResult: ({ status }) => console.log('result', status) });
    try { ${use} console.log('completed'); } catch (error) {
      console.log(JSON.stringify({ name: error.name, code: error.code, signal: error.signal, results: error.results?.map((r) => r.error?.code ?? r.status) }));
    }`);
  await run.printed('running', 2);
  const pids = [...run.stdout.matchAll(/running (\d+)/g)].map(([, pid]) => Number(pid));
  const error = async () => JSON.parse(linesOf((await run.ended).stdout).find((line) => line.startsWith('{')));
  return {
    run,
    pids,
    path,
    error,
    open: () => writeFileSync(path('gate'), ''),
    stopped: () => run.printed('result skipped', 8),
  };
}

const twoThenSkipped = (first) => [first, first, ...range(8).map(() => 'skipped')];

describe.each(['SIGINT', 'SIGTERM'])('%s', (signal) => {
  test('to the boss and every worker lets running jobs finish and tear down, and starts nothing', async () => {
    const { run, pids, path, error, open, stopped } = await gatedRun();
    for (const pid of [-run.pid, ...pids]) process.kill(pid, signal);
    await stopped();
    open();
    expect(await error()).toEqual({
      name: 'InterruptedError',
      code: 'ERR_INTERRUPTED',
      signal,
      results: twoThenSkipped('done'),
    });
    expect(readLines(path('log')).map((line) => line.split(' ')[0])).toEqual([
      'setup',
      'setup',
      'teardown',
      'teardown',
    ]);
    expect(readLines(path('aborts'))).toEqual([]);
  });

  slow('ends a map() loop with the error, after the records of the running jobs', async () => {
    const { run, error, open, stopped } = await gatedRun({
      use: 'for await (const { status } of pool.map(jobs)) console.log("yielded", status);',
    });
    run.kill(signal);
    await stopped();
    open();
    expect(await error()).toEqual({ name: 'InterruptedError', code: 'ERR_INTERRUPTED', signal });
    expect(run.stdout.match(/yielded \w+/g)).toEqual(['yielded done', 'yielded done']);
  });

  test('straight to a worker lets it finish its job and retire', async () => {
    const gate = folder()('gate');
    const pool = openPool({ workers: 1 });
    const exits = [];
    pool.on('workerExit', (exit) => exits.push(exit));
    const job = await started(pool, { gate, value: 'finished' });
    process.kill(job.pid, signal);
    await until(() => pool.workers[0].state === 'retiring');
    const next = pool.exec(0, { handler: 'whoami' });
    writeFileSync(gate, '');
    expect(await job.outcome).toBe('finished');
    expect((await next).pid).not.toBe(job.pid);
    expect(exits).toEqual([{ pid: job.pid, slot: 1, exitCode: 0, signal: null, reason: 'signal' }]);
  });
});

test('two INTs 5 ms apart are one graceful stop, and a repeated TERM changes nothing', async () => {
  const { run, error, open, stopped } = await gatedRun();
  run.kill('SIGINT');
  await sleep(5);
  run.kill('SIGINT');
  await stopped();
  await sleep(400);
  run.kill('SIGTERM');
  await sleep(50);
  open();
  expect((await error()).results).toEqual(twoThenSkipped('done'));
});

slow('a second INT, later on, aborts the running jobs', async () => {
  const { run, path, error, stopped } = await gatedRun();
  run.kill('SIGINT');
  await stopped();
  await sleep(1000);
  run.kill('SIGINT');
  expect((await error()).results).toEqual(twoThenSkipped('ERR_JOB_ABORTED'));
  expect(readLines(path('aborts'))).toEqual(['AbortError', 'AbortError']);
});

slow('the end of shutdownTimeout aborts the running jobs', async () => {
  const { run, error } = await gatedRun({ options: 'shutdownTimeout: 200,' });
  run.kill('SIGTERM');
  expect((await error()).results).toEqual(twoThenSkipped('ERR_JOB_ABORTED'));
});

slow("the host's own slow TERM listener finishes", async () => {
  const { run, open, stopped } = await gatedRun({
    extra: `process.on('SIGTERM', () => setTimeout(() => console.log('host finished'), 1500));`,
  });
  run.kill('SIGTERM');
  await stopped();
  open();
  expect(await run.ended).toMatchObject({ code: 0, stdout: expect.stringContaining('host finished') });
});

oneIn(2).each([
  ['signals: false', { options: 'signals: false,' }],
  ['exec() alone', { use: 'await Promise.all(jobs.map((job) => pool.exec(job)));' }],
])('with %s, TERM ends the boss as usual', async (_, settings) => {
  const { run } = await gatedRun(settings);
  run.kill('SIGTERM');
  expect((await run.ended).signal).toBe('SIGTERM');
});

slow('fifty pools at once leave no listener and print no warning', async () => {
  const seen = warnings();
  const listeners = () => ['SIGTERM', 'SIGINT', 'beforeExit', 'exit'].map((event) => process.listenerCount(event));
  const before = listeners();
  const pools = range(50).map((n) => openPool({ workers: n < 12 ? 1 : 0 }));
  const runs = pools.map((pool) => runAll(pool, [{}]));
  expect(listeners().slice(0, 2)).toEqual(before.slice(0, 2).map((n) => n + 1));
  await Promise.all(runs);
  await Promise.all(pools.map((pool) => pool.close()));
  expect([listeners(), seen]).toEqual([before, []]);
});

describe('no process outlives the boss', () => {
  async function busyBoss() {
    const noteAbort = folder()('aborts');
    const run =
      script(`const pool = new Pool({ worker: acts, workers: 3, onProgress: (value, { pid }) => console.log('running', pid, value.child) });
      await pool.ready();
      pool.exec({ report: true, subprocess: true, spin: 60000 });
      pool.exec({ report: true, subprocess: true, sleep: 60000, noteAbort: ${JSON.stringify(noteAbort)} });
      await pool.exec('setInterval(() => console.error(), 30000)', { handler: 'evaluate' });
      process.on('SIGUSR2', () => process.exit());
      console.log('idle');`);
    await Promise.all([run.printed('running', 2), run.printed('idle')]);
    const pids = [...childrenOf(run.pid).map(({ pid }) => pid), ...run.stdout.match(/\d+/g).map(Number)];
    return { run, pids: [...new Set(pids)], noteAbort };
  }

  oneIn(3).each(['SIGKILL', 'SIGHUP', 'SIGUSR2'])('by two seconds after %s, with no stack trace', async (signal) => {
    const { run, pids, noteAbort } = await busyBoss();
    expect(pids).toHaveLength(6);
    process.kill(-run.pid, signal);
    await run.exited;
    await until(() => !pids.some(isAlive), 2000);
    expect((await run.ended).stderr).toBe('');
    expect(readLines(noteAbort)).toEqual(['AbortError']);
  });

  slow('if the reaper was killed first', async () => {
    const { run, pids } = await busyBoss();
    const reaper = () => childrenOf(run.pid).find(({ text }) => text.includes('reaper'))?.pid;
    const first = reaper();
    process.kill(first, 'SIGKILL');
    await until(() => reaper() && reaper() !== first);
    // A signal that the boss handles, so that it has finished telling the new reaper.
    run.kill('SIGUSR2');
    await run.exited;
    await until(() => !pids.some(isAlive), 2000);
    expect(count(pids.map(isAlive), true)).toBe(0);
  });

  oneIn(2).each(['/bin/sh', '/no/shell'])(
    'the reaper for %s kills only the groups that it still watches',
    async (shell) => {
      const [watched, forgotten, again] = range(3).map(() => start('sleep', ['60']));
      const source = `import { Reaper } from ${JSON.stringify(join(ROOT, 'src/os/posix/reaper.ts'))};
      const reaper = new Reaper(${JSON.stringify(shell)});
      reaper.start();
      reaper.watch(${forgotten.pid}); reaper.watch(${watched.pid}); reaper.watch(${again.pid}); reaper.forget(${again.pid});
      // Enough removals for the shell to prune its list.
      for (let i = 0; i < 210; i++) { reaper.watchPath('/no/such/file')(); await new Promise(setImmediate); }
      reaper.watch(${again.pid}); reaper.forget(${forgotten.pid});`;
      node(['--import', 'tsx', '--input-type=module', '-e', source], { cwd: ROOT });
      for (const { ended } of [watched, again]) expect((await ended).signal).toBe('SIGKILL');
      expect(isAlive(forgotten.pid)).toBe(true);
    },
  );
});
