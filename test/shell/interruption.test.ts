// TERM or INT to the commands, their shells and the boss, as systemd, Slurm and a shutdown send it.
import { writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { readLines, until } from '../support/helpers.ts';
import { stateOf } from '../support/processes.ts';
import { queue, withRedis } from '../support/queues.ts';
import { project, recordsOf } from '../support/run.ts';
import { slow, withPrograms } from '../support/suites.ts';

/** Prints half of its output, and the rest once there is a file `gate`. It gives up after a minute. */
const TOOL = `[ "$2" = dies ] || trap 'exit 0' TERM INT
echo half; echo "$1 $$ $(sh shell.sh)" >> log
i=0; until [ -e gate ] || [ $((i += 1)) = 3000 ]; do sleep 0.02; done; echo whole`;
/** `shell.sh` prints the pid of the persistent shell, which leads the process group. */
const FILES = { 'tool.sh': TOOL, 'shell.sh': 'echo $(ps -o pgid= -p $$)' };
const tool = (onSignal = 'exits') => `sh tool.sh {} ${onSignal}`;

const starts = (path) => readLines(path('log')).map((line) => line.split(' '));
const jobsStarted = (path) => starts(path).map(([job]) => job);
const outcomes = ({ stdout }) => recordsOf(stdout).map(({ error, value }) => error?.code ?? value.stdout);
const openGate = (path) => writeFileSync(path('gate'), '');

async function running(path, nth = 1) {
  const [, command, shell] = (await until(() => starts(path)[nth - 1])).map(Number);
  return { command, shell };
}

function batch(shell, command = tool(), flags = []) {
  const own = project(FILES);
  const args = ['--shell', shell, '-c', command, '-j1', '-k', '--json', '--journal', 'j', ...flags, ':::', 'a', 'b'];
  return { path: own.path, begin: () => own.begin(args), resume: () => own.run(['--skip-failed', ...args]) };
}

/** Each sends the signal to a running command, its shell and the boss. */
const ORDERS = {
  async 'boss, shell, command'(run, { shell, command }, signal) {
    run.kill(signal);
    await run.printed(/Finishing|stopping/);
    for (const pid of [shell, command]) process.kill(pid, signal);
  },
  'boss, command, shell': (run, pids, signal) => inTurn(run, [run.pid, pids.command, pids.shell], pids, signal, true),
  'shell, command, boss': (run, pids, signal) => inTurn(run, [pids.shell, pids.command, run.pid], pids, signal),
  'command, shell, boss': (run, pids, signal) => inTurn(run, [pids.command, pids.shell, run.pid], pids, signal),
};

/** The command is gone before the next signal. The boss stands still meanwhile, so that a slow test does not matter. */
async function inTurn(run, order, { command }, signal, bossIsFirst = false) {
  if (bossIsFirst) {
    process.kill(order.shift(), signal);
    await run.printed(/Finishing|stopping/);
  }
  run.kill('SIGSTOP');
  await until(() => stateOf(run.pid) === 'T');
  for (const pid of order) {
    process.kill(pid, signal);
    if (pid === command) await until(() => stateOf(command) === '');
  }
  run.kill('SIGCONT');
}

describe.each(['dash', 'bash', 'zsh', 'busybox'])('under %s', (shell) => {
  const withShell = shell === 'dash' ? test : withPrograms(shell);

  withShell.each([
    ...Object.keys(ORDERS).map((order) => ['SIGTERM', order, 'exits']),
    ['SIGTERM', 'command, shell, boss', 'dies'],
    ['SIGINT', 'shell, command, boss', 'exits'],
  ])('%s to %s interrupts a command that %s, and a resume runs it again', async (signal, order, onSignal) => {
    const { path, begin, resume } = batch(shell, tool(onSignal), ['--retries', '3', '--retry-delay', '0']);
    const run = begin();
    await ORDERS[order](run, await running(path), signal);
    const first = await run.ended;
    expect([first.code, outcomes(first), jobsStarted(path)]).toEqual([
      signal === 'SIGINT' ? 130 : 143,
      ['ERR_JOB_ABORTED'],
      ['a'],
    ]);
    expect(first.stderr).toContain(`interrupted: its shell got ${signal}`);
    openGate(path);
    const second = await resume();
    expect([second.code, outcomes(second)]).toEqual([0, ['half\nwhole\n', 'half\nwhole\n']]);
  });

  withShell('a TERM to the boss alone lets the running command finish and count', async () => {
    const { path, begin, resume } = batch(shell);
    const run = begin();
    await running(path);
    run.kill('SIGTERM');
    await run.printed('Finishing');
    openGate(path);
    expect(outcomes(await run.ended)).toEqual(['half\nwhole\n']);
    expect([(await resume()).code, jobsStarted(path)]).toEqual([0, ['a', 'b']]);
  });

  withShell.each([
    [0, 1, ['a', 'b'], 'ERR_JOB_ABORTED'],
    [1, 0, ['a', 'a', 'b'], 'half\nwhole\n'],
  ])('a TERM to one shell alone costs an attempt and that shell, with %i retries', async (retries, code, jobs, a) => {
    const { path, begin } = batch(shell, tool(), ['--retries', String(retries), '--retry-delay', '0']);
    const run = begin();
    const pids = await running(path);
    process.kill(pids.shell, 'SIGTERM');
    openGate(path);
    const result = await run.ended;
    expect([result.code, outcomes(result), jobsStarted(path).sort()]).toEqual([code, [a, 'half\nwhole\n'], jobs]);
    expect(starts(path).filter(([, , pid]) => Number(pid) === pids.shell)).toHaveLength(1);
  });

  withShell('a shell that has had a TERM while it was idle leaves the next job to another', async () => {
    const { begin } = project(FILES);
    const run = begin(['--shell', shell, '-c', 'echo $(sh shell.sh) {}', '-j1', '--timeout', '30s'], { input: null });
    run.child.stdin.write('a\n');
    await run.printed(' a\n');
    const first = parseInt(run.stdout);
    process.kill(first, 'SIGTERM');
    run.child.stdin.end('b\n');
    const { code, stdout } = await run.ended;
    expect([code, stdout]).toEqual([0, expect.stringMatching(`^${first} a\\n(?!${first} )\\d+ b\\n$`)]);
  });

  withShell("the boss's own TERM, at a timeout or for leftovers, interrupts nothing", async () => {
    const command = `case {} in slow) ${tool()};; leaves) sleep 60 & ;; esac; sh shell.sh`;
    const args = ['--shell', shell, '-c', command, '-j1', '-k', '--json', '--journal', 'j', '--timeout', '2s'];
    const [slow, ...others] = outcomes(await project(FILES).run([...args, ':::', 'slow', 'x', 'leaves', 'y', 'z']));
    expect([slow, others]).toEqual(['ERR_JOB_TIMEOUT', Array(4).fill(others[0])]);
    expect(others[0]).toMatch(/^\d+\n$/);
  });

  withPrograms(shell, 'redis-server').each(Object.keys(ORDERS))(
    'a node gives the job back, with its attempt, after a TERM to %s',
    async (order) => {
      const { path, command, nodeProcess } = await queue({ files: FILES });
      const node = await nodeProcess('--shell', shell, '-c', tool());
      const submitter = command(['run', '--json', ':::', 'a']);
      await ORDERS[order](node, await running(path), 'SIGTERM');
      expect([(await node.ended).code, jobsStarted(path)]).toEqual([1, ['a']]);
      openGate(path);
      const next = await nodeProcess('--shell', shell, '-c', tool());
      const { code, stdout } = await submitter.ended;
      expect([code, recordsOf(stdout)]).toMatchObject([0, [{ attempts: 1, value: { stdout: 'half\nwhole\n' } }]]);
      next.kill('SIGTERM');
      expect((await next.ended).code).toBe(0);
    },
  );
});

withRedis('a node that goes on reports the command of a signalled shell as interrupted', async () => {
  const { path, command, nodeProcess } = await queue({ files: FILES });
  const node = await nodeProcess('-c', tool());
  const args = ['run', '--json', '--journal', 'j', '--skip-failed', ':::', 'a'];
  const submitter = command(args);
  process.kill(-(await running(path)).shell, 'SIGTERM');
  expect(outcomes(await submitter.ended)).toEqual(['ERR_JOB_ABORTED']);
  openGate(path);
  expect(outcomes(await command(args).ended)).toEqual(['half\nwhole\n']);
  node.kill('SIGTERM');
  expect((await node.ended).code).toBe(0);
});

withPrograms('bash')('a TERM while only a process substitution still runs interrupts the command', async () => {
  const { path, begin } = project(FILES);
  const started = begin(['--shell', 'bash', '-c', `echo $BASHPID > own; : >(${tool()})`, '--json', ':::', 'a']);
  const { shell } = await running(path);
  await until(() => stateOf(Number(readLines(path('own'))[0])) === '');
  process.kill(-shell, 'SIGTERM');
  expect(outcomes(await started.ended)).toEqual(['ERR_JOB_ABORTED']);
});

test('a command that ends its own processes with `kill 0` is done, unless the boss is signalled too', async () => {
  const { path, begin, resume } = batch('dash', `trap 'exit 0' TERM; trap 'kill 0' EXIT; ${tool()}`);
  const run = begin();
  await ORDERS['shell, command, boss'](run, await running(path), 'SIGTERM');
  expect(outcomes(await run.ended)).toEqual(['ERR_JOB_ABORTED']);
  openGate(path);
  expect(outcomes(await resume())).toEqual(['half\nwhole\n', 'half\nwhole\n']);
});

withPrograms('setsid')('a script that runs `kill 0` fails with advice that works', async () => {
  const { run } = project({ 'own.sh': "trap '' TERM; kill 0; echo whole" });
  const args = (command) => ['-c', command, '--json', '--retries', '1', '--retry-delay', '0', ':::', 'a'];
  expect(recordsOf((await run(args('sh own.sh'))).stdout)).toMatchObject([
    { attempts: 2, error: { code: 'ERR_JOB_ABORTED', message: expect.stringContaining('`setsid -w`') } },
  ]);
  expect(outcomes(await run(args('setsid -w sh own.sh')))).toEqual(['whole\n']);
});

slow('the wait for a signal does not count toward the timeout', async () => {
  // The status of a command that TERM has ended makes the boss wait for longer than this timeout.
  const args = ['-c', 'exit {}', '--json', '--journal', 'j', '--timeout', '240ms', ':::', '143'];
  expect(outcomes(await project().run(args))).toEqual(['ERR_COMMAND_FAILED']);
});
