// `-n`, `-X`, `--colsep`, `--block` and `--commands`.
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parallel, withParallel } from '../support/gnu-parallel.ts';
import { CLI, linesOf, range, readLines, start } from '../support/helpers.ts';
import { ECHO, jsonLines, project, recordsOf } from '../support/run.ts';
import { oneIn, slow } from '../support/suites.ts';

const numbers = (count) => `${range(count).join('\n')}\n`;

withParallel.each([
  [['-n2'], 'echo', numbers(5)],
  [['-n', '2'], 'echo pre{}post {#}', 'a\nb\nc\n'],
  [['-n2'], 'echo {2}-{1} {-1} {1.}', 'a.x\nb\nc\n'],
  [['-n2'], "printf '<%s>' {/}", 'd/a b\nc\nd\n'],
  [['-X', '-j4'], 'echo', numbers(10)],
  [['-X', '-j2'], 'echo pre{}post {.}+{#} {#}', 'a.x\nb\nc\n'],
  [['-X', '-j1'], 'echo {/}:{//} end', 'd/a\ne/b\n'],
  [['-X', '-n3', '-j4'], 'echo pre{}', numbers(8)],
  [['--colsep', ','], 'echo {2}+{1} {}', 'a , b\n,c\nd,e,f\n'],
  [['-C', '\\t'], "printf '<%s>'", '\ta b\t\nc\td\te\n'],
  [['--colsep', '\\s+'], 'echo {2.} {-1}', 'a   b.x c\nd\te.y f\n'],
  [['--colsep', ' '], 'echo {2}', 'a b\n'],
  [['--colsep', '\\|'], 'echo {2}', 'a|b\n'],
  [['--colsep', '--'], 'echo {2}', 'a--b\n'],
  [['--colsep', ',', '-n2'], 'echo {} / {3}', 'a,b\nc,d\n'],
])('%j with %s prints what GNU parallel prints', async (flags, command, input) => {
  const theirs = await parallel(['-k', ...flags, command], { input });
  const ours = await project().run(['-k', ...flags, '-c', command], { input });
  expect([ours.code, ours.stdout]).toEqual([0, theirs.stdout]);
});

test.each([
  [['-X', '-c', 'printf "<%s>" "out/{}.jpg" "my dir"/{}'], '<out/a b.jpg><out/c.jpg><my dir/a b><my dir/c>'],
  [['-X', '-c', 'printf "<%s>" {}-"$(printf %s {} | wc -c)";echo'], '<a b-3><c-1>\n'],
  [['-X', '-c', 'printf "<%s>" "$(echo x{})"'], '<xa b xc>'],
  [['-X', '-c', 'cat <<END\n{}\nEND'], 'a b c\n'],
  [['-X', '--', 'printf', '<%s>', '{}', '-i{}'], '<a b><c><-ia b><-ic>'],
  [['-n2', '--dry-run', '-c', 'rm'], "rm 'a b' c\n"],
])('%j prints %j', async (args, expected) => {
  const { stdout, stderr } = await project().run(['-q', '-j1', ...args], { input: 'a b\nc\n' });
  expect([stdout, stderr]).toEqual([expected, expect.not.stringContaining('-X')]);
});

test('-n warns that it does not repeat the text beside a placeholder', async () => {
  const { stderr } = await project().run(['-n2', '-c', 'echo out/{}', ':::', 'a', 'b']);
  expect(stderr).toContain('Add -X');
});

oneIn(2).each([[['-X', '-c', '/bin/echo {} x{}']], [['-n', '100000', '--', 'echo', '{}', '{}']]])(
  '%j splits at the limit on arguments, and passes every value once',
  async (args) => {
    const values = range(40_000).map((i) => `some/folder/file-${i}`);
    const { code, stdout } = await project({ list: values.join('\n') }).run(['list', '-k', '-j1', ...args]);
    const lines = linesOf(stdout);
    const firstHalves = lines.flatMap((line) => line.split(' ').slice(0, line.split(' ').length / 2));
    expect([code, firstHalves.join() === values.join()]).toEqual([0, true]);
    for (const line of lines.slice(0, -1)) expect(line.length).toBeGreaterThan(120 * 1024);
  },
);

slow('bash takes as many short values as fit', async () => {
  const { stdout } = await project().run(['-X', '-j1', '--shell', 'bash', '-c', 'printf %s'], {
    input: 'a\n'.repeat(30_000),
  });
  expect(stdout.length).toBe(30_000);
});

