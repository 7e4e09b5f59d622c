import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { count, folder, linesOf, range, readLines, until } from '../support/helpers.ts';
import { childrenOf, isAlive } from '../support/processes.ts';
import { project, recordsOf, runCommand } from '../support/run.ts';
import { slow } from '../support/suites.ts';

const outputs = ({ stdout }) => recordsOf(stdout).map(({ value }) => value.stdout);

test('nothing that a command does reaches the next one on its shell', async () => {
  const mischief = [
    'cd /; X=1; export Y=1; umask 777; alias echo=no; set -e; echo() { :; }',
    'exit 3',
    'if then (',
    "echo 'unclosed",
    'exec >/dev/null 2>&1 </dev/zero',
    'trap "" TERM; ulimit -n 5',
    '(sleep 0.1; echo late) &',
    '(trap "" TERM; sleep 0.5; echo late) & sleep 0.05',
    'echo 0 >&3',
    'cat',
    'kill -s KILL $$',
    'kill -s KILL 0',
    'kill 0',
  ];
  const probe = 'sleep 0.15; echo "$PWD $X$Y $(umask) $(ulimit -n) $# $?"';
  const result = await runCommand(
    'eval {}',
    [probe, ...mischief.flatMap((line) => [line, probe])],
    ['-j', '1', '--json'],
  );
  const probes = recordsOf(result.stdout).filter(({ data }) => data === probe);
  expect(probes).toHaveLength(mischief.length + 1);
  expect(probes[0].value).toMatchObject({ stdout: expect.stringMatching(/^\/.* 0\d+ \d+ 0 0\n$/), exitCode: 0 });
  for (const { value } of probes) expect(value).toEqual(probes[0].value);
});

test('stdout and stderr are printed whole, byte for byte, and never mixed', async () => {
  const command = "for i in 1 2 3; do printf {}; printf {} >&2; sleep 0.02; done; printf '\\377\\0' > /dev/stdout";
  const { code, stdout, stderr } = await runCommand(command, ['a', 'b', 'c'], ['-j', '3'], { encoding: 'latin1' });
  expect([code, stdout, stderr]).toEqual([0, 'aaa\xff\0bbb\xff\0ccc\xff\0', 'aaabbbccc']);
});

slow('one write that is larger than a pipe arrives, also after a silence', async () => {
  const write = 'dd if=/dev/zero bs=200000 count=1 2>/dev/null';
  const { code, stdout } = await runCommand(`${write}; sleep {}; ${write}`, [0.3], ['--timeout', '20s']);
  expect([code, stdout.length]).toEqual([0, 400_000]);
});

test('a non-zero exit fails the job, whose output is printed all the same', async () => {
  const { code, stdout, stderr } = await runCommand('echo out {}; echo why {} >&2; exit {}', ['0', '3', '3']);
  expect([code, stdout]).toEqual([1, 'out 0\nout 3\nout 3\n']);
  expect(stderr).toMatch(/2 × The command exited with status 3.\n +job 2: 3 → why 3\n/);
});

slow('--json gives the output as text, or as base64 if it is binary', async () => {
  const { stdout } = await runCommand("printf {}; printf 'é' >&2; [ {#} = 1 ]", ['text', '\\377'], ['--json']);
  expect(recordsOf(stdout)).toMatchObject([
    { status: 'done', value: { stdout: 'text', stderr: 'é', exitCode: 0 } },
    {
      status: 'failed',
      value: { stdout: '/w==', stdoutEncoding: 'base64', exitCode: 1 },
      error: { code: 'ERR_COMMAND_FAILED' },
    },
  ]);
});

slow('output larger than a message passes through files, which are then removed', async () => {
  const { path, run } = project({ 'tmp/.keep': '' });
  const env = { TMPDIR: path('tmp'), NODE_OPTIONS: `${process.env.NODE_OPTIONS ?? ''} --max-old-space-size=64` };
  const { code } = await run(['-c', 'yes {} | head -c 300000000', '-o', 'out'], { input: 'abc', env });
  expect([code, statSync(path('out')).size, readdirSync(path('tmp'))]).toEqual([0, 300_000_000, ['.keep']]);
});

slow('large output is whole in --json and in a .csv', async () => {
  const { path, run } = project();
  const command = ['-c', 'yes {} | head -n 200000'];
  const text = '="é\n'.repeat(200_000);
  const digest = (each) => createHash('sha1').update(each).digest('hex');
  expect(outputs(await run([...command, '--json'], { input: '="é' })).map(digest)).toEqual([digest(text)]);
  await run([...command, '-o', 'out.csv'], { input: '="é' });
  const { parse } = await import('csv-parse/sync');
  const [row] = parse(readFileSync(path('out.csv')), { columns: true, bom: true });
  expect(digest(row['value.stdout'])).toBe(digest(`'${text}`));
});

slow('many failures that wait behind a slow job keep their output', async () => {
  const command =
    '[ {#} != 1 ] || { i=0; until [ -e gate ] || [ $((i += 1)) = 600 ]; do sleep 0.1; done; }; [ {#} != 90 ] || : > gate; printf %2000s {#}; exit 1';
  const { stdout } = await runCommand(command, range(90), ['-j', '2']);
  expect(stdout.trim().split(/ +/).map(Number)).toEqual(range(90, 1));
});

