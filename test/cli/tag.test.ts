import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parallel, withParallel } from '../support/gnu-parallel.ts';
import { range } from '../support/helpers.ts';
import { queue, withRedis } from '../support/queues.ts';
import { ECHO, jsonLines, project, recordsOf, runCommand } from '../support/run.ts';
import { slow } from '../support/suites.ts';

const BYTES = Buffer.from(range(256));

withParallel.each([
  ['lines on both streams', 'echo {}; echo; echo two; echo oops >&2', []],
  ['a last line with no line feed', 'printf "a\\nb"; printf c >&2; : {}', []],
  ['no output', ': {}', []],
  ['a progress bar', 'printf "1\\r2\\r3\\n"; : {}', []],
  ['every byte', 'cat bytes bytes; : {}', []],
  ['output that is spooled', 'seq 70000; : {}', []],
  ['a failure', 'echo {}; exit 1', []],
  ['live lines', 'echo {}; seq 70000; echo oops >&2; printf end', ['--line-buffer']],
  // With --lb, whether GNU parallel tags after a CR depends on how its reads fall.
  ['live bytes', 'cat bytes; echo; : {}', ['--lb'], []],
])('--tag prints what GNU parallel prints for %s', async (_, command, flags, theirFlags = flags) => {
  const { run, path } = project({ bytes: BYTES });
  const options = { input: "a b\nit's $& é\n", encoding: 'latin1', cwd: path() };
  const theirs = await parallel(['-k', '--tag', ...theirFlags, command], options);
  const ours = await run(['-k', '-q', '--tag', ...flags, '-c', command], options);
  expect(ours.stdout).toBe(theirs.stdout);
  expect(ours.code === 0).toBe(theirs.code === 0);
  if (ours.code === 0) expect(ours.stderr).toBe(theirs.stderr);
});

withParallel.each([
  ['rows', 'x,2024\na,b c\nd,\n', ['--colsep', ',', '--header', ':'], ['--format', 'csv', '--header']],
  ['arrays', '["a",1]\n["a",2]\n', [':::', 'a', ':::', '1', '2'], ['--format', 'jsonl']],
  ['nested arrays', '[["a",1],["a",2]]\n', ['-n2', ':::', 'a', ':::', '1', '2'], ['--format', 'jsonl']],
])('the values of %s are joined as in GNU parallel', async (_, input, theirFlags, ourFlags) => {
  const at = theirFlags.includes(':::') ? theirFlags.indexOf(':::') : theirFlags.length;
  const theirs = await parallel(['-k', '--tag', ...theirFlags.toSpliced(at, 0, 'echo {#}')], { input });
  const ours = await project().run(['-k', '-q', '--tag', ...ourFlags, '-c', 'echo {#}'], { input });
  expect(ours.stdout).toBe(theirs.stdout);
  expect(ours.stdout).toMatch(/^a .*\t1\n/);
});

test('an object is tagged with its JSON, and a line with its own bytes', async () => {
  const { run } = project({ 'jobs.jsonl': jsonLines([{ a: [1] }]) });
  expect((await run(['jobs.jsonl', '--tag', '-c', 'echo {#}'])).stdout).toBe('{"a":[1]}\t1\n');
  const options = { input: Buffer.from('caf\xe9\0', 'latin1'), encoding: 'latin1' };
  expect((await run(['-0', '--tag', '-c', 'echo {#}'], options)).stdout).toBe('caf\xe9\t1\n');
});

test('a CRLF stays whole, also between two pieces of a spool file', async () => {
  const length = 256 * 1024 - 1;
  const { stdout } = await runCommand(`printf '%0${length}d\\r\\nb\\r\\n' 0; : {}`, ['t'], ['--tag']);
  expect(stdout).toBe(`t\t${'0'.repeat(length)}\r\nt\tb\r\n`);
});

slow('only the last attempt is printed, and the journal keeps output without tags', async () => {
  const { run, path } = project({ 'jobs.txt': 'a\n' });
  const args = ['jobs.txt', '--journal', 'j', '--retries', '1', '-c', 'echo x >> log; cat log; [ -e {} ] || ! : > {}'];
  expect((await run([...args, '--tag', '--retry-delay', '0'])).stdout).toBe('a\tx\na\tx\n');
  expect((await run(args)).stdout).toBe('x\nx\n');
  await run([...args, '--tag', '-o', 'out']);
  expect(readFileSync(path('out'), 'utf8')).toBe('a\tx\na\tx\n');
});

withParallel('--dry-run tags each command, as in GNU parallel', async () => {
  const theirs = await parallel(['-k', '--tag', '--dry-run', 'echo {}'], { input: 'a\nb\n' });
  expect((await runCommand('echo {}', ['a', 'b'], ['--tag', '--dry-run'])).stdout).toBe(theirs.stdout);
});

test.each(
  ['--tag', '--line-buffer'].flatMap((flag) => [
    [flag, '--worker', ECHO],
    [flag, '--json', ['-c', 'echo', '--json']],
    [flag, '--output-format', ['-c', 'echo', '--output-format', 'tsv']],
    [flag, '-o out.csv', ['-c', 'echo', '-o', 'out.csv']],
  ]),
)('%s is refused with %s', async (flag, other, args) => {
  const { code, stdout, stderr } = await project().run([flag, ...args], { input: 'a\n' });
  expect([code, stdout, stderr]).toEqual([2, '', expect.stringContaining(`${flag} does not work with ${other}`)]);
});

withRedis('a queue takes --tag, and refuses --line-buffer', async () => {
  const { command } = await queue();
  command(['work', '-j1', '-c', 'echo {#}']);
  expect((await command(['run', '-k', '--tag'], { input: 'a\nb\n' }).ended).stdout).toBe('a\t1\nb\t2\n');
  const { code, stderr } = await command(['run', '--lb'], { input: 'a\n' }).ended;
  expect([code, stderr]).toEqual([2, expect.stringContaining('--line-buffer does not work with a queue')]);
});

withRedis('--tag warns if the nodes of a queue run a module', async () => {
  const { command } = await queue();
  command(['work', '-j1', ...ECHO]);
  const { stdout, stderr } = await command(['run', '--tag'], { input: 'a\n' }).ended;
  expect([recordsOf(stdout)[0].data, stderr]).toEqual(['a', expect.stringContaining('--tag has no effect')]);
});