test('a record that does not fit the command fails without its group', async () => {
  const files = { 'jobs.jsonl': `${jsonLines([{ a: 1 }, { b: 2 }, { a: 3 }])}{oops\n` };
  const { code, stdout, stderr } = await project(files).run(['jobs.jsonl', '-n9', '-c', 'echo {a}']);
  expect([code, stdout, stderr]).toEqual([1, '1 3\n', expect.stringContaining('2 failed')]);
});

slow('a module gets groups and columns as arrays, and a block as a Buffer', async () => {
  const valuesOf = async (...flags) =>
    recordsOf((await project().run(['-k', ...ECHO, ...flags], { input: 'a,b\nc\n' })).stdout).map((r) => r.value);
  expect(await valuesOf('-n2')).toEqual([['a,b', 'c']]);
  expect(await valuesOf('--colsep', ',')).toEqual([['a', 'b'], ['c']]);
  expect(await valuesOf('--block', '4')).toEqual([btoa('a,b\n'), btoa('c\n')]);
});

test('a line that lacks a column fails, and runs nothing', async () => {
  const { code, stdout, stderr } = await project().run(['-C,', '-c', 'echo {2}'], { input: 'a,b\nc\n' });
  expect([code, stdout, stderr]).toEqual([1, 'b\n', expect.stringContaining('no value for {2}')]);
});

test.each([
  [['-c', 'echo {3}'], 'e\n'],
  [['-c', 'echo "img{3}.png"'], 'imge.png\n'],
  [['--', 'echo', 'img{3.}'], 'imge\n'],
])('with %j, a first line that lacks a column fails alone', async (args, expected) => {
  const { code, stdout, stderr } = await project().run(['-C,', ...args], { input: 'a,b\nc,d,e\n' });
  expect([code, stdout, stderr]).toEqual([1, expected, expect.stringContaining('no value for {3')]);
});

test('with --colsep, a count in a regular expression is no column', async () => {
  const { stdout } = await project().run(['-C,', '-c', "echo {2} | grep -E '[0-9]{4}'"], { input: 'a,2024\n' });
  expect(stdout).toBe('2024\n');
});

test.each([[[':::', 'a', ':::', 'pwd']], [['-n2', ':::', 'a', 'pwd']], [['-C,', ':::', 'a,pwd']]])(
  'the values of %j are one word in an assignment or a redirection',
  async (args) => {
    const { path, run } = project();
    const command = 'x={}; export y={}; echo "$x" > {}.out; z={} printenv y z; env w={} printenv w';
    const { code, stdout, stderr } = await run(['-q', '-c', command, ...args]);
    expect([code, stdout, stderr]).toEqual([0, 'a pwd\n'.repeat(3), '']);
    expect(readLines(path('a pwd.out'))).toEqual(['a pwd']);
  },
);

slow('a short group does not redirect to the next word, or succeed with no command', async () => {
  const { path, run } = project({ a: 'kept\n' });
  expect((await run(['-n2', '-c', 'cat > {2} {1}', ':::', 'a'])).code).toBe(1);
  expect(readLines(path('a'))).toEqual(['kept']);
  expect((await run(['-n2', '--', '{2}', ':::', 'a'])).code).toBe(1);
});

slow('/dev/stdin is read once, also if it is a file and the jobs are counted', async () => {
  const { path } = project({ list: numbers(200_000) });
  const script = '"$0" "$1" run /dev/stdin -k --block 100k --halt soon,fail=50% -c "wc -l" < "$2"';
  const { stdout } = await start('sh', ['-c', script, process.execPath, CLI, path('list')]).ended;
  expect(linesOf(stdout).reduce((sum, count) => sum + Number(count), 0)).toBe(200_000);
});

withParallel.each(['10', '1k', '1K', '50K'])('--block %s makes the blocks of GNU parallel', async (size) => {
  const input = numbers(size === '10' ? 30 : size === '50K' ? 50_000 : 2000);
  const theirs = await parallel(['-k', '--pipe', '--block', size, 'cksum'], { input });
  const ours = await project().run(['-k', '--block', size, '-c', 'cksum'], { input });
  expect([ours.code, ours.stdout]).toEqual([0, theirs.stdout]);
});

