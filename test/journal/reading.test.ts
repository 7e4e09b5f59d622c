// `bosswork status`, `bosswork results` and `readJournal()`.
import { appendFileSync, chmodSync, cpSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { readJournal } from '../../dist/index.js';
import { LiveCounter } from '../../src/journal/live-status.ts';
import { cli, collect, fixture, linesOf, openPool, range, readLines, runAll, until } from '../support/helpers.ts';
import { queue, withRedis } from '../support/queues.ts';
import { ACTS, ECHO, jsonLines, project, recordsOf } from '../support/run.ts';
import { oneIn, slow } from '../support/suites.ts';

function batch(files = {}) {
  const { path, begin, run } = project(files);
  const command = (...args) => cli(args, { cwd: path() }).ended;
  return {
    path,
    command,
    begin: (args, options) => begin(['--journal', 'j', ...args], options),
    run: (args, options) => run(['--journal', 'j', ...args], options),
    status: async () => JSON.parse((await command('status', 'j', '--json')).stdout),
  };
}

const ODD_FAILS = [
  '-c',
  'echo out {}; [ $(({} % 2)) = ${WANTED:-0} ] || { echo first >&2; echo "odd: {}" >&2; exit 3; }',
];
const byId = (text) => recordsOf(text).sort((a, b) => a.id - b.id);

oneIn(3).each([
  ['a module', [...ACTS, 'jobs.jsonl']],
  ['commands', [...ODD_FAILS, '--json', ':::', '1', '2', '3']],
  ['binary output', ['-c', 'printf "\\377"; exit {}', '--json', ':::', '0', '1']],
])('results and readJournal() give the records that a run of %s has printed', async (_, args) => {
  const jobs = `${jsonLines([{ value: [1], sleep: 200 }, { fail: 'no' }, { die: 'kill' }, {}])}{oops\n`;
  const { path, run, command } = batch({ 'jobs.jsonl': jobs });
  const printed = byId((await run(args)).stdout);
  const { code, stdout, stderr } = await command('results', 'j');
  expect([code, stderr, recordsOf(stdout)]).toEqual([0, '', printed]);
  for (const status of ['done', 'failed'])
    expect(recordsOf((await command('results', 'j', `--${status}`)).stdout)).toEqual(
      printed.filter((r) => r.status === status),
    );
  const brief = ({ id, status, data, value, error }) => [id, status, data, value ?? null, error?.message, error?.code];
  expect((await collect(readJournal(path('j')))).map(brief)).toEqual(printed.map(brief));
});

slow('results writes any output format, but never over the journal', async () => {
  const { path, run, command } = batch();
  await run([...ECHO, ':::', '=1+1']);
  await command('results', 'j', '-o', 'out.csv');
  expect(readLines(path('out.csv'))[1]).toMatch(/^1,done,'=1\+1,'=1\+1,/);
  expect(JSON.parse((await command('results', 'j', '--output-format', 'json')).stdout)).toHaveLength(1);
  const before = readFileSync(path('j'));
  expect((await command('results', 'j', '-o', './j')).code).toBe(2);
  expect(readFileSync(path('j'))).toEqual(before);
});

slow('the summary says how to list the failures that it leaves out, and --lines lists them as text', async () => {
  const { run, command } = batch();
  const hint = 'bosswork results j --failed';
  expect((await run(['-c', 'false', ':::', 'a "b"'])).stderr).not.toContain(hint);
  expect((await run(['-c', 'false', ':::', 'a "b"', 'c', 'd', 'e'])).stderr).toContain(hint);
  const listed = await command('results', 'j', '--failed', '--lines');
  expect(listed).toMatchObject({ code: 0, stdout: 'a "b"\nc\nd\ne\n', stderr: '' });
});

slow.each([[['status']], [['results']], [['report', '-o', '-']]])(
  '%j takes one journal, by --journal too',
  async (args) => {
    const { run, command } = batch();
    await run([...ECHO, ':::', 'a']);
    expect(await command(...args, '--journal', 'j')).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('done'),
    });
    for (const journals of [[], ['j', '--journal', 'k']])
      expect(await command(...args, ...journals)).toMatchObject({
        code: 2,
        stderr: expect.stringContaining('journal'),
      });
  },
);

