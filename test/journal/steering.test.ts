// `bosswork ctl --journal`, `--skip-failed` and `--accept-change`.
import { existsSync, mkdirSync, readdirSync, readFileSync, readlinkSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import { cli, range, readLines, until } from '../support/helpers.ts';
import { isAlive } from '../support/processes.ts';
import { ACTS, ECHO, jsonLines, project, recordsOf } from '../support/run.ts';
import { oneIn, slow } from '../support/suites.ts';

/** Each job waits for a file of its name, for a minute at most. */
const WAITS = 'echo {} >>began; for i in $(seq 3000); do [ -e go{} ] && exit; sleep 0.02; done';

oneIn(2).each(['j', `${'long/'.repeat(25)}j`])(
  'ctl pauses, scales, resumes and stops the run of %s',
  async (journal) => {
    const { path, begin } = project();
    mkdirSync(path(journal.slice(0, -1)), { recursive: true });
    const command = (...args) => cli(args, { cwd: path() }).ended;
    const ctl = async (...args) =>
      expect(await command('ctl', ...args, '--journal', journal)).toMatchObject({ code: 0 });
    const status = async () => JSON.parse((await command('status', journal, '--json')).stdout);
    const release = (...jobs) => jobs.forEach((job) => writeFileSync(path(`go${job}`), ''));
    const run = begin(['-j1', '--journal', journal, '-c', WAITS, ':::', ...range(9).map(String)]);
    await until(() => readLines(path('began')).length === 1);

    await ctl('pause');
    release(0);
    await until(async () => (await status()).done === 1);
    await ctl('scale', '3');
    expect(await status()).toMatchObject({ state: 'running', paused: true, workers: [] });
    expect(readLines(path('began'))).toEqual(['0']);

    await ctl('resume');
    await until(() => readLines(path('began')).length === 4);
    const stopped = ctl('stop');
    await run.printed('Finishing 3 running jobs');
    release(1, 2, 3);
    await stopped;
    expect(isAlive(run.pid)).toBe(false);
    expect([(await run.ended).code, await status()]).toMatchObject([143, { state: 'stopped', done: 4 }]);
    expect(readdirSync(path(journal.slice(0, -1))).filter((name) => name.startsWith('j.'))).toEqual([]);
  },
);

oneIn(4).each([
  ['too long', 't'.repeat(150)],
  ['a short link to a long path', 'link'],
  ['relative', '.'],
  ['missing', 'missing'],
])('ctl reaches the run of a deep journal, which leaves no socket, if TMPDIR is %s', async (_, TMPDIR) => {
  const [deep, long] = ['d'.repeat(120), 't'.repeat(150)];
  const { path, begin } = project();
  for (const name of [deep, long]) mkdirSync(path(name));
  symlinkSync(long, path('link'));
  const env = { TMPDIR: TMPDIR === '.' ? '.' : path(TMPDIR) };
  const run = begin([...ECHO, '--journal', `${deep}/j`], { input: null, env });
  run.child.stdin.write('a\n');
  await run.printed('"done"');
  await until(() => existsSync(path(`${deep}/j.sock`)));
  const socket = readlinkSync(path(`${deep}/j.sock`));
  expect(await cli(['ctl', 'stop', '--journal', path(`${deep}/j`)]).ended).toMatchObject({ code: 0 });
  expect([(await run.ended).code, existsSync(dirname(socket)), readdirSync(path(deep))]).toEqual([143, false, ['j']]);
});

slow('a paused run can be stopped, and a second run cannot take its socket', async () => {
  const { path, begin, run } = project();
  const ctl = (action) => cli(['ctl', action, '--journal', 'j'], { cwd: path() }).ended;
  const first = begin([...ECHO, '--journal', 'j'], { input: null });
  first.child.stdin.write('a\n');
  await first.printed('"done"');
  expect((await ctl('pause')).code).toBe(0);
  first.child.stdin.write('b\n');
  expect(await run([...ECHO, '--journal', 'j', ':::', 'c'])).toMatchObject({ code: 2 });
  expect((await ctl('stop')).code).toBe(0);
  expect(recordsOf((await first.ended).stdout)).toHaveLength(1);
  expect(await ctl('resume')).toMatchObject({ code: 2, stderr: expect.stringContaining('No run is using') });
});

slow('a run goes on if its socket cannot be opened, and leaves the file in its way alone', async () => {
  const { path, run } = project({ 'j.sock': 'mine' });
  const { code, stderr } = await run([...ECHO, '--journal', 'j', ':::', 'a']);
  expect([code, stderr, readLines(path('j.sock'))]).toEqual([0, expect.stringContaining('cannot reach'), ['mine']]);
});

test.each([
  [['ctl', 'pause', '--pid-file', 'p'], '--journal FILE'],
  [['ctl', 'status', '--journal', 'j'], '`bosswork status j`'],
  [['ctl', 'scale', '0', '--journal', 'j'], 'from 1'],
  [['run', '--skip-failed', '-c', 'echo'], 'needs --journal'],
  [['run', '--accept-change', '-c', 'echo'], 'needs --journal'],
])('%j is refused', async (args, message) => {
  expect(await cli(args, { input: '' }).ended).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
});

slow.each([[['--stop-on-error']], [['--halt', 'now,fail=1']]])(
  '--skip-failed reports saved failures, and they do not trigger %j',
  async (flags) => {
    const { path, run } = project();
    const args = [
      '--journal',
      'j',
      '-j1',
      '-k',
      '--json',
      '-c',
      'echo {} | tee -a ran >&2; [ {} != b ]',
      ':::',
      'a',
      'b',
    ];
    const first = recordsOf((await run(args)).stdout);
    const { code, stdout } = await run([...args, 'c', 'd', '--skip-failed', ...flags]);
    expect([code, readLines(path('ran'))]).toEqual([1, ['a', 'b', 'c', 'd']]);
    expect(recordsOf(stdout).slice(0, 2)).toEqual(first.map((record) => ({ ...record, resumed: true })));
    await run(args);
    expect(readLines(path('ran')).at(-1)).toBe('b');
  },
);

slow('--skip-failed does run a job that was only aborted with its run', async () => {
  const { path, begin, run } = project();
  writeFileSync(path('jobs.jsonl'), jsonLines([{ gate: path('gate'), log: path('log') }]));
  const args = ['jobs.jsonl', ...ACTS, '--journal', 'j'];
  const first = begin(args);
  await until(() => readLines(path('log')).length);
  first.kill('SIGQUIT');
  expect(recordsOf((await first.ended).stdout)).toMatchObject([{ status: 'failed' }]);
  writeFileSync(path('gate'), '');
  expect(recordsOf((await run([...args, '--skip-failed'])).stdout)).toMatchObject([{ status: 'done' }]);
});

slow("--skip-failed does not take a handler's own AbortError for the end of its run", async () => {
  const handler = "export default () => { throw Object.assign(new Error('gave up'), { name: 'AbortError' }); };";
  const { run } = project({ 'aborts.mjs': handler });
  const args = ['--worker', 'aborts.mjs', '--journal', 'j', '--skip-failed', ':::', 'a'];
  await run(args);
  expect((await run(args)).stderr).toContain('1 failed (1 from the journal)');
});

slow('--accept-change keeps what is done, and makes the new command the one that resumes', async () => {
  const { path, run } = project();
  const runWith = (...flags) => run(['--journal', 'j', '-k', ...flags, ':::', 'a', 'b']);
  const [typo, fixed] = ['[ {} = a ] && echo old || ecoh {}', 'echo new {}'];
  await runWith('-c', typo);
  const before = readFileSync(path('j'));
  expect(await runWith('-c', fixed)).toMatchObject({ code: 2, stderr: expect.stringContaining('--accept-change') });
  expect(await runWith(...ECHO, '--accept-change')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('cannot turn'),
  });
  expect(readFileSync(path('j'))).toEqual(before);
  expect(await runWith('-c', fixed, '--accept-change')).toMatchObject({ code: 0, stdout: 'old\nnew b\n' });
  expect([(await runWith('-c', fixed)).code, (await runWith('-c', typo)).code]).toEqual([0, 2]);
});

