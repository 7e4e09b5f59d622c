import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { range, until } from '../support/helpers.ts';
import { isAlive } from '../support/processes.ts';
import { project, recordsOf, runCommand } from '../support/run.ts';
import { oneIn, slow, withPrograms } from '../support/suites.ts';

const BASH = ['--shell', 'bash'];
/** Elsewhere, leftovers are counted only if the command has an `&`, or they hold the output open. */
const onLinux = process.platform === 'linux';
const SLOW = '>(sleep 0.3; cat > f)';

oneIn(6).each([
  `echo {} > ${SLOW}`,
  `echo {} | tee ${SLOW} | cat`,
  `(echo {} | (tee ${SLOW}))`,
  `x=$(echo {} | tee >(exec >&- 2>&-; sleep 0.3; cat > f))`,
  `f() { tee ${SLOW}; }; echo {} | f; exit 0`,
  `exec > ${SLOW} 2>&1; echo {}`,
  `echo {} > >(sleep 0.2; cat > ${SLOW})`,
  `echo {} | tee >(cat > /dev/null) ${SLOW} >(cat > /dev/null)`,
  `echo {} > >(exec sh -c 'sleep 0.3; cat > f')`,
  `: <(sleep 0.3; echo {} > f)`,
])('bash waits for the process substitution in %j', async (command) => {
  const { path, run } = project();
  const { code, stderr } = await run([...BASH, '-q', '-c', command], { input: 'x\n' });
  expect([code, stderr, readFileSync(path('f'), 'utf8')]).toEqual([0, '', 'x\n']);
});

withPrograms('zsh').each([
  `echo {} > ${SLOW}`,
  `/bin/echo {} 2> ${SLOW} >&2`,
  `echo {} | tee ${SLOW} | cat`,
  `exec > ${SLOW} 2>&1; echo {}`,
  `read -r x < <(echo {}); echo $x > ${SLOW}`,
])('zsh runs and waits for the process substitution in %j', async (command) => {
  const { path, run } = project();
  const { code, stderr } = await run(['--shell', 'zsh', '-q', '-c', command], { input: 'x\n' });
  expect([code, stderr, readFileSync(path('f'), 'utf8')]).toEqual([0, '', 'x\n']);
});

test('what a process substitution prints belongs to its job, and statuses stay as they are', async () => {
  const command = 'false; echo <(:) $? | cut -d" " -f2; seq 50000 > >(sleep 0.1; cat); exit {}';
  const { stdout } = await runCommand(command, [0, 0, 3], [...BASH, '--json', '-j', '1']);
  const output = `1\n${range(50_000, 1).join('\n')}\n`;
  const outcomes = recordsOf(stdout).map(({ value }) => [value.stdout === output, value.exitCode]);
  expect(outcomes).toEqual([0, 0, 3].map((status) => [true, status]));
});

slow('a timeout ends the wait for a process substitution', async () => {
  const { stdout } = await runCommand(
    ': <(sleep {}); echo $!',
    [60, 0],
    [...BASH, '--json', '-j', '1', '--timeout', '1s'],
  );
  const [slow, next] = recordsOf(stdout);
  expect([slow.error.code, next.status]).toEqual(['ERR_JOB_TIMEOUT', 'done']);
  await until(() => !isAlive(Number(slow.value.stdout)));
});

oneIn(2).each(['', 'trap "" TERM;'])('a background process that feeds a substitution is ended: %j', async (trap) => {
  const command = `exec 4> >(cat; echo end); ${trap} sleep {} >&4 &`;
  const { code, stdout, stderr } = await runCommand(command, [60], BASH);
  expect([code, stdout, stderr]).toEqual([0, 'end\n', expect.stringContaining('1 job left processes')]);
});

for (const flags of [[], BASH]) {
  test.each([
    'sleep 30 &',
    'sleep 30 >/dev/null 2>&1 &',
    "sh -c 'sleep 30 &' >/dev/null 2>&1",
    'trap "" TERM; sleep 30 >/dev/null 2>&1 &',
    ...(onLinux
      ? [`"${process.execPath}" -e 'child_process.spawn("sleep", ["30"], { stdio: "ignore" }).unref()'`]
      : []),
  ])(`the summary counts the jobs that leave %j behind ${flags.join(' ')}`, async (leave) => {
    const { code, stderr } = await runCommand(
      `[ {} = leave ] || exit 0; ${leave}`,
      ['a', 'leave', 'b', 'leave', 'c'],
      [...flags, '-j', '1'],
    );
    expect(code).toBe(0);
    expect(stderr).toMatch(/^5 done.*\n2 jobs left processes running, which were killed \(jobs 2, 4\)\..*`wait`/);
  });

  test.each(['sleep 0.01 & wait', 'echo a | cat | cat', 'yes | head -n 1'])(
    `%j leaves nothing ${flags.join(' ')}`,
    async (command) => {
      expect(await runCommand(`: {}; ${command}`, range(100), [...flags, '-j', '4'])).toMatchObject({
        code: 0,
        stderr: '',
      });
    },
  );
}

slow('each job is counted once, among other workers and over retries', async () => {
  const flags = ['-j', '4', '--retries', '1', '--retry-delay', '1ms', '--log-format', 'json'];
  const { stderr } = await runCommand('[ $(({} % 4)) != 0 ] || { sleep 30 & exit 1; }', range(40), flags);
  expect(recordsOf(stderr).at(-1)).toMatchObject({ msg: 'run ended', jobsWithLeftovers: 10 });
});
