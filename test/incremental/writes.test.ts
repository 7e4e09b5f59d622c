import { execFileSync } from 'node:child_process';
import { chmodSync, existsSync, lstatSync, mkdirSync, readdirSync, statSync, symlinkSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import { readJournal } from 'bosswork';
import { describe, expect, test } from 'vitest';
import { caught, collect, fixture, node, range, until } from '../support/helpers.ts';
import { codes, project, whenWritten } from './helpers.ts';
import { oneIn, slow } from '../support/suites.ts';

const NO_JOURNAL = { journal: undefined };

describe.each([{}, { concurrency: 4 }, { workers: 0 }])('with %o', (options) => {
  test('outputs get their final names only when the job is done', async () => {
    const p = project({ 'a.txt': 'A' }, options);
    const { paths, onProgress } = whenWritten();
    const writes = ['out/deep/a.txt', pathToFileURL(p.path('b.txt'))];
    const data = { from: p.path('a.txt'), gate: p.path('go') };
    const cwd = process.cwd();
    if (options.workers === 0) process.chdir(p.path());
    try {
      const run = p.run([[data, { writes, onProgress }]], NO_JOURNAL);
      const temporary = await paths;
      expect(temporary.map((path) => [basename(path), dirname(dirname(path))])).toEqual([
        ['a.txt', p.path('out/deep')],
        ['b.txt', p.path()],
      ]);
      expect([p.read('out/deep/a.txt'), p.read('b.txt')]).toEqual([undefined, undefined]);
      p.write('go');
      expect((await run)[0].writes).toEqual(['out/deep/a.txt', p.path('b.txt')]);
    } finally {
      process.chdir(cwd);
    }
    expect([p.read('out/deep/a.txt'), p.read('b.txt'), p.leftovers()]).toEqual(['A', 'A', []]);
  });
});

oneIn(2).each([1, 8])('many quick jobs each get their own paths, with concurrency %i', async (concurrency) => {
  const p = project({}, { concurrency });
  const jobs = range(600).map((n) => [{ name: n, add: n }, n % 3 ? { writes: `out/${n}` } : {}]);
  expect(new Set(codes(await p.run(jobs, NO_JOURNAL)))).toEqual(new Set(['done']));
  const names = readdirSync(p.path('out'));
  expect(names).toHaveLength(400);
  expect(names.filter((name) => p.read(`out/${name}`) !== name)).toEqual([]);
});

oneIn(4).each([
  ['a throw', { then: 'throw' }, {}, 'failed'],
  ['a crash', { then: 'exit' }, {}, 'ERR_WORKER_EXIT'],
  ['a timeout', { gate: 'never' }, { timeout: 300 }, 'ERR_JOB_TIMEOUT'],
  ['a missing output', { skip: 1 }, {}, 'ERR_OUTPUT_MISSING'],
])('after %s the old files are untouched, and each attempt has had new paths', async (_, data, options, code) => {
  const p = project({ a: 'old', b: 'old' }, { killTimeout: 50, retryDelay: 0 });
  const seen = [];
  const own = { writes: ['a', 'b'], retries: 1, onProgress: (paths) => seen.push(paths[0]), ...options };
  const records = await p.run([[{ add: 'new', ...data }, own]]);
  expect([codes(records), records[0].attempts, records[0].writes]).toEqual([[code], 2, undefined]);
  expect([p.read('a'), p.read('b'), p.leftovers()]).toEqual(['old', 'old', []]);
  expect(new Set(seen).size).toBe(seen.length);
});

slow('exec(), stream() and map() take writes, and a record comes after the rename', async () => {
  const p = project();
  const pool = p.open();
  await pool.exec({ add: '1' }, { writes: 'a' });
  await pool.exec({ add: '2' }, { writes: 'a' });
  await collect(pool.stream({ add: '3' }, { writes: 'b' }));
  expect([p.read('a'), p.read('b')]).toEqual(['2', '3']);
  const seen = [];
  const onResult = ({ writes }) => seen.push(p.read(writes[0]));
  await collect(pool.map([{ add: 'c' }, { add: 'd' }], { writes: ({ add }) => add, onResult }));
  expect(seen.sort()).toEqual(['c', 'd']);
});

test('close() finishes the jobs whose files are still being checked', async () => {
  const p = project();
  const pool = p.open();
  const value = pool.exec({ add: 'x' }, { writes: 'a' });
  expect(pool.stats().waiting).toBe(1);
  await pool.close();
  expect([p.read('a'), pool.workers, await value]).toEqual(['x', [], 'x']);
});

test('a replaced file keeps its mode, and a link is written through', async () => {
  const p = project({ 'real/a': 'old', script: 'old' });
  chmodSync(p.path('script'), 0o751);
  symlinkSync('real/a', p.path('link'));
  symlinkSync('real/new/b', p.path('dangling'));
  await p.run([[{ add: 'new' }, { writes: ['script', 'link', 'dangling'] }]]);
  expect(statSync(p.path('script')).mode & 0o777).toBe(0o751);
  expect(['script', 'real/a', 'real/new/b'].map(p.read)).toEqual(['new', 'new', 'new']);
  expect(['link', 'dangling'].map((name) => lstatSync(p.path(name)).isSymbolicLink())).toEqual([true, true]);
});

test.each([
  ['out/a', 'is also an output of job 1'],
  ['./out/../out/a', 'is also an output of job 1'],
  ['alias/a', 'is also an output of job 1'],
  ['out', 'is a folder that holds an output of job 1'],
  ['out/a/b/c', 'is inside an output of job 1'],
  [['b', 'b'], 'is also another output of this job'],
  ['j', 'is the journal'],
  ['fifo', 'is a device, a pipe or a socket'],
])('a later job that writes %s fails unrun', async (writes, message) => {
  const p = project();
  mkdirSync(p.path('out'));
  symlinkSync('out', p.path('alias'));
  execFileSync('mkfifo', [p.path('fifo')]);
  const jobs = [
    [{ name: 1 }, { writes: 'out/a' }],
    [{ name: 2 }, { writes, priority: 1 }],
  ];
  const [first, second] = await p.run(jobs);
  expect([first.status, second.attempts, second.error.code]).toEqual(['done', 0, 'ERR_OUTPUT_CONFLICT']);
  expect(second.error.message).toContain(message);
  // A resumed job keeps its outputs too.
  expect([codes(await p.run(jobs))[0], p.ran()]).toEqual(['done', ['1']]);
});

test('an output that cannot be made fails its job, and names the file', async () => {
  const p = project({ file: '' });
  const [{ error, attempts }] = await p.run([[{}, { writes: 'file/a' }]]);
  expect([attempts, error.message]).toEqual([0, expect.stringMatching(/^Cannot write file\/a: E/)]);
});

test('if one output cannot be renamed, the others are put back', async () => {
  const p = project({ a: 'old' });
  const { paths, onProgress } = whenWritten();
  const run = p.run(
    [
      [
        { add: 'new', gate: 'go' },
        { writes: ['a', 'b', 'sub/c'], onProgress },
      ],
    ],
    NO_JOURNAL,
  );
  await paths;
  execFileSync('mkfifo', [p.path('sub/c')]);
  p.write('go');
  expect(codes(await run)).toEqual(['ERR_OUTPUT_CONFLICT']);
  expect([p.read('a'), p.read('b'), p.leftovers()]).toEqual(['old', undefined, []]);
});

describe('a folder', () => {
  const job = (tree, revision, more) => [
    [
      { tree, add: revision, ...more },
      { identity: 'site', revision, writes: 'out/' },
    ],
  ];
  const listed = (p) => readdirSync(p.path('out'), { recursive: true }).sort();

  test('is replaced whole if the journal has all of its files, also after a failure', async () => {
    const p = project();
    mkdirSync(p.path('out'));
    await p.run(job(['a', 'sub/b'], '1'));
    expect((await p.run(job(['a', 'sub/b'], '1')))[0].resumed).toBe(true);
    expect(codes(await p.run(job(['c'], '2', { then: 'throw' })))).toEqual(['failed']);
    expect(listed(p)).toEqual(['a', 'sub', 'sub/b']);
    await p.run(job(['c'], '2'));
    expect([listed(p), p.leftovers()]).toEqual([['c'], []]);
    p.write('out/c', 'edited');
    await p.run(job(['c'], '2'));
    expect(p.read('out/c')).toBe('2');
  });

  slow('is left alone if it holds a file of someone else, from before or during the attempt', async () => {
    const p = project();
    await p.run(job(['a'], '1'));
    p.write('out/mine');
    p.ran();
    const [{ error }] = await p.run(job(['a'], '2'));
    expect([error.code, error.message, p.ran()]).toEqual(['ERR_OUTPUT_CONFLICT', expect.stringContaining('mine'), []]);
    p.remove('out/mine');
    const { paths, onProgress } = whenWritten();
    const run = p.run(job(['a'], '2', { gate: 'go' }), { onProgress });
    await paths;
    p.write('out/mine');
    p.write('go');
    expect([codes(await run), listed(p), p.read('out/a')]).toEqual([['ERR_OUTPUT_CONFLICT'], ['a', 'mine'], '1']);
  });

  oneIn(3).each(['out/', 'out/.', 'out/sub/..'])('may be spelled %s', async (writes) => {
    const p = project();
    for (const add of ['1', '2']) {
      const records = await p.run([
        [
          { tree: ['a', 'sub/b'], add },
          { identity: 1, revision: add, writes },
        ],
      ]);
      expect([codes(records), p.read('out/a'), p.read('a'), p.leftovers()]).toEqual([['done'], add, undefined, []]);
    }
  });

  test('is replaced without a journal only if it is empty', async () => {
    const p = project();
    expect(codes(await p.run(job(['a'], '1'), NO_JOURNAL))).toEqual(['done']);
    expect(codes(await p.run(job(['a'], '2'), NO_JOURNAL))).toEqual(['ERR_OUTPUT_CONFLICT']);
  });
});

describe('a job that writes what it reads', () => {
  const edit = (more) => [
    [
      { from: 'a', add: '+', ...more },
      { identity: 'a', reads: 'a', writes: './a' },
    ],
  ];

  test('makes its edit once for each content', async () => {
    const p = project({ a: 'A' });
    await p.run(edit());
    await p.run(edit());
    expect(p.read('a')).toBe('A+');
    p.write('a', 'B');
    await p.run(edit());
    p.remove('a');
    expect(codes(await p.run(edit()))).toEqual(['ERR_INPUT_MISSING']);
    p.write('a', 'B+');
    expect([(await p.run(edit()))[0].resumed, p.read('a')]).toEqual([true, 'B+']);
    expect(codes(await collect(readJournal(p.path('j'))))).toEqual(['done']);
  });

  test.each([{}, NO_JOURNAL])('fails if someone else edits it meanwhile, with %o', async (options) => {
    const p = project({ a: 'A' });
    const { paths, onProgress } = whenWritten();
    const run = p.run(edit({ gate: 'go' }), { onProgress, ...options });
    await paths;
    p.write('a', 'B');
    p.write('go');
    expect([codes(await run), p.read('a'), p.leftovers()]).toEqual([['ERR_INPUT_CHANGED'], 'B', []]);
  });

  test('takes an edit that was made while it waited', async () => {
    const p = project({ a: 'A' }, { workers: 1 });
    const { paths, onProgress } = whenWritten();
    const run = p.run([[{ gate: 'go' }, { onProgress }], ...edit()]);
    await paths;
    p.write('a', 'B');
    p.write('go');
    expect([codes(await run), p.read('a')]).toEqual([['done', 'done'], 'B+']);
  });
});

describe('a killed or delayed boss', () => {
  /** The boss kills itself before or after its nth rename. */
  const BOSS = `
    import fs from 'node:fs';
    const [when, nth, names, file = 'x'] = process.argv.slice(2);
    const { renameSync } = fs;
    let renames = 0;
    const die = (moment) => moment === when && renames === Number(nth) && process.kill(process.pid, 'SIGKILL');
    fs.renameSync = (...paths) => (renames++, die('before'), renameSync(...paths), die('after'));
    const { fdatasync } = fs;
    if (when === 'intruder') fs.fdatasync = (...args) => (fs.writeFileSync('out/mine', ''), fdatasync(...args));
    const { Pool } = await import('bosswork');
    const pool = new Pool({ worker: ${JSON.stringify(fixture('files.js'))}, journal: 'j', workers: when === 'inline' ? 0 : 1 });
    const onProgress = () => ['during', 'inline'].includes(when) && process.kill(process.pid, 'SIGKILL');
    const files = names.split(',');
    const data = names === 'out' ? { tree: [file] } : { from: 'a', add: '+' };
    pool.addJob(data, { reads: files.filter((name) => name.length === 1), writes: files, identity: names, revision: file, onProgress });
    const [{ status, error }] = await pool.run();
    console.log(error?.message ?? status);`;
  const boss = (p, ...args) => node([p.path('boss.js'), ...args], { cwd: p.path() }).ended;

  async function killed(when, nth, names) {
    const p = project({ a: 'A', b: 'B', 'boss.js': BOSS });
    expect((await boss(p, when, nth, names)).signal).toBe('SIGKILL');
    return p;
  }

  oneIn(5).each([
    ['during', 0, 'a', 'A', 2],
    ['before', 1, 'a', 'A', 2],
    ['after', 1, 'a', 'A+', 1],
    ['after', 1, 'a,copy', 'A', 2],
    ['after', 2, 'a,copy', 'A+', 1],
  ])('%s rename %i of %s leaves no temporary file, and the edit is made once', async (when, nth, names, text, runs) => {
    const p = await killed(when, nth, names);
    await until(() => p.leftovers().length === 0);
    expect(p.read('a')).toBe(text);
    for (let run = 0; run < 2; run++) expect((await boss(p, 'never', 0, names)).stdout).toBe('done\n');
    expect([p.read('a'), p.ran().length]).toEqual(['A+', runs]);
  });

  slow('between two edits is told, and no edit is repeated', async () => {
    const p = await killed('after', 1, 'a,b');
    expect((await boss(p, 'never', 0, 'a,b')).stdout).toContain('had edited a, but not b');
    expect([p.read('a'), p.read('b')]).toEqual(['A+', 'B']);
    p.write('a', 'A');
    expect((await boss(p, 'never', 0, 'a,b')).stdout).toBe('done\n');
  });

  slow('after the rename of a folder still owns it', async () => {
    const p = await killed('after', 1, 'out');
    expect(existsSync(p.path('out/x'))).toBe(true);
    expect((await boss(p, 'never', 0, 'out')).stdout).toBe('done\n');
  });

  slow('before the rename of a folder still owns the one that an earlier killed boss has renamed', async () => {
    const p = await killed('after', 1, 'out');
    expect((await boss(p, 'before', 1, 'out', 'y')).signal).toBe('SIGKILL');
    expect([(await boss(p, 'never', 0, 'out', 'y')).stdout, readdirSync(p.path('out'))]).toEqual(['done\n', ['y']]);
  });

  slow('that waits for its journal keeps a file that is put in the folder meanwhile', async () => {
    const p = project({ 'boss.js': BOSS });
    mkdirSync(p.path('out'));
    expect((await boss(p, 'intruder', 0, 'out')).stdout).toContain('holds mine');
    expect(readdirSync(p.path('out'))).toEqual(['mine']);
  });

  slow('that had no reaper leaves its temporary files to the next run', async () => {
    const p = await killed('inline', 0, 'copy');
    expect(p.leftovers()).not.toEqual([]);
    await boss(p, 'never', 0, 'copy');
    expect(p.leftovers()).toEqual([]);
  });
});

test.each([
  [{ writes: '' }, 'The `writes` option of addJob() must be a path or an array of paths'],
  [{ reads: ['a', 1] }, 'The `reads` option of addJob() must be a path or an array of paths'],
  [{ identity: '' }, 'The `identity` option of addJob() must be a string that is not empty'],
  [{ revision: {} }, 'The `revision` option of addJob() must be a string, a number or a Date'],
  [{ after: [7] }, 'names job 7, but addJob() has not returned that id for this batch'],
])('%o is refused', (options, message) => {
  expect(() => project().open().addJob(1, options)).toThrow(message);
});

test('only addJob() takes after', async () => {
  const pool = project().open();
  expect(() => pool.map([1], { after: [] })).toThrow('Only the jobs of addJob() can come after others.');
  expect((await caught(pool.exec(1, { after: [] }))).message).toContain('Only the jobs of addJob()');
});

test('a retry of an edit takes the change that has failed the first attempt', async () => {
  const p = project({ a: 'A' }, { retries: 1, retryDelay: 0 });
  const onProgress = () => p.read('go') === undefined && (p.write('a', 'B'), p.write('go'));
  const jobs = [
    [
      { from: 'a', add: '+', gate: 'go' },
      { reads: 'a', writes: 'a', onProgress },
    ],
  ];
  expect(await p.run(jobs)).toMatchObject([{ status: 'done', attempts: 2 }]);
  expect([(await p.run(jobs))[0].resumed, p.read('a')]).toEqual([true, 'B+']);
});

oneIn(3).each([{}, NO_JOURNAL, { concurrency: 4 }])(
  'leaving a map() loses no job and leaves no file, with %o',
  async (options) => {
    const p = project();
    const pool = p.open({ journal: p.path('j'), ...options });
    const input = range(200).map((name) => ({ name }));
    for await (const { data } of pool.map(input, { writes: ({ name }) => `out/${name}` })) if (data.name === 20) break;
    await pool.close();
    expect([p.leftovers(), readdirSync(p.path('out')).sort()]).toEqual([[], p.ran()]);
  },
);

test.each([{}, { concurrency: 4 }])('a forced close leaves the old files and no others, with %o', async (options) => {
  const p = project({ a: 'old' }, { killTimeout: 50, ...options });
  const { paths, onProgress } = whenWritten();
  const pool = p.open({ journal: p.path('j') });
  const after = [pool.addJob({ gate: 'never' }, { writes: 'a', onProgress })];
  pool.addJob({}, { writes: 'b', after });
  const run = pool.run();
  await paths;
  await pool.close({ force: true });
  expect([codes(await run), p.read('a'), p.leftovers()]).toEqual([['ERR_JOB_ABORTED', 'skipped'], 'old', []]);
});