slow('a command cannot read the job list, and with --chunk reads its own records', async () => {
  expect((await runCommand('cat; echo {}', ['a', 'b'], ['-j', '1'])).stdout).toBe('a\nb\n');
  expect((await runCommand('paste -s -d+ -', range(5), ['--chunk', '2'])).stdout).toBe('0+1\n2+3\n4\n');
});

slow('-0 takes names with newlines', async () => {
  const { stdout } = await project().run(['-0', '-k', '-c', "printf '<%s>'"], { input: 'a\nb\0 c \0' });
  expect(stdout).toBe('<a\nb>< c >');
});

slow('a timeout ends the command with all that it started, and keeps what it printed', async () => {
  const command = 'trap "" TERM; sleep {} & echo $!; wait';
  const { stdout } = await runCommand(
    command,
    ['60', '0'],
    ['--json', '-j', '1', '--timeout', '1s', '--kill-timeout', '50ms'],
  );
  const [slow, next] = recordsOf(stdout);
  expect([slow.error.code, slow.value.stdout, next.status]).toEqual([
    'ERR_JOB_TIMEOUT',
    expect.stringMatching(/^\d+\n$/),
    'done',
  ]);
  expect(isAlive(Number(slow.value.stdout))).toBe(false);
});

slow('a retry prints only the last attempt', async () => {
  const command = 'echo >> {}; wc -l < {}; [ $(wc -l < {}) -eq 3 ]';
  const { code, stdout } = await runCommand(command, ['attempts'], ['--retries', '5', '--retry-delay', '1ms']);
  expect([code, stdout.trim()]).toEqual([0, '3']);
});

slow.each([
  ['exits with an error', 'exit 3', 'ERR_COMMAND_FAILED'],
  ['times out', 'sleep 30', 'ERR_JOB_TIMEOUT'],
  ['kills its shell', 'kill -s KILL 0', 'ERR_WORKER_EXIT'],
])("a retry removes the large output of an attempt that %s, and the last one's is printed", async (_, end, code) => {
  const command = `: {}; ls j.output 2>/dev/null | wc -l >&2; head -c 300000 /dev/zero | tr '\\0' x; ${end}`;
  const flags = ['--retries', '1', '--retry-delay', '0', '--timeout', '2s', '--journal', 'j', '--json'];
  const { path, run } = project();
  const [{ error, value, attempts }] = recordsOf((await run(['-c', command, ...flags, ':::', 'a'])).stdout);
  expect([attempts, error.code, error.output]).toEqual([2, code, undefined]);
  expect([value.stderr.trim(), value.stdout.length]).toEqual(['0', 300_000]);
  expect(readdirSync(path('j.output'))).toEqual([]);
});

slow('--rate spaces the starts, and --jobs-per-worker replaces the shell', async () => {
  const began = performance.now();
  const { stdout } = await runCommand(': {}; ps -o pgid= -p $$', range(6), [
    '--rate',
    '2/400ms',
    '-j',
    '1',
    '--jobs-per-worker',
    '2',
  ]);
  expect(performance.now() - began).toBeGreaterThan(800);
  const pids = linesOf(stdout);
  expect(pids.map((pid) => count(pids, pid))).toEqual([2, 2, 2, 2, 2, 2]);
});

slow('-j 200 runs 200 commands at once, each in its own slot, with no Node process but the boss', async () => {
  const { path, begin } = project();
  const command = 'echo {%} >> log; i=0; until [ -e gate ] || [ $((i += 1)) = 60 ]; do sleep 1; done';
  const run = begin(['-j', '200', '-c', command], { input: range(200).join('\n') });
  await until(() => readLines(path('log')).length === 200);
  expect(childrenOf(run.pid).filter(({ text }) => !text.startsWith('/bin/sh'))).toEqual([]);
  writeFileSync(path('gate'), '');
  expect((await run.ended).code).toBe(0);
  expect(new Set(readLines(path('log')).map(Number))).toEqual(new Set(range(200, 1)));
});

test('a command that empties the temporary folder does not harm the next', async () => {
  const { path, run } = project({ 'tmp/.keep': '' });
  const options = { input: 'a\nb\nc\n', env: { TMPDIR: path('tmp') } };
  expect(await run(['-j', '1', '-c', 'rm -rf tmp/*; echo {}'], options)).toMatchObject({
    code: 0,
    stdout: 'a\nb\nc\n',
  });
});

test('a shell whose command ends just after the boss was killed removes its folder', async () => {
  const tmp = folder()();
  const command = 'ls -d "$TMPDIR"/bosswork-* && kill -s KILL $PPID; sleep 0.05; : {}';
  const { signal } = await runCommand(command, ['a'], ['-j', '1'], { env: { TMPDIR: tmp } });
  expect(signal).toBe('SIGKILL');
  await until(() => !readdirSync(tmp).some((name) => name.startsWith('bosswork-')));
});