slow('results warns that a batch has not finished, and of jobs that the input no longer has', async () => {
  const { run, command, status } = batch();
  await run([...ODD_FAILS, '-j1', '--stop-on-error', ':::', '1', '2', '3']);
  const list = () => command('results', 'j', '--failed', '--lines');
  expect(await list()).toMatchObject({ code: 0, stdout: '1\n', stderr: expect.stringContaining('has not finished') });
  await run([...ODD_FAILS, ':::', '2']);
  const note = expect.stringContaining('1 job that the input of the last run did not have');
  expect([(await list()).stderr, (await status()).notes]).toEqual([note, [note]]);
});

slow('a job counts once, by its last outcome, and failures are grouped by their last line of stderr', async () => {
  const { run, status, command } = batch();
  const sources = [':::', '1', '2', ':::', 'a', 'b', 'c'];
  await run(['-c', '[ {1} = 1 ] && echo no such file {2} >&2 || echo access denied to {2} >&2; exit 1', ...sources]);
  expect(await status()).toMatchObject({ state: 'finished', done: 0, failed: 6, total: 6, notes: [] });
  expect((await status()).causes.map(({ count }) => count)).toEqual([3, 3]);
  expect((await command('status', 'j')).stdout).toContain('→ access denied to b');
  await run(['--accept-change', '-c', '[ {2} != a ]', ...sources]);
  expect(await status()).toMatchObject({ state: 'finished', done: 4, failed: 2, causes: [{ count: 2 }] });
});

slow('status spells out terminal escapes', async () => {
  const { run, command } = batch();
  await run(['-c', 'printf %s {} >&2; exit 1', ':::', '\x1b[2J\x9b1m\u202e']);
  for (const flags of [[], ['--json']]) {
    const { stdout } = await command('status', 'j', ...flags);
    expect(stdout).toContain('u001b[2J');
    expect([...'\x1b\x9b\u202e'].filter((char) => stdout.includes(char))).toEqual([]);
  }
});

slow('while a run goes on, status has its rate, time left and jobs, and --watch follows it to its end', async () => {
  const { path, begin, status } = batch();
  const jobs = [{}, {}, { gate: path('gate'), log: path('log') }, {}];
  writeFileSync(path('jobs.jsonl'), jsonLines(jobs));
  const run = begin([...ACTS, 'jobs.jsonl', '-j1']);
  await until(() => readLines(path('log')).length);
  const now = await until(async () => [await status()].find(({ done }) => done === 2));
  expect(now).toMatchObject({ state: 'running', pid: run.pid, total: 4, workers: [{ slot: 1, id: 3 }] });
  expect([now.rate > 0, now.timeLeft > 0, now.workers[0].data]).toEqual([true, true, expect.stringContaining('gate')]);
  const watch = cli(['status', 'j', '--watch'], { cwd: path() });
  await watch.printed('running: 2 done');
  writeFileSync(path('gate'), '');
  expect([(await run.ended).code, (await watch.ended).code]).toEqual([0, 0]);
  expect(watch.stdout).toContain('finished: 4 done');
});

slow.each(['SIGKILL', 'SIGINT'])(
  'a run that ends on %s is stopped, though each job that it read is done',
  async (signal) => {
    const { path, begin, status } = batch();
    const run = begin(ECHO, { input: null });
    run.child.stdin.write('a\n');
    await run.printed('"done"');
    await until(async () => (await status()).done === 1);
    run.kill(signal);
    await run.exited;
    expect(await status()).toMatchObject({ state: 'stopped', done: 1, failed: 0 });
    await until(() => readdirSync(path()).every((name) => !name.startsWith('j.')));
  },
);

test('a run that stops at a failure is stopped', async () => {
  const { run, status } = batch();
  await run([...ODD_FAILS, '-j1', '--stop-on-error', ':::', '1', '2', '3']);
  expect(await status()).toMatchObject({ state: 'stopped', done: 0, failed: 1 });
});