oneIn(2).each(['100', '70K'])('--block %s passes binary data and long lines byte for byte', async (size) => {
  const noise = createHash('shake256', { outputLength: 40_000 }).digest();
  const bytes = Buffer.concat([Buffer.of(0x1f, 0x8b), noise, Buffer.alloc(300_000, 0xe9), noise, Buffer.from('\r')]);
  const { path, run } = project();
  writeFileSync(path('in.csv.gz'), bytes);
  const { code } = await run(['in.csv.gz', '-k', '--block', size, '-c', 'tee part{#}', '-o', 'out']);
  expect([code, readFileSync(path('out')).equals(bytes)]).toEqual([0, true]);
  const parts = range(1000)
    .map((i) => path(`part${i}`))
    .filter(existsSync);
  expect(parts.length).toBeGreaterThan(1);
  for (const part of parts.slice(0, -1)) expect(readFileSync(part).at(-1)).toBe(0x0a);
});

slow('--block refuses a line past its limit', async () => {
  const { code, stderr } = await project().run(['/dev/zero', '--block', '1M', '-c', 'wc']);
  expect([code, stderr]).toEqual([2, expect.stringContaining('longer than 128 MiB')]);
});

oneIn(3).each([
  [['--block', '4', '-c', 'tee -a ran | grep -qv $BAD']],
  [['-n2', '-c', 'printf "%s\\n" {} | tee -a ran | grep -qv $BAD']],
  [['-X', '-n2', '-c', 'printf "%s\\n" {} | tee -a ran | grep -qv $BAD']],
])('%j resumes from a journal', async (args) => {
  const { path, run } = project({ list: 'a\nb\nc\nc\n' });
  const flags = ['list', '-j1', '--journal', 'j', ...args];
  expect((await run(flags, { env: { BAD: 'c' } })).code).toBe(1);
  expect((await run(flags, { env: { BAD: 'x' } })).code).toBe(0);
  expect(readLines(path('ran')).join('')).toBe('abcccc');
});

withParallel('--commands runs each line as GNU parallel does with no command', async () => {
  const input = 'echo a | tr a b\n# a comment\ncd /; echo "$PWD" {x} {} \'{#}\'\nexit 3\necho "unclosed\necho end\n';
  const theirs = await parallel(['-k'], { input });
  const ours = await project().run(['-k', '--commands'], { input });
  expect([ours.code, ours.stdout]).toEqual([1, theirs.stdout]);
  expect(ours.stderr).toContain('2 failed');
});

slow('--commands checks each line for bash syntax, and waits for its process substitutions', async () => {
  const { path, run } = project();
  const line = 'echo late > >(sleep 0.4; cat >out)';
  const refused = await run(['--commands', '--shell', 'dash', ':::', line, 'echo ok']);
  expect([refused.code, refused.stdout, refused.stderr]).toEqual([1, 'ok\n', expect.stringContaining('--shell bash')]);
  expect((await run(['--commands', '--shell', 'bash', ':::', line])).code).toBe(0);
  expect(readLines(path('out'))).toEqual(['late']);
});

oneIn(3).each([
  [['-X', '--journal', 'j', '-c', 'echo'], '-X does not work with --journal'],
  [['-X', ...ECHO], '-X does not work with --worker'],
  [['-X', '-c', 'echo {1}'], 'one value of many'],
  [['-X', '-c', "sh -c 'gzip {}'"], '-X would repeat'],
  [['-X', '--', 'sh', '-c', 'gzip {}'], '-X would repeat'],
  [['-X', '-c', 'f={}; gzip "$f"'], 'an assignment or a redirection takes one'],
  [['-X', '-c', 'date > {}.out'], 'an assignment or a redirection takes one'],
  [['-c', 'echo', '::::', '-', '/dev/stdin'], 'Only one source can be stdin'],
  [['-n2', '--chunk', '2', '-c', 'echo'], '-n does not work with --chunk'],
  [['-n2', '--queue', 'redis://127.0.0.1:1'], '-n does not work with a queue'],
  [['--commands', '-c', 'echo'], '--commands does not work with --command'],
  [['--commands', '--worker-data', '1'], '--commands does not work with --worker-data'],
  [['--block', '1M', '-c', 'wc {}'], 'reads its input from stdin'],
  [['--block', '1M', '--tag', '-c', 'wc'], '--block does not work with --tag'],
  [['--block', '1G', '-c', 'wc'], 'up to 128M'],
  [['--colsep', '|', '-c', 'echo'], "write '\\|'"],
  [['--colsep', '[[:space:]]', '-c', 'echo'], 'JavaScript regular expression'],
  [['--colsep', ',', '--header', '-c', 'echo'], '--delimiter'],
])('%j is refused by name', async (args, message) => {
  const { code, stdout, stderr } = await project().run(args, { input: 'a\n' });
  expect([code, stdout, linesOf(stderr)]).toEqual([2, '', [expect.stringContaining(message)]]);
});
