// `:::`, `::::`, and a command as words.
import { execFileSync } from 'node:child_process';
import { readdirSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parallel, withParallel } from '../support/gnu-parallel.ts';
import { CLI, linesOf, readLines } from '../support/helpers.ts';
import { ECHO, project, recordsOf } from '../support/run.ts';
import { oneIn, slow } from '../support/suites.ts';

const FILES = { xy: 'x\ny\n', digits: '1\n2\n3\n', gaps: ' a \n\nc\n', 'jobs.csv': 'name,n\nann,1\n' };

withParallel.each([
  ['echo', '::: a b c'],
  ['echo', '::: a b ::: 1 2 3'],
  ['echo {2}-{1} {-1} {#}', '::: a b ::: 1 2 ::: x y'],
  ['echo {1/.} {2//} {.}', '::: d/a.x d/b.y ::: e/f.g'],
  ['echo', '::: a b c :::+ 1 2 ::: x y'],
  ['echo', '::: x y ::: a b :::+ 1 2 3'],
  ['echo', ':::: xy digits'],
  ['echo', '::::+ xy digits'],
  ['echo', '::: a b ::::+ xy digits'],
  ['echo', ':::: digits ::: a b ::::+ xy'],
  ['echo', '::: -1 -2.5 - 3'],
  ['echo [{1}] {2}', ':::: gaps ::::+ digits'],
  ['echo {1}/{2}', ':::: - ::: a b'],
  ['echo {}', ':::: jobs.csv'],
])('%s %s prints what GNU parallel prints', async (command, sources) => {
  const { path, run } = project(FILES);
  const input = 'p\nq\n';
  const theirs = await parallel(['-k', command, ...sources.split(' ')], { cwd: path(), input });
  const ours = await run(['-k', '-c', command, ...sources.split(' ')], { input });
  expect([ours.code, ours.stdout]).toEqual([0, theirs.stdout]);
});

oneIn(2).each([
  [[':::', 'a', 'b', '--', 'printf', '%s.', '{}'], 'a.b.'],
  [['--', 'printf', '%s.', ':::', '-v', '--', '--help'], '-v.--.--help.'],
  [['-c', 'printf %s.', '--', ':::', '-O1', '-k'], '-O1.-k.'],
  [[':::', 'a', 'b', '-c', 'printf %s.'], 'a.b.'],
  [[':::', 'a b', '--', 'printf', '<%s>', 'x {} y', '', '$HOME', '*', '{a,b}'], '<x a b y><><$HOME><*><{a,b}>'],
  [[':::', 'a', ':::', 'b', '--', 'printf', '<%s>', '{}', 'x{}'], '<a><b><xa b>'],
  [[':::', 'a\\nb', '--', 'echo'], 'a\\nb\n'],
  [[':::', 'a', '--', 'printf', '<%s>', '\\{}', 'a\\{2\\}', '${1}', '{}'], '<{}><a\\{2\\}><${1}><a>'],
  [[':::', 'echo', '--', '{}', 'hi'], 'hi\n'],
  [['xy', '--', 'printf', '%s.', '{}'], 'x.y.'],
  [['--', 'printf', '%s.', '{}'], 'stdin.'],
  [['jobs.csv', '--', 'printf', '%s=%s', '{name}', '{n}'], 'ann=1'],
  [['-c', 'printf %s.', '--', 'xy', 'digits'], 'x.y.1.2.3.'],
  [['-c', 'echo', ':::'], ''],
  [['--dry-run', ':::', 'a b.x', '--', 'mv', '{}', '{.}.y'], "mv 'a b.x' 'a b.y'\n"],
  [[':::', 'a', 'b', 'c', '--chunk', '2', '--', 'wc', '-l'], '2\n1\n'],
])('%j prints %j', async (args, expected) => {
  const { code, stdout, stderr } = await project(FILES).run(['-k', '-q', ...args], { input: 'stdin\n' });
  expect([code, stdout, stderr]).toEqual([0, expected, '']);
});

test('a module gets a value, or an array of one from each source', async () => {
  const dataOf = async (...args) =>
    recordsOf((await project().run(['-k', ...ECHO, ...args])).stdout).map((r) => r.value);
  expect(await dataOf(':::', 'a', '1')).toEqual(['a', '1']);
  expect(await dataOf(':::', 'a', ':::', '1', '2')).toEqual([
    ['a', '1'],
    ['a', '2'],
  ]);
});

test('a job file may be named like a separator or a placeholder', async () => {
  const { stdout } = await project({ ':::': 'a\n', '{}': 'b\n' }).run(['--dry-run', ':::', '--', '{}']);
  expect(stdout).toBe('"a"\n"b"\n');
});