slow("a script's journal can be read while its pool runs, with the types of its values", async () => {
  const { path, status, command } = batch();
  const pool = openPool({ journal: path('j'), workers: 1 });
  pool.addJob(new Map([[1n, new Date(0)]]), { handler: 'echo' });
  pool.addJob({ gate: path('gate') });
  const results = pool.run();
  await until(async () => (await status()).workers?.[0]?.id === 2);
  expect(await status()).toMatchObject({ state: 'running', done: 1, total: 2 });
  expect(await command('ctl', 'pause', '--journal', 'j')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('script'),
  });
  writeFileSync(path('gate'), '');
  const expected = (await results).map((record) => ({ ...record, duration: expect.closeTo(record.duration, 2) }));
  expect(await collect(readJournal(path('j')))).toEqual(expected);
  expect((await status()).state).toBe('finished');
  expect(await command('results', 'j', '--inputs')).toMatchObject({ code: 2, stdout: '' });
});

slow('each reading of a busy journal gives whole records, and no fewer than the one before', async () => {
  const { path, begin } = batch({ jobs: range(40_000).join('\n') });
  const run = begin([...ECHO, 'jobs', '-o', 'out']);
  await until(() => readLines(path('j')).length > 2);
  let before = 0;
  await until(async () => {
    const records = await collect(readJournal(path('j')));
    expect(records.length).toBeGreaterThanOrEqual(before);
    expect(records.every(({ id, data, value }) => data === String(id - 1) && value === data)).toBe(true);
    return (before = records.length) === 40_000;
  });
  expect((await run.ended).code).toBe(0);
});

slow('a half-written last line is left alone, and a damaged line is reported', async () => {
  const { path, run, command, status } = batch();
  await run([...ECHO, ':::', 'a', 'b']);
  writeFileSync(path('j'), readFileSync(path('j'), 'utf8').replace('"value":"a"', '"value":"a'));
  appendFileSync(path('j'), '{"id":2,"status":"failed","att');
  const before = readFileSync(path('j'));
  const { stdout, stderr } = await command('results', 'j');
  expect([recordsOf(stdout).map(({ data }) => data), stderr]).toEqual([
    ['b'],
    expect.stringContaining('1 damaged line'),
  ]);
  expect([(await status()).failed, (await command('results', 'j', '--inputs')).code]).toEqual([0, 2]);
  expect(readFileSync(path('j'))).toEqual(before);
  const resumed = byId((await run([...ECHO, ':::', 'a', 'b'])).stdout);
  expect(resumed.map(({ value, resumed }) => [value, resumed])).toEqual([
    ['a', undefined],
    ['b', true],
  ]);
});

oneIn(3).each([
  ['missing', undefined, 'does not exist'],
  ['other', 'name,size\n', 'not a bosswork journal'],
  ['newer', '{"bosswork":"journal","format":99}\n', 'newer version'],
])('a file that is %s is refused', async (_, content, message) => {
  const { path, command } = batch(content ? { j: content } : {});
  for (const name of ['status', 'results'])
    expect(await command(name, 'j')).toMatchObject({ code: 2, stdout: '', stderr: expect.stringContaining(message) });
  await expect(collect(readJournal(path('j')))).rejects.toMatchObject({ code: 'ERR_JOURNAL' });
});

const TABLE = 'name,note\n#1,"=a,""b""\nc"\n2,\n';
const VALUES = '[1]\n"a "\n{"n":12345678901234567890}\n';

oneIn(3).each([
  ['in.txt', 'a b\n"c"\n', [], ['again.txt', 'again.jsonl', 'again.txt.gz', 'again.yaml']],
  ['in.csv', TABLE, [], ['again.csv', 'again.tsv', 'again.json']],
  ['in.jsonl', VALUES, [], ['again.jsonl', 'again.json', 'again.yml']],
  ['in.txt', 'a\nb\nc\n', ['--chunk', '2'], ['again.txt']],
  ['in.txt', 'a\n b\nc', ['--block', '3'], ['again.txt']],
])('--inputs of %s %j %j is a job file for the same jobs', async (name, content, flags, outputs) => {
  const { run, command } = batch({ [name]: content });
  await run([name, ...flags, ...ECHO]);
  const jobsOf = async (file) => (await command('run', file, ...flags, '--dry-run')).stdout;
  for (const output of outputs) {
    expect((await command('results', 'j', '--inputs', '-o', output)).code).toBe(0);
    expect(await jobsOf(output)).toBe(await jobsOf(name));
  }
});

