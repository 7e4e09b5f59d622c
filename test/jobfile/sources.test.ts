import { execFileSync } from 'node:child_process';
import { open } from 'node:fs/promises';
import { pathToFileURL } from 'node:url';
import { readJobs } from 'bosswork';
import { expect, test } from 'vitest';
import { readJobBatches } from '../../src/jobfile/read-jobs.ts';
import { caught, CLI, collect, fixture, folder, node, openPool, script, start, statuses } from '../support/helpers.ts';
import { brief, jobsOf, saved } from './support.ts';
import { slow } from '../support/suites.ts';

const reader = (source, options) => script(`import { readJobs } from 'bosswork';\n${source}`, options);

test('a malformed record fails its job in a pool, and the rest run', async () => {
  const pool = openPool({ worker: fixture('echo.js'), onResult: () => undefined });
  for await (const job of readJobs(pathToFileURL(saved('t.jsonl', '1\n{\n3\n')))) pool.addJob(job);
  const results = await pool.run();
  expect(statuses(results)).toEqual(['done', 'failed', 'done']);
  expect(results[1].error).toMatchObject({ code: 'ERR_MALFORMED_RECORD', line: 2 });
});

test('chunks run across files, and leave malformed records out', async () => {
  const path = folder({ 'a.jsonl': '1\n2\n3\n?\n', 'empty.csv': '', 'b.txt': 'x\ny\n' });
  const batches = await collect(readJobBatches(['a.jsonl', 'empty.csv', 'b.txt'].map(path), { chunk: 2 }));
  expect(batches.flat().map(brief)).toEqual([[1, 2], '!4', [3, 'x'], ['y']]);
  expect(batches).not.toContainEqual([]);
});

test('every file is checked before the first job', async () => {
  const path = folder({ 'a.txt': 'x\n', 'jobs.csv': '' });
  const first = (name) => caught(readJobBatches([path('a.txt'), path(name)]).next());
  expect((await first('jbos.csv')).message).toContain(`no such file (did you mean ${path('jobs.csv')}?)`);
  expect((await first('')).message).toContain('it is a folder');
});

test('options are checked at once', () => {
  expect(() => readJobs('a', { fromat: 'csv' })).toThrow('Did you mean `format`?');
  expect(() => readJobs('a', { chunk: 0 })).toThrow('a whole number from 1');
  expect(() => readJobs('a', { delimiter: '"' })).toThrow('one character');
  expect(() => readJobs('a', { encoding: 'klingon' })).toThrow('There is no encoding "klingon"');
  expect(() => readJobs('a', { null: true, format: 'csv' })).toThrow('does not go with --format csv');
});

test('a format overrides the extension, and a delimiter implies a table', async () => {
  expect(await jobsOf('t.json', '1\n', { format: 'lines' })).toEqual(['1']);
  expect(await jobsOf('t.txt', 'a\tb\n1\t2\n', { delimiter: '\\t' })).toEqual([{ a: '1', b: '2' }]);
});

test.for([
  [{}, 'a\n', '"a"'],
  [{}, 'é\r', '"é"'],
  [{ null: true }, 'a\0', '"a"'],
  [{ format: 'jsonl' }, '0\n', '0'],
  [{ format: 'json' }, '[1,', '1'],
  [{ format: 'json' }, '[\n{"a":1}\n', '{"a":1}'],
  [{ format: 'json' }, '{"a":1}\n', '{"a":1}'],
  [{ format: 'csv' }, 'a;b\n1;"2"\n', '{"a":"1","b":"2"}'],
  [{ format: 'csv' }, 'a\n1\n', '{"a":"1"}'],
  [{ format: 'csv', header: false }, '1,2\n', '["1","2"]'],
])('with %j, %j on an open stdin is a job at once', async ([options, input, job]) => {
  const run = reader(
    `for await (const job of readJobs('-', ${JSON.stringify(options)})) { console.log(JSON.stringify(job)); break; }`,
    { input: null },
  );
  run.child.stdin.write(input);
  expect(await run.ended).toMatchObject({ code: 0, stdout: `${job}\n` });
});

test.for(['stdin', 'FIFO'])('return() closes an idle %s', async (kind) => {
  const path = folder()('pipe');
  execFileSync('mkfifo', [path]);
  const run = reader(
    `const jobs = readJobs(${JSON.stringify(kind === 'stdin' ? '-' : path)}, { chunk: 2 });
    await jobs.next();
    const pending = jobs.next();
    await new Promise(setImmediate);
    await jobs.return();
    console.log((await pending).done);`,
    { input: null },
  );
  const fifo = kind === 'FIFO' ? await open(path, 'w') : undefined;
  await (fifo ?? run.child.stdin).write('a\nb\nc\n');
  expect(await run.ended).toMatchObject({ code: 0, stdout: 'true\n' });
  await fifo?.close();
});

slow.for([
  ['by its name', 'run pipe & sleep 0.5; seq 30000 > pipe; wait $!', 30_000],
  ['with nothing in it', 'run pipe & : > pipe; wait $!', 0],
  ['as stdin', 'seq 30000 > pipe & run - < pipe', 30_000],
  ['as a descriptor', 'run <(seq 30000)', 30_000],
])('a FIFO is read to its end %s', async ([, command, lines]) => {
  const setup = 'mkfifo pipe; run() { "$NODE" "$CLI" run --format lines --dry-run -c : "$1"; }';
  const options = { cwd: folder()(), env: { NODE: process.execPath, CLI } };
  const { code, stdout } = await start('bash', ['-c', `${setup}; ${command}`], options).ended;
  expect([code, stdout.split('\n').length - 1]).toEqual([0, lines]);
});

slow('a job that is kept does not keep the text around it', async () => {
  const path = folder({
    'big.txt': `${'x'.repeat(99)}\n`.repeat(600_000),
    'keep.js': `import { readJobs } from 'bosswork';
      const kept = [];
      let seen = 0;
      for await (const job of readJobs('big.txt')) if (seen++ % 500 === 0) kept.push(job);
      console.log(kept.length);`,
  });
  const run = node(['--max-old-space-size=32', 'keep.js'], { cwd: path() });
  expect(await run.ended).toMatchObject({ code: 0, stdout: '1200\n' });
});
