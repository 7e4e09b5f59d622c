import { readdirSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { range } from '../support/helpers.ts';
import { queue, withRedis } from '../support/queues.ts';
import { ECHO, project, recordsOf, runCommand } from '../support/run.ts';
import { slow } from '../support/suites.ts';

const bytes = (text) => Buffer.from(text, 'latin1');
const raw = (text) => ({ input: bytes(text), encoding: 'latin1' });
const HIGH = String.fromCharCode(...range(128, 128));
const FILE = `\xef\xbb\xbf a\r\n\n\tb\0${HIGH}\rc \n\nlast\xe9`;

test('a line that names a file only untrimmed fails unrun, until --no-trim', async () => {
  const { path, run } = project({ 'a.txt': '', 'a.txt ': '' });
  const left = () => readdirSync(path()).filter((name) => name.startsWith('a.'));
  const refused = await run(['-c', 'rm -- {}'], { input: 'a.txt \n' });
  expect([refused.code, left()]).toEqual([1, ['a.txt', 'a.txt ']]);
  expect(refused.stderr).toContain('--no-trim');
  await run(['--no-trim', '-c', 'rm -- {}'], { input: 'a.txt \n' });
  expect(left()).toEqual(['a.txt']);
});

slow.for([
  ['-0', '\0', 'sh'],
  ['--no-trim', '\n', 'bash'],
])('with %s any bytes reach a command', async ([flag, end, shell]) => {
  const args = [flag, '--shell', shell, '-c', `printf '%s|' {} "{.}" '{/}' {//}`];
  const name = `d\xe9/${HIGH}\xc3\xa9'\xe2.x`;
  const { stdout } = await project().run(args, raw(name + end));
  expect(stdout).toBe(`${name}|${name.slice(0, -2)}|${name.slice(3)}|d\xe9|`);
  expect((await project().run([flag, '--dry-run', '-c', 'rm'], raw(`\xe9${end}`))).stdout).toBe("rm '\xe9'\n");
});

slow('a journal tells apart names that differ in a byte, and a module is not given them', async () => {
  const { run } = project();
  const args = ['-0', '--journal', 'j', '-k', '-c', 'printf %s {} | tee -a log >/dev/null; cat log'];
  await run(args, raw('\xe9\0'));
  expect((await run(args, raw('\xe8\0\xe9\0'))).stdout).toBe('\xe9\xe8\xe9');
  const [record] = recordsOf((await run(['--no-trim', ...ECHO], raw('\xe9\n'))).stdout);
  expect(record.error.code).toBe('ERR_MALFORMED_RECORD');
});

test.for(['1', '2', '99'])('--no-trim --chunk %s passes the file byte for byte', async (size) => {
  const { stdout, stderr } = await project().run(['--no-trim', '--chunk', size, '-k', '-c', 'cat'], raw(FILE));
  expect([stdout, stderr]).toEqual([FILE, expect.stringMatching(/^\d+ done.*\n$/)]);
});

withRedis('bytes survive a queue', async () => {
  const { path, command, nodeProcess } = await queue();
  writeFileSync(path('in'), bytes(FILE));
  await nodeProcess('-c', 'cat');
  const { stdout } = await command(['run', 'in', '--no-trim', '--chunk', '2', '-k'], { encoding: 'latin1' }).ended;
  expect(stdout).toBe(FILE);
});

slow.for([
  [['--chunk', '9'], ' a\n\nb\r\n', 1],
  [['--chunk', '9'], 'a\r\n', 1],
  [['--chunk', '9'], '\xef\xbb\xbfa\n', 1],
  [['--chunk', '9'], 'a\nb', 0],
  [[], 'caf\xe9\nth\xe9\n', 1],
  [['--encoding', 'latin1'], 'caf\xe9\n', 0],
])('with %j, %j gets %i warnings that name --no-trim', async ([flags, input, count]) => {
  const { stderr } = await project().run([...flags, '-c', ':'], raw(input));
  expect(stderr.split('--no-trim').length - 1).toBe(count);
});

slow.for(['echo {2}', 'echo {url}', 'grep x {url/.}', 'echo > {out}'])(
  '%s is refused on plain lines',
  async (command) => {
    expect(await runCommand(command, ['a'])).toMatchObject({ code: 2, stderr: expect.stringContaining('no columns') });
  },
);

test.for(['echo {} {2}', 'echo "{url}"', "echo 'x/{id}'", 'echo out_{2}.txt', 'python3 x.py "{url}"'])(
  '%s gets a warning',
  async (command) => {
    const { code, stderr } = await runCommand(command, ['a', 'b'], ['--dry-run']);
    expect([code, stderr.match(/as text/g)?.length]).toEqual([0, 1]);
  },
);

slow('the warning lists the columns', async () => {
  const { stderr } = await project({ 't.csv': 'a,b\nx,y\n' }).run(['t.csv', '-c', 'echo "{target}/{a}"']);
  expect(stderr).toMatch(/\{target\} .* The columns are: a, b\./);
});

slow("other programs' braces get no warning", async () => {
  const command = [
    `awk '{print}'; awk '{n}'; grep -E 'a{2}'; grep -E "[0-9]{3}-{2}"; grep -E a{2}; sed -E 's/ {2}//'; jq '{url}'`,
    `jq -c {url}; echo \${HOME} '\${HOME}'; git show HEAD@{1} HEAD^{tree}; curl -w '%{http_code}'; xargs -I {x} echo {x}`,
    `python3 -c 'print(f"{x}")'; perl -ne '$h{k}++'; docker ps -f '{{Name}}'; gh api --jq '{url}'; sh -c "jq '{url}'"`,
  ].join('\n');
  const { code, stderr } = await runCommand(command, ['a'], ['--dry-run']);
  expect([code, stderr.includes('column')]).toEqual([0, false]);
});

slow('{user.id} reaches into a record', async () => {
  const lines = ['{"user":{"id":7,"files":["d/a.txt"]},"a.b":1}', '{"user":null,"a.b":1}'];
  const { stdout } = await runCommand('echo {user.id} {user.files.0/.} {a.b}', lines, ['--format', 'jsonl', '--json']);
  expect(recordsOf(stdout).map(({ error, value }) => error?.message ?? value.stdout)).toEqual([
    '7 a 1\n',
    'The record has no value for {user.id}. Correct the record or the command.',
  ]);
});