slow.each([
  ['whose columns are named by years', 'city,2020,2019\nOslo,7,8\n', [], 'Oslo 7 8 / Oslo\n'],
  ['without a header', 'a,b\nc,d\n', ['--no-header'], 'a b / a\nc d / c\n'],
  ['whose header looks like data', '7,3\n1,9\n4,4\n', ['--header'], '1 9 / 1\n4 4 / 4\n'],
])('--inputs gives a command the same cells of a table %s', async (_, content, flags, printed) => {
  const { run, command } = batch({ 'in.csv': content });
  const args = [...flags, '-j1', '-c', 'echo {} / {1}'];
  expect((await run(['in.csv', ...args])).stdout).toBe(printed);
  const { code, stderr } = await command('results', 'j', '--inputs', '-o', 'again.csv');
  expect([code, stderr.match(/--[\w-]+/g) ?? []]).toEqual([0, flags]);
  expect((await command('run', 'again.csv', ...args)).stdout).toBe(printed);
});

slow.each([
  [
    'again.csv',
    [
      { a: '1', b: '2' },
      { a: 'a', b: 'b' },
      { a: '3', b: '4' },
    ],
  ],
  [
    'again.csv',
    [
      { a: '1', b: '2' },
      { a: ' ', b: ' ' },
    ],
  ],
  ['again.tsv', [{ a: '1', ' b': ' 2' }]],
  ['again.csv', [{ a: '1', b: '\0' }]],
  ['again.zip', ['a']],
])('--inputs writes no %s of %j, which would be read as other jobs', async (output, jobs) => {
  const { path, run, command } = batch({ 'in.jsonl': jsonLines(jobs) });
  await run(['in.jsonl', ...ECHO]);
  const refusal = { code: 2, stderr: expect.stringContaining('.jsonl file') };
  expect(await command('results', 'j', '--inputs', '-o', output)).toMatchObject(refusal);
  expect(readdirSync(path())).not.toContain(output);
});

test('results prints the other records, and exits 2, if a file of output is missing', async () => {
  const { path, run, command } = batch();
  await run(['-c', 'head -c {} /dev/zero', '-o', 'out', ':::', '300000', '1']);
  rmSync(path('j.output'), { recursive: true });
  const { code, stdout, stderr } = await command('results', 'j');
  expect([code, recordsOf(stdout), stderr]).toMatchObject([2, [{ id: 2 }], expect.stringContaining('1 job whose')]);
});

slow('a run that was killed still has its total', async () => {
  const { path, begin, status } = batch();
  writeFileSync(path('jobs.jsonl'), jsonLines([{}, { gate: path('gate') }, {}]));
  const run = begin([...ACTS, 'jobs.jsonl', '-j1']);
  await run.printed('"done"');
  await until(async () => (await status()).total);
  run.kill('SIGKILL');
  await run.exited;
  expect(await status()).toMatchObject({ state: 'stopped', done: 1, total: 3 });
});

slow('--watch waits for a new journal, and follows failures that are added and replaced', async () => {
  const { path, begin } = batch();
  const fails = 'for i in $(seq 3000); do [ -e go{} ] && break; sleep 0.02; done; cat go{} >&2; exit 1';
  const args = ['-j1', '-c', fails, ':::', '1', '2'];
  for (const cause of ['cold', 'hot']) {
    const startWatch = () => cli(['status', 'j', '--watch', '--json'], { cwd: path() });
    let watch = cause === 'cold' ? startWatch() : undefined;
    const run = begin(args);
    if (!watch) await until(() => readdirSync(path()).includes('j.sock'));
    watch ??= startWatch();
    await watch.printed('"running"');
    writeFileSync(path('go1'), cause);
    await watch.printed(cause);
    writeFileSync(path('go2'), cause);
    await run.ended;
    const { causes } = recordsOf((await watch.ended).stdout).at(-1);
    expect(causes).toMatchObject([{ count: 2, error: expect.stringContaining(cause) }]);
    for (const name of ['go1', 'go2']) rmSync(path(name));
  }
});

