import { existsSync, linkSync, readFileSync, writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { CLI, cli, fixture, linesOf, range, readLines, start, until } from '../support/helpers.ts';
import { ACTS, ECHO, jsonLines, project, recordsOf } from '../support/run.ts';
import { oneIn, slow } from '../support/suites.ts';

test('each job gives one JSON line, and a failure gives status 1', async () => {
  const { run } = project({ 'jobs.jsonl': jsonLines([{ value: 7 }, { fail: 'no luck' }]) });
  const { code, stdout, stderr } = await run(['jobs.jsonl', ...ACTS, '-k', '--retries', '1', '--retry-delay', '0']);
  const duration = expect.any(Number);
  expect(recordsOf(stdout)).toEqual([
    { id: 1, status: 'done', data: { value: 7 }, value: 7, duration, attempts: 1 },
    {
      id: 2,
      status: 'failed',
      data: { fail: 'no luck' },
      error: { name: 'Error', message: 'no luck', stack: expect.stringContaining('acts.js') },
      duration,
      attempts: 2,
      earlierErrors: [{ name: 'Error', message: 'no luck', stack: expect.stringContaining('acts.js') }],
    },
  ]);
  expect(stderr).toMatch(/^1 done, 1 failed in .*\n {2}1 × no luck\n +job 2: no luck\n$/);
  expect(code).toBe(1);
});

slow('files and stdin are read in turn, and --ordered keeps their order', async () => {
  const { run } = project({ 'a.csv': 'n\n007\n', 'b.jsonl.gz': gzipSync('null\n0\n'), 'c.yaml': '- x: 1\n' });
  const { code, stdout } = await run(['a.csv', '-', 'b.jsonl.gz', 'c.yaml', ...ECHO, '-k'], { input: 'typed\n' });
  expect(recordsOf(stdout).map(({ value }) => value)).toEqual([{ n: '007' }, 'typed', null, 0, { x: 1 }]);
  expect(code).toBe(0);
});

slow('without --ordered, a record is printed as its job ends', async () => {
  const { path, begin } = project();
  const run = begin([...ACTS, '-j', '2', '--format', 'jsonl'], { input: jsonLines([{ gate: path('gate') }, {}]) });
  await run.printed('"id":2');
  writeFileSync(path('gate'), '');
  expect(recordsOf((await run.ended).stdout).map(({ id }) => id)).toEqual([2, 1]);
});

slow('the first job runs while stdin is still open', async () => {
  const run = project().begin(ECHO, { input: null });
  run.child.stdin.write('first\n');
  await run.printed('"value":"first"');
  run.child.stdin.end('second');
  expect(recordsOf((await run.ended).stdout)).toHaveLength(2);
});

slow('rich values come out as plain JSON, with nothing emptied', async () => {
  const source = `export default () => {
    const value = { date: new Date(0), big: 2n ** 70n, set: new Set([1]), map: new Map([['a', 1]]), bytes: Buffer.from('hi'), nan: NaN };
    return Object.assign(value, { self: value });
  };`;
  const { stdout } = await project({ 'w.js': source }).run(['-w', 'w.js'], { input: 'x' });
  expect(recordsOf(stdout)[0].value).toEqual({
    date: '1970-01-01T00:00:00.000Z',
    big: '1180591620717411303424',
    set: [1],
    map: [['a', 1]],
    bytes: 'aGk=',
    nan: 'NaN',
    self: '[Circular]',
  });
});

oneIn(2).each(['0', '1'])('with -j %s, what a handler prints goes to stderr', async (workers) => {
  const { run } = project({
    'w.js': 'export default (line) => { console.log("said", line); setInterval(() => {}, 1e3); }',
  });
  const { code, stdout, stderr } = await run(['-w', 'w.js', '-j', workers, '-q'], { input: 'a\n' });
  expect([code, recordsOf(stdout).length, stderr]).toEqual([0, 1, 'said a\n']);
});

test('--handler, --worker-data, --chunk and --jobs-per-worker reach the pool', async () => {
  const flags = ['--handler', 'whoami', '--worker-data', '[1]', '--chunk', '2', '--jobs-per-worker', '1', '-k'];
  const records = recordsOf((await project().run([...ACTS, ...flags], { input: 'a\nb\nc\n' })).stdout);
  expect(records.map(({ data, value }) => [data, value.workerData])).toEqual([
    [['a', 'b'], [1]],
    [['c'], [1]],
  ]);
  expect(records[0].value.pid).not.toBe(records[1].value.pid);
});

slow('a job that blocks past --timeout, a crash and a malformed record each fail alone', async () => {
  const { run } = project({ 'jobs.jsonl': '{"spin":60000}\n{"die":"kill"}\n{oops\n{"value":4}\n' });
  const { code, stdout } = await run(['jobs.jsonl', ...ACTS, '-k', '--timeout', '1', '--kill-timeout', '10ms']);
  const records = recordsOf(stdout);
  expect(records.map(({ error, value }) => error?.code ?? value)).toEqual([
    'ERR_JOB_TIMEOUT',
    'ERR_WORKER_EXIT',
    'ERR_MALFORMED_RECORD',
    4,
  ]);
  expect(records[2].error.message).toMatch(/^jobs.jsonl, line 3: /);
  expect(code).toBe(1);
});

test('--stop-on-error starts nothing after the failure', async () => {
  const { path, run } = project();
  const input = jsonLines(range(50).map((i) => ({ log: path('log'), fail: i === 2 && 'stop' })));
  const { code, stdout, stderr } = await run([...ACTS, '--format', 'jsonl', '-j', '1', '--stop-on-error'], { input });
  expect([code, recordsOf(stdout).length, readLines(path('log'))]).toEqual([1, 3, ['1', '2', '3']]);
  expect(stderr).toContain('Stopped at the first failure');
});

slow('the summary groups failures by cause, and holds no control character', async () => {
  const source = `import { readFileSync } from 'node:fs';
    export default (name) => { if (name.startsWith('e')) throw new TypeError('bad ' + name); readFileSync(name); };`;
  const input = 'a.txt\nb.txt\nc.txt\nd.txt\ne\x1b[2J\x9b\x07\n';
  const { stderr } = await project({ 'w.js': source }).run(['-w', 'w.js', '-k'], { input });
  expect(linesOf(stderr).slice(1)).toEqual([
    "  4 × ENOENT: no such file or directory, open '…'",
    '      job 1: a.txt',
    '      job 2: b.txt',
    '      job 3: c.txt',
    '      and 1 more',
    '  1 × TypeError: bad e\\u001b[2J\\u009b\\u0007',
    '      job 5: e\\u001b[2J\\u009b\\u0007',
  ]);
});

slow('a closed stdout ends an endless run with status 141, and in silence', async () => {
  const pipeline = 'yes | { "$0" "$1" run -w "$2"; echo "status $?" >&2; } | head -n 1';
  const { stdout, stderr } = await start('sh', ['-c', pipeline, process.execPath, CLI, fixture('echo.js')]).ended;
  expect([recordsOf(stdout)[0].value, stderr]).toEqual(['y', 'status 141\n']);
});

slow('a stalled reader applies backpressure to the jobs', async () => {
  const { path, begin } = project();
  const input = jsonLines(range(100_000).map(() => ({ log: path('log'), value: 'x'.repeat(100) })));
  const run = begin([...ACTS, '--format', 'jsonl'], { input });
  run.child.stdout.pause();
  let [last, still] = [0, 0];
  await until(() => {
    const { length } = readLines(path('log'));
    [last, still] = [length, length > 0 && length === last ? still + 1 : 0];
    return still === 50;
  });
  expect(last).toBeLessThan(30_000);
  run.child.stdout.resume();
  expect(linesOf((await run.ended).stdout)).toHaveLength(100_000);
});

test('--dry-run prints the jobs and runs none', async () => {
  const { path, run } = project({ 'jobs.jsonl': '{"log":"log"}\n{oops\n' });
  const { code, stdout, stderr } = await run(['jobs.jsonl', ...ACTS, '--dry-run', '--journal', 'j', '-o', 'out']);
  expect([code, stdout]).toEqual([1, '{"log":"log"}\n']);
  expect(stderr).toContain('job 2 would fail: jobs.jsonl, line 2');
  expect(['log', 'j', 'out'].filter((name) => existsSync(path(name)))).toEqual([]);
});

describe('--output', () => {
  test('replaces the file, but not if the run cannot start', async () => {
    const { path, run } = project({ out: 'old\n', 'broken.js': 'throw new Error("no")' });
    expect((await run(['-w', 'broken.js', '-o', 'out'], { input: 'a' })).code).toBe(2);
    expect(readLines(path('out'))).toEqual(['old']);
    expect((await run([...ECHO, '-o', 'out'], { input: 'a' })).stdout).toBe('');
    expect(recordsOf(readFileSync(path('out'), 'utf8'))).toMatchObject([{ value: 'a' }]);
  });

  test('is never an input, under any name', async () => {
    const { path, run } = project({ 'jobs.txt': 'a\n' });
    linkSync(path('jobs.txt'), path('alias'));
    const { code, stderr } = await run(['jobs.txt', ...ECHO, '-o', 'alias']);
    expect([code, stderr]).toEqual([
      2,
      'bosswork: alias is a job file, so it cannot be the output too. Name another file.\n',
    ]);
    expect(readLines(path('jobs.txt'))).toEqual(['a']);
  });

  slow('as .csv has a column per field, and no cell that a spreadsheet would run', async () => {
    const cells = ['=1+1', '+cmd', '-2+3', '@SUM(1)', ' =x', '\t=x', '-5', 'a,"b"\nc', 'é'];
    const { path, run } = project({
      'jobs.jsonl': jsonLines([...cells.map((x) => ({ value: { x } })), { fail: '=no' }]),
    });
    await run(['jobs.jsonl', ...ACTS, '-k', '-o', 'out.CSV']);
    const { parse } = await import('csv-parse/sync');
    const bytes = readFileSync(path('out.CSV'));
    const rows = parse(bytes, { columns: true, bom: true });
    expect([...bytes.subarray(0, 3)]).toEqual([0xef, 0xbb, 0xbf]);
    expect(Object.keys(rows[0]).join()).toBe('id,status,data.value,data.fail,value.x,error,duration,attempts,other');
    const safe = ["'=1+1", "'+cmd", "'-2+3", "'@SUM(1)", "' =x", "'\t=x", '-5', 'a,"b"\nc', 'é', ''];
    expect(rows.map((row) => row['value.x'])).toEqual(safe);
    expect(rows.at(-1)).toMatchObject({ status: 'failed', 'data.fail': "'=no", error: 'Error: =no' });
  });

  slow('as .csv keeps a field that first shows late', async () => {
    const { path, run } = project({ 'jobs.jsonl': jsonLines([...range(300).map((n) => ({ n })), { n: 0, late: 1 }]) });
    await run(['jobs.jsonl', ...ECHO, '-k', '-o', 'out.csv']);
    expect(readLines(path('out.csv')).at(-1)).toMatch(/,"\{""data.late"":1,""value.late"":1\}"$/);
  });

  slow('that cannot be written stops the run with status 2', async () => {
    const { path } = project();
    const command = 'ulimit -f 1; yes | "$0" "$1" run -w "$2" -o out';
    const args = ['-c', command, process.execPath, CLI, fixture('echo.js')];
    const { code, stderr } = await start('sh', args, { cwd: path() }).ended;
    expect([code, stderr]).toEqual([2, expect.stringMatching(/^bosswork: Cannot write to out: EFBIG.*\n$/)]);
  });
});

describe('logs', () => {
  const input = jsonLines([{ fail: 'bad\nforged line' }]);

  test('--log-format json makes all of stderr JSON', async () => {
    const { stderr } = await project().run([...ACTS, '--format', 'jsonl', '--log-format', 'json'], { input });
    expect(recordsOf(stderr)).toMatchObject([
      { msg: 'job failed', job: 1, reason: 'bad\nforged line' },
      { msg: 'run ended', failed: 1 },
    ]);
  });

  slow('--verbose logs one line per event, to --log-file if there is one', async () => {
    const { path, run } = project();
    await run([...ACTS, '--format', 'jsonl', '-v', '--log-file', 'log', '--log-format', 'pretty'], { input });
    const events = readLines(path('log')).map((line) => /^[\d-]+ [\d:.]+ ([A-Z]+ +\w+ \w+)/.exec(line)?.[1]);
    expect(events).toEqual([
      'DEBUG worker started',
      'DEBUG worker ready',
      'WARN  job failed',
      'DEBUG worker exited',
      'ERROR run ended',
    ]);
  });
});

oneIn(3).each([
  [['--timout', '3', ...ECHO], "unknown option '--timout'. Did you mean --timeout?"],
  [['--timeout', 'soon', ...ECHO], 'Give a duration such as 500ms'],
  [['--rate', '10', ...ECHO], 'such as 10/s'],
  [['--format', 'xml', ...ECHO], 'Allowed choices are jsonl'],
  [['--worker-data', '{a:1}', ...ECHO], 'Give JSON'],
  [['--delimiter', '', ...ECHO], 'delimiter'],
  [['--encoding', 'klingon', ...ECHO], 'klingon'],
  [['--jobs', '2', ...ECHO], 'Did you mean -j, --workers?'],
  [['-o', 'out.xlsx', ...ECHO], 'Name a .csv file'],
  [['-c', 'cat <<E\ntext\nE'], 'Put {} where the input belongs'],
  [['-', 'jobs.csv', '-c', 'echo'], 'Run them separately'],
  [[], 'Say what runs the jobs'],
  [['-c', 'echo', ...ECHO], 'cannot be used with'],
  [['-c', 'echo', '-j', '0'], '-j 0 does not mean unlimited'],
  [['-w', 'wroker.js'], 'Did you mean worker.js?'],
  [['-w', 'worker.js'], 'Its handlers are: named'],
  [['job.csv', ...ECHO], 'mean jobs.csv?'],
  [['jobs.csv', '-c', 'echo {nmae}'], 'Did you mean {name}?'],
  [['jobs.csv', ...ECHO, '-o', 'nowhere/out'], 'its folder does not exist'],
  [['jobs.csv', ...ECHO, '--journal', 'x', '-o', 'x'], 'x is the journal'],
])('run %j gets one line that names the fix', async (args, advice) => {
  const { run } = project({ 'worker.js': 'export const named = () => {};', 'jobs.csv': 'name,size\na,1\n' });
  const { code, stdout, stderr } = await run(args, { input: 'a\n' });
  expect(linesOf(stderr)).toEqual([expect.stringContaining(advice)]);
  expect([code, stdout]).toEqual([2, '']);
});

test.each([[[]], [['run']], [['work']], [['serve']], [['ctl']]])(
  'the help of %j starts with examples and fits 80 columns',
  async (command) => {
    const { code, stdout } = await cli([...command, '--help']).ended;
    expect([code, linesOf(stdout)[0]]).toEqual([0, 'Examples:']);
    expect(linesOf(stdout).filter((line) => line.length > 80)).toEqual([]);
  },
);