slow('--accept-change takes another module', async () => {
  const { run } = project({ 'a.js': 'export default () => 1', 'b.js': 'export default () => 2' });
  await run(['--journal', 'j', '-w', 'a.js', ':::', 'x']);
  const { stdout } = await run(['--journal', 'j', '-k', '-w', 'b.js', '--accept-change', ':::', 'x', 'y']);
  expect(recordsOf(stdout).map(({ value }) => value)).toEqual([1, 2]);
});

oneIn(3).each([
  [[]],
  [['-k']],
  [['--journal-data', 'none']],
  [['--handler', 'echo', '-k']],
  [['--output-format', 'json']],
])('a resumed run with %j prints each saved record as the first run did', async (flags) => {
  const values = [1, 12, -0.5, null, 'é"\n,"value":1', { a: [] }, undefined, 1];
  const jobs = [...values.map((value) => ({ value })), { fail: 'no' }, ...range(5000).map((value) => ({ value }))];
  const { path, run } = project({ 'jobs.jsonl': jsonLines(jobs) });
  const print = async () => {
    const { stdout } = await run(['jobs.jsonl', ...ACTS, '--journal', 'j', ...flags]);
    const records = flags.includes('json') ? JSON.parse(stdout) : recordsOf(stdout);
    return flags.includes('-k') ? records : records.sort((a, b) => a.id - b.id);
  };
  const first = await print();
  const expected = first.map((record) =>
    record.error ? expect.objectContaining({ id: record.id, status: 'failed' }) : { ...record, resumed: true },
  );
  expect(await print()).toEqual(expected);
  writeFileSync(path('jobs.jsonl'), jsonLines([jobs[0], jobs[0], jobs[1]]));
  const ids = flags.includes('-k') ? [1, 8, 2] : [1, 2, 8];
  expect(await print()).toEqual(ids.map((id) => expected[id - 1]));
});