test("a running job's data is serialized for the live status only once", () => {
  let reads = 0;
  const data = {
    get size() {
      return ++reads;
    },
  };
  const activity = () => [{ slot: 1, id: 1, elapsed: 0, data }];
  const counter = new LiveCounter({ total: () => 1, isPaused: () => false, waitingFor: () => undefined, activity });
  const [first, before] = [counter.statusOf(true).workers, reads];
  expect([counter.statusOf(true).workers, reads]).toEqual([first, before]);
});

slow('a journal that another user owns gets no data', async () => {
  // Only root can give a file away, so the command takes itself for another user.
  const { path, run } = batch({ j: '', 'other-user.cjs': `process.geteuid = () => ${process.geteuid() + 1};` });
  chmodSync(path('j'), 0o600);
  const env = { NODE_OPTIONS: '--require ./other-user.cjs' };
  expect((await run(['-c', 'false', ':::', 's3cret'], { env })).stderr).toContain('the user who owns the file');
  expect(readFileSync(path('j'), 'utf8')).not.toContain('s3cret');
});

slow('--inputs refuses data that the file would change, and leaves out malformed records', async () => {
  const { path, run, command } = batch({ 'in.jsonl': `${VALUES}{oops\n`, 'old.txt': 'old' });
  await run(['in.jsonl', ...ECHO]);
  for (const output of ['old.txt', 'new.csv'])
    expect(await command('results', 'j', '--inputs', '-o', output)).toMatchObject({ code: 2 });
  expect(readFileSync(path('old.txt'), 'utf8')).toBe('old');
  const { stdout, stderr } = await command('results', 'j', '--inputs');
  expect([stdout, stderr]).toEqual([VALUES, expect.stringContaining('1 malformed record')]);
});

oneIn(3).each([
  [[], [true, false, true]],
  [
    ['--journal-data', 'all'],
    [true, true, true],
  ],
  [
    ['--journal-data', 'none'],
    [false, false, false],
  ],
])('with %j, data is kept for a small, a large and a failed job: %j', async (flags, kept) => {
  const large = 'x'.repeat(4096);
  const jobs = [{ secret: 's3cret' }, { large }, { large, fail: 'no' }];
  const { path, run, command } = batch({ 'jobs.jsonl': jsonLines(jobs) });
  await run(['jobs.jsonl', ...ACTS, ...flags]);
  expect(recordsOf((await command('results', 'j')).stdout).map((record) => 'data' in record)).toEqual(kept);
  expect(readFileSync(path('j'), 'utf8').includes('s3cret')).toBe(kept[0]);
  const inputs = await command('results', 'j', '--inputs');
  expect([inputs.code, inputs.stdout]).toEqual(kept[1] ? [0, jsonLines(jobs)] : [2, '']);
});

slow(
  'the journal and its folders are for their owner alone, and a file that others can read gets no data',
  async () => {
    const { path, run } = batch();
    const command = [
      '-c',
      'stat -c %a j.lock j.sock >modes; head -c 300000 /dev/zero; echo {} >&2; [ {} = a ]',
      '-o',
      'out',
    ];
    await run([...command, ':::', 'a']);
    const modes = ['j', 'j.output'].map((name) => (statSync(path(name)).mode & 0o777).toString(8));
    expect([...modes, ...readLines(path('modes'))]).toEqual(['600', '700', '700', '600']);
    chmodSync(path('j'), 0o640);
    const { stderr } = await run([...command, ':::', 's3cret']);
    expect(stderr).toContain('chmod 600');
    expect(readLines(path('j')).findLast((line) => line.startsWith('{"id"'))).toMatch(
      /"status":"failed".*"ERR_COMMAND_FAILED"}}$/,
    );
    expect(readFileSync(path('j'), 'utf8')).not.toContain('s3cret');
  },
);