test('a file from Windows gives its values without the byte-order mark and CRs', async () => {
  const { stdout } = await project({ list: '\ufeffa\r\nb\r\n' }).run(['--dry-run', '::::', 'list']);
  expect(stdout).toBe('"a"\n"b"\n');
});

test('a product of 10^12 jobs starts at once', async () => {
  const source = [':::', ...Array.from({ length: 1000 }, (_, i) => String(i))];
  const args = ['-j1', '--halt', 'now,success=2', '-c', 'echo', ...source, ...source, ...source, ...source];
  const { code, stdout } = await project().run(args);
  expect([code, stdout]).toEqual([0, '0 0 0 0\n0 0 0 1\n']);
});

test.each([
  [[':::', 'a', 'b', ':::+', '1'], 'a 1\n', 'differ in length'],
  [[':::', 'a', ':::'], '', 'no values'],
])('%j says why values get no job', async (sources, expected, warning) => {
  const { stdout, stderr } = await project().run(['-c', 'echo', ...sources]);
  expect([stdout, stderr]).toEqual([expected, expect.stringContaining(warning)]);
});

test.runIf(process.platform === 'linux')('a file name that is not UTF-8 arrives as it is', () => {
  const { path } = project();
  for (const byte of [0xe8, 0xe9]) writeFileSync(Buffer.concat([Buffer.from(path('caf')), Buffer.of(byte)]), '');
  execFileSync('sh', ['-c', '"$0" "$1" run -q ::: caf* -- rm', process.execPath, CLI], { cwd: path() });
  expect(readdirSync(path()).join()).not.toContain('caf');
});

slow('a journal resumes a product by its values, and a timeout ends a word command', async () => {
  const { path, run } = project();
  const words = ['--', 'sh', '-c', 'echo $1$2 >>ran; exec sleep $2', '-', '{}'];
  const flags = ['--journal', 'j', '--timeout', '2s', '-j2', ':::', 'a'];
  expect((await run([...flags, ':::', '0', '60', ...words])).stderr).toContain('timeout');
  expect((await run([...flags, 'b', ':::', '0', ...words])).code).toBe(0);
  expect(readLines(path('ran')).sort()).toEqual(['a0', 'a60', 'b0']);
});

slow('words call an exported function under bash, and are refused under dash', async () => {
  const run = (shell) =>
    project().run(['--shell', shell, ':::', 'a b', '--', 'greet'], {
      env: { 'BASH_FUNC_greet%%': '() { echo "hi $1"; }' },
    });
  expect((await run('bash')).stdout).toBe('hi a b\n');
  expect(await run('dash')).toMatchObject({ code: 2, stderr: expect.stringContaining('Use --shell bash') });
});

test('a file named -- cannot turn the names after it into a command', async () => {
  const { code, stderr } = await project({ '--': '', echo: '' }).run([':::', '--', 'echo', '--', 'wc']);
  expect([code, stderr]).toEqual([2, expect.stringContaining('both a flag and a file')]);
});

test.each([
  [['gzip', ':::', 'a'], 'after --, as in: -- gzip'],
  [['gzip', '-9', ':::', 'a'], 'after --, as in: -- gzip -9'],
  [['-c', 'echo', ':::', 'a', '-v', 'b'], 'go after --'],
  [['-c', 'echo', ':::', '-O1'], 'go after --'],
  [['-c', 'echo', ':::', 'a', '-ctouch hit'], 'both a flag and a file'],
  [['-c', 'echo', 'xy', ':::', 'a'], ':::: xy'],
  [['-c', 'echo', ':::+', 'a'], 'is the first'],
  [['-c', 'echo', '::::'], 'name of a file'],
  [['-c', 'echo', '::::', '-', '-'], 'Only one source'],
  [['-c', 'echo', ':::', 'a', '::::', 'missing'], 'no such file'],
  [['-c', 'echo', '--header', ':::', 'a'], '--header'],
  [['-c', 'echo', '-o', 'xy', '::::', 'xy'], 'cannot be the output'],
  [['--', 'wc', '-l'], 'a command only with'],
  [[':::', 'a', '--', 'curl', '{url}'], '{url} in the command is not a column'],
  [['-c', 'echo {= s/a/b/ =}', ':::', 'a'], 'placeholder of GNU parallel'],
  [[':::', 'a', '--', 'echo', '{1= if(1) { skip() } =}'], 'placeholder of GNU parallel'],
  [['-c', 'echo {+.}', ':::', 'a'], 'placeholder of GNU parallel'],
])('%j is refused in one line', async (args, message) => {
  const { code, stdout, stderr } = await project({ ...FILES, '-ctouch hit': '' }).run(args, { input: '' });
  expect([code, stdout, linesOf(stderr)]).toEqual([2, '', [expect.stringContaining(message)]]);
});
