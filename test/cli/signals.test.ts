import { writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { range, readLines, statuses, until } from '../support/helpers.ts';
import { allProcesses, childrenOf, isAlive, stateOf } from '../support/processes.ts';
import { ACTS, jsonLines, project, recordsOf } from '../support/run.ts';
import { oneIn, slow } from '../support/suites.ts';

const WAIT_FOR_GATE = 'echo {#} >> log; i=0; until [ -e gate ] || [ $((i += 1)) = 1200 ]; do sleep 0.05; done';

describe.each([
  ['a module', ACTS],
  ['a command', ['--json', '-c', WAIT_FOR_GATE]],
])('with %s', (_, flags) => {
  /** Six jobs on two workers, of which two are running. Stdin stays open. */
  async function begin(...more) {
    const { path, begin } = project();
    const run = begin([...flags, '--format', 'jsonl', '-j', '2', ...more], { input: null });
    run.child.stdin.write(jsonLines(range(6).map(() => ({ log: 'log', gate: 'gate' }))));
    await until(() => readLines(path('log')).length === 2);
    return {
      ...run,
      child: run.child,
      started: () => readLines(path('log')),
      open: () => writeFileSync(path('gate'), ''),
    };
  }

  oneIn(4).each([
    ['SIGTERM', 143],
    ['SIGINT', 130],
  ])('%s lets running jobs finish, and gives status %i', async (signal, status) => {
    const run = await begin();
    process.kill(-run.pid, signal);
    await run.printed('Finishing 2 running jobs');
    run.open();
    const { code, stdout, stderr } = await run.ended;
    expect([code, statuses(recordsOf(stdout)), run.started().length]).toEqual([status, ['done', 'done'], 2]);
    expect(stderr).toContain(`Stopped by ${signal}. With --journal`);
  });

  oneIn(5).each([
    ['a second INT', ['SIGINT', 'SIGINT'], [], 130],
    ['QUIT', ['SIGQUIT'], [], 131],
    ['the end of --shutdown-timeout', ['SIGTERM'], ['--shutdown-timeout', '100ms'], 143],
  ])('%s aborts the running jobs', async (_, [first, second], more, status) => {
    const run = await begin('--kill-timeout', '100ms', ...more);
    run.kill(first);
    if (second) await until(() => (run.kill(second), run.child.exitCode !== null));
    const { code, stdout } = await run.ended;
    expect(recordsOf(stdout).map(({ error }) => error.code)).toEqual(['ERR_JOB_ABORTED', 'ERR_JOB_ABORTED']);
    expect(code).toBe(status);
  });

  slow('USR1 prints the status, and HUP changes nothing without a terminal', async () => {
    const run = await begin();
    run.kill('SIGHUP');
    run.kill('SIGUSR1');
    await run.printed(/0 done {2}0 failed.*\n +1 {2}#\d.*gate.*\n +2 {2}#\d/);
    run.open();
    run.child.stdin.end();
    const { code, stdout } = await run.ended;
    expect([code, recordsOf(stdout).length]).toEqual([0, 6]);
  });

  slow('TSTP suspends the jobs too, and that time does not count against --timeout', async () => {
    const run = await begin('--timeout', '4s');
    const workers = childrenOf(run.pid).filter(({ text }) => !text.includes('reaper'));
    run.kill('SIGTSTP');
    await until(() => [run, ...workers].every(({ pid }) => stateOf(pid) === 'T'));
    await sleep(4200);
    run.kill('SIGCONT');
    await until(() => workers.every(({ pid }) => stateOf(pid) !== 'T'));
    run.open();
    run.child.stdin.end();
    const { code, stdout } = await run.ended;
    expect([code, workers.length, recordsOf(stdout).length]).toEqual([0, 2, 6]);
  });

  slow('SIGKILL of the boss leaves no process', async () => {
    const run = await begin();
    const children = childrenOf(run.pid);
    const family = [...children, ...allProcesses().filter(({ parent }) => children.some(({ pid }) => pid === parent))];
    run.kill('SIGKILL');
    await until(() => !family.some(({ pid }) => isAlive(pid)), 10_000);
    expect(family.length).toBeGreaterThanOrEqual(3);
  });
});

test('a forced stop does not wait for a reader that never reads', async () => {
  const { path, begin } = project();
  const run = begin([...ACTS, '--format', 'jsonl'], { input: jsonLines([{ log: 'log', value: 'x'.repeat(5e6) }]) });
  run.child.stdout.pause();
  await until(() => readLines(path('log')).length === 1 && run.child.stdout.readableLength > 0);
  run.kill('SIGQUIT');
  expect(await run.exited).toBe(131);
});