slow("a failed command's long output is kept by its end, and credentials in an error are not kept", async () => {
  const { path, run, command, status } = batch();
  await run(['-c', 'seq 100000 >&2; exit {}', ':::', '1']);
  expect((await status()).causes[0].jobs[0].note).toBe('100000');
  const { stdout, stderr } = await command('results', 'j');
  expect([recordsOf(stdout)[0].value.stderr.length, stderr]).toEqual([65_536, expect.stringContaining('last 64 KiB')]);
  const source = "throw Object.assign(new Error('401'), { headers: { authorization: 'Bearer ' + 'abc' } })";
  await runAll(openPool({ journal: path('k'), onResult() {} }), [source], { handler: 'evaluate' });
  expect(readFileSync(path('k'), 'utf8')).toContain('"authorization":"[Redacted]"');
});

withRedis('the journal of a run on a queue has its commands and their stderr', async () => {
  const { command } = await queue();
  const { path, status, command: local } = batch();
  command(['work', ...ODD_FAILS]);
  const printed = await command(['run', '--journal', path('j'), '--json', ':::', '1', '2']).ended;
  expect(recordsOf((await local('results', 'j')).stdout)).toEqual(byId(printed.stdout));
  expect((await status()).causes[0].jobs[0].note).toBe('odd: 1');
});

oneIn(3).each([
  ['format-1.journal', 11],
  ['format-1-commands.journal', 2],
  ['format-1-registered.journal', 20],
])('%s, which has no data, opens in every command and is left unchanged', async (name, done) => {
  const { path, command } = batch();
  cpSync(fixture('stored'), path(), { recursive: true });
  const before = [readdirSync(path()), readFileSync(path(name))];
  const status = JSON.parse((await command('status', name, '--json')).stdout);
  expect(status).toMatchObject({
    state: 'finished',
    done,
    failed: 0,
    notes: [expect.stringContaining('earlier version')],
  });
  const { stdout, stderr } = await command('results', name);
  expect([linesOf(stdout).length, stderr]).toEqual([done, expect.stringContaining('cannot be shown')]);
  expect(await collect(readJournal(path(name)))).toHaveLength(done);
  expect((await command('results', name, '--inputs')).code).toBe(2);
  expect([readdirSync(path()), readFileSync(path(name))]).toEqual(before);
});

test('the stored journals with data open whole', async () => {
  const read = async (name) =>
    (await collect(readJournal(fixture(`stored/format-1-with-data${name}.journal`)))).map((record) => [
      record.data,
      record.value,
      record.error && `${record.handler} ${record.error.code} ${record.error}`,
    ]);
  const values = [undefined, null, { a: [1] }, new Map([[new Date(0), Buffer.from('hi')]])];
  expect(await read('')).toEqual([
    ...values.map((value) => [value, value, undefined]),
    ['luck', undefined, 'fail E_NO RangeError: no luck'],
  ]);
  expect(await read('-commands')).toEqual([
    ['a', { stdout: 'out a\n', stderr: '', exitCode: 0 }, undefined],
    ['b', { stdout: 'out b\n', stderr: 'cannot open b\n', exitCode: 3 }, expect.stringContaining('status 3')],
    ['c', { stdout: 'new c\n', stderr: '', exitCode: 0 }, undefined],
  ]);
  const { path, run } = batch();
  cpSync(fixture('stored/format-1-with-data-commands.journal'), path('j'));
  expect((await run(['-k', '-c', 'echo new {}', ':::', 'a', 'b'])).stdout).toBe('out a\nnew b\n');
});

test('the stored journal of a killed run has its total and the order of its columns', async () => {
  const { path, command, status } = batch();
  cpSync(fixture('stored/format-1-with-data-killed.journal'), path('j'));
  expect(await status()).toMatchObject({ state: 'stopped', done: 2, total: 3, notes: [] });
  const { stdout } = await command('results', 'j', '--inputs', '--output-format', 'csv');
  expect(stdout).toBe('"city","2020","2019"\n"Oslo","7","8"\n"Bern","1","2"\n');
});
