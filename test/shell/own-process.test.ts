// A command behaves as a process of its own: its pid, its death by a signal, and the options that it inherits.
import { readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { linesOf } from '../support/helpers.ts';
import { project, recordsOf, runCommand } from '../support/run.ts';
import { slow, withPrograms } from '../support/suites.ts';

const BASH = ['--shell', 'bash', '-j1'];
const withBash = withPrograms('bash');
/** Prints the pid of the process that it replaces. */
const REAL_PID = 'exec sh pid.sh';
const FILES = { 'pid.sh': 'echo $$', 'lib.sh': 'echo $$' };

/** Each of two jobs has printed what it takes for its pid, and then its real one. */
async function expectOwnPids(args, { files = {}, env = {}, input = 'a\nb\n' } = {}) {
  const { code, stdout, stderr } = await project({ ...FILES, ...files }).run(['-q', '-j1', ...args], { input, env });
  const [, first, , second] = linesOf(stdout);
  expect([code, stderr, linesOf(stdout)]).toEqual([0, '', [first, first, second, second]]);
  expect(first).not.toBe(second);
}

describe.each(['dash', 'bash', 'zsh', 'busybox'])('under %s', (shell) => {
  const withShell = shell === 'dash' ? test : withPrograms(shell);
  const flags = ['--shell', shell, '-j1'];

  withShell('each job has its own `$$` in a template', async () => {
    const { path, run } = project();
    await run([...flags, '-c', 'echo {} > part.$$', ':::', 'a', 'b', 'c']);
    expect(readdirSync(path()).filter((name) => name.startsWith('part.'))).toHaveLength(3);
  });

  withShell('`$$` is the real pid in every spelling', async () => {
    const spellings = [
      'echo $$',
      'echo ${$}',
      'echo $(($$))',
      '(echo "$(echo $$)")',
      'd=$; eval "echo $d$d"',
      '. ./lib.sh',
      'if true; then X="a b" \\. ./lib.sh; fi',
      'true && 2>/dev/null . ./lib.sh',
      '(trap "$ACTION" EXIT; :)',
    ];
    const input = spellings.map((line) => `${line}; ${REAL_PID}\n`).join('');
    const { stdout } = await project(FILES).run([...flags, '--commands', '--json'], {
      input,
      env: { ACTION: 'echo $$' },
    });
    const pids = recordsOf(stdout).map(({ value }) => linesOf(value.stdout));
    expect(pids).toEqual(spellings.map((_, i) => [pids[i][1], pids[i][1]]));
  });

  withShell('`kill $$` ends the job alone, and the error names the signal', async () => {
    const { stdout } = await runCommand('kill -s {} $$; echo alive', ['TERM', 'KILL', '0'], [...flags, '--json']);
    expect(recordsOf(stdout).map(({ error, value }) => [error?.message, value.exitCode, value.stdout])).toEqual([
      ['The command exited with status 143, which usually means that SIGTERM ended it.', 143, ''],
      ['The command exited with status 137, which usually means that SIGKILL ended it.', 137, ''],
      [undefined, 0, 'alive\n'],
    ]);
  });

  withShell('a command with `$$` gets long values, odd variables and its exit trap', async () => {
    const value = `it's $(no) ${'x'.repeat(200_000)}`;
    const command = `trap 'echo end' EXIT; : $$; printf '%s\\n' {}; printenv a.b; cat; (exit 3)`;
    const { stdout } = await runCommand(command, [value], [...flags, '--json'], { env: { 'a.b': 'odd' } });
    expect(recordsOf(stdout)[0].value).toEqual({ stdout: `${value}\nodd\nend\n`, stderr: '', exitCode: 3 });
  });

  withShell('input that a command with `$$` leaves unread is not run', async () => {
    const lines = ['echo one', 'echo two'];
    const { stdout } = await runCommand('read -r line; echo "$line"; : $$', lines, [...flags, '--chunk', '2']);
    expect(stdout).toBe('echo one\n');
  });

  withShell('`$PPID` is the boss', async () => {
    const both = shell === 'dash' || shell === 'busybox' ? ['echo $PPID; : $$'] : [];
    const lines = ['echo $PPID', 'eval :; echo $PPID', ...both];
    const run = project().begin([...flags, '--commands'], { input: lines.join('\n') });
    expect(linesOf((await run.ended).stdout).map(Number)).toEqual(lines.map(() => run.pid));
  });
});

test("`$$` is the job's own in a here-document and in a value that is evaluated", async () => {
  await expectOwnPids(['-c', `: {}; cat <<END\n$$\nEND\n${REAL_PID}`]);
  await expectOwnPids(['-c', `eval {}; ${REAL_PID}`], { input: 'echo $$\n. ./lib.sh\n' });
});

withBash.each([
  ['a template', ['-c', 'outer {}']],
  ['words', ['--', 'outer', '{}']],
  ['a variable', ['-c', '$CALL {}']],
])("`$$` is the job's own in an exported function that is called through %s", (_, args) => {
  const env = { 'BASH_FUNC_outer%%': `() { inner; ${REAL_PID}\n}`, 'BASH_FUNC_inner%%': '() { echo $$\n}' };
  return expectOwnPids(['--shell', 'bash', ...args], { env: { ...env, CALL: 'outer' } });
});

withBash("`$$` is the job's own in $BASH_ENV", () =>
  expectOwnPids(['--shell', 'bash', '-c', `: {}; echo $mine; ${REAL_PID}`], {
    files: { 'env.sh': 'mine=$$' },
    env: { BASH_ENV: './env.sh' },
  }),
);

withBash('commands that cannot read `$$` start no new shell', async () => {
  const lines = ['find . -name x', 'cp "lib.sh" . 2>/dev/null', ': source/a eval.txt $1 $!', 'other', ': $$'];
  const { path, run } = project({ ...FILES, 'env.sh': '# no trap\n: > "started.$BASHPID"' });
  const env = { BASH_ENV: './env.sh', 'BASH_FUNC_other%%': '() { :\n}', 'BASH_FUNC_unused%%': '() { echo $$\n}' };
  const input = lines.map((line) => `${line}; [ -e "started.$BASHPID" ] && echo new || echo sub\n`).join('');
  const { stdout } = await run([...BASH, '--commands'], { input, env, cwd: path() });
  expect(linesOf(stdout)).toEqual(['sub', 'sub', 'sub', 'sub', 'new']);
});

withBash('a command with `$$` waits for its process substitutions', async () => {
  const { stdout } = await runCommand(': $$; echo {} > >(sleep 0.1; cat)', ['a', 'b'], BASH);
  expect(stdout).toBe('a\nb\n');
});

slow('the error of a command in words names the signal, and none for another status', async () => {
  const args = ['--json', '-k', '--', 'sh', '-c', '{}', ':::', 'ulimit -c 0; kill -s SEGV $$', 'exit 128', 'exit 255'];
  expect(recordsOf((await project().run(args)).stdout).map(({ error }) => error.message)).toEqual([
    'The command exited with status 139, which usually means that SIGSEGV ended it.',
    'The command exited with status 128.',
    'The command exited with status 255.',
  ]);
});

describe('inherited options', () => {
  const outcomes = async (command, env, startup = '') => {
    const args = [...BASH, '--json', '-c', command, ':::', '0', '3', '0'];
    const { stdout } = await project({ 'env.sh': startup }).run(args, { env });
    return recordsOf(stdout).map(({ value }) => [value.exitCode, value.stdout + value.stderr]);
  };
  const ON = [0, 'on\n'];

  withBash.each([
    [{ SHELLOPTS: 'errexit:nounset:noclobber:onecmd' }, '', ''],
    [{ SHELLOPTS: 'errexit' }, '', ': $$; '],
    [{ BASH_ENV: './env.sh' }, "set -euo pipefail; IFS=$'\\n\\t'", ''],
  ])('errexit from %j %s ends only the command %s', async (env, startup, start) => {
    expect(await outcomes(`${start}(exit {}); echo on`, env, startup)).toEqual([ON, [3, ''], ON]);
  });

  withBash('the traps of $BASH_ENV run for each command', async () => {
    const startup = "set -eE; trap 'echo failed; exit 9' ERR; trap 'echo end' EXIT";
    expect(await outcomes('[ {} = 0 ]', { BASH_ENV: './env.sh' }, startup)).toEqual([
      [0, 'end\n'],
      [9, 'failed\nend\n'],
      [0, 'end\n'],
    ]);
  });

  withBash.each(['', ' # $$'])('xtrace shows only the command%s', async (end) => {
    expect(await outcomes(`: {}${end}`, { SHELLOPTS: 'xtrace' })).toEqual(
      [0, 3, 0].map((value) => [0, expect.stringMatching(`^\\++ : ${value}\\n$`)]),
    );
  });

  withBash("allexport exports only the command's variables", async () => {
    const [first] = await outcomes(`mine={}; env | grep -e ^mine= -e ^_bosswork`, { SHELLOPTS: 'allexport' });
    expect(first).toEqual([0, 'mine=0\n']);
  });
});
