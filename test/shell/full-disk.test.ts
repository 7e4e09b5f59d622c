// A folder that cannot take the files of commands. Most tests limit the size of a file, which needs no privileges.
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { CLI, folder, range, readLines, start } from '../support/helpers.ts';
import { commands, queue, withRedis } from '../support/queues.ts';
import { project, recordsOf } from '../support/run.ts';
import { integrationIf } from '../support/suites.ts';

const JOBS = `${range(50).join('\n')}\n`;
const LARGE = 'echo {} >> log; head -c 600000 /dev/zero';
const RETRIES = ['-j1', '--retries', '2', '--retry-delay', '0'];
/** At most 400 KiB, whether the shell counts in blocks of 512 or 1,024 bytes. */
const LIMITED = ['sh', '-c', 'ulimit -f 400; exec "$@"', '-'];

const inside = ([program, ...words], args, options) =>
  start(program, [...words, process.execPath, CLI, ...args], options);

test.each([[[]], [['--line-buffer']]])('output that $TMPDIR cannot take stops the run, with %j', async (flags) => {
  const path = folder({ 'tmp/.keep': '' });
  const options = { cwd: path(), input: JOBS, env: { TMPDIR: path('tmp') } };
  const { code, stdout, stderr } = await inside(LIMITED, ['run', '-c', LARGE, ...RETRIES, ...flags], options).ended;
  expect([code, stdout.length, readLines(path('log')), readdirSync(path('tmp'))]).toEqual([2, 0, ['0'], ['.keep']]);
  expect(stderr).toContain(`bosswork: Cannot write to the temporary folder ${path('tmp')}: the disk is full`);
});

test("output that a journal's folder cannot take stops the run, and --skip-failed runs its job again", async () => {
  const { path, run } = project();
  const args = ['-c', LARGE, ...RETRIES, '--journal', 'j', '--skip-failed', ':::', 'a', 'b'];
  const { code, stdout, stderr } = await inside(LIMITED, ['run', ...args], { cwd: path() }).ended;
  expect([code, stdout.length, readdirSync(path('j.output'))]).toEqual([2, 0, []]);
  expect(stderr).toContain(`bosswork: Cannot keep a command's output in ${path('j.output')}: the disk is full`);
  const again = await run(args);
  expect([again.code, again.stdout.length, readLines(path('log'))]).toEqual([0, 1_200_000, ['a', 'a', 'b']]);
});

const LONG_LINE = `${'x'.repeat(600_000)}\n`;

test("a chunk that $TMPDIR cannot take stops the run before the chunk's command starts", async () => {
  const path = folder({ 'tmp/.keep': '' });
  const options = { cwd: path(), input: LONG_LINE, env: { TMPDIR: path('tmp') } };
  const args = ['run', '--chunk', '1', '-c', 'wc -c', '--json', ...RETRIES];
  expect(await inside(LIMITED, args, options).ended).toMatchObject({
    code: 2,
    stdout: '',
    stderr: expect.stringContaining(`temporary folder ${path('tmp')}: the disk is full`),
  });
});

withRedis('a node whose $TMPDIR is full exits 2, and leaves the job to another', async () => {
  const { path, url, command, nodeProcess } = await queue();
  const limited = commands(path, ['--queue', url], (args, options) => inside(LIMITED, args, options));
  const full = await limited.nodeProcess('-c', 'wc -c');
  const submitter = command(['run', '--chunk', '1', '--json'], { input: LONG_LINE });
  expect(await full.ended).toMatchObject({ code: 2, stderr: expect.stringContaining('the disk is full') });
  const next = await nodeProcess('-c', 'wc -c');
  expect(recordsOf((await submitter.ended).stdout)).toMatchObject([{ status: 'done', attempts: 1 }]);
  next.kill('SIGTERM');
  await next.ended;
});

const canMount = spawnSync('unshare', ['-rm', 'mount', '-t', 'tmpfs', 'none', '/mnt']).status === 0;
const FILL = 'cat /dev/zero > tmp/filler 2>/dev/null';

integrationIf(canMount).each([
  ['output', 'size=400k', ':', LARGE, ['0']],
  ["a command's own file", 'size=64k', FILL, 'echo {} >> log; echo text > "$TMPDIR/own"', ['0']],
  ['named pipes', 'nr_inodes=3', ':', LARGE, []],
  ["a shell's folder", 'nr_inodes=1', ':', LARGE, []],
])('a file system with no room for %s stops the run', async (_, limit, prepare, command, started) => {
  const path = folder({ 'tmp/.keep': '' });
  const mounted = ['unshare', '-rm', 'sh', '-c', `mount -t tmpfs -o ${limit} none tmp; ${prepare}; exec "$@"`, '-'];
  const options = { cwd: path(), input: JOBS, env: { TMPDIR: path('tmp') } };
  const { code, stderr } = await inside(mounted, ['run', '-c', command, ...RETRIES], options).ended;
  expect([code, readLines(path('log'))]).toEqual([2, started]);
  expect(stderr).toMatch(new RegExp(`bosswork: .*temporary folder ${path('tmp')}: .*TMPDIR`));
});
