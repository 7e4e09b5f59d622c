import { cpSync, mkdirSync, readFileSync, statSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { readJobs, readJournal } from 'bosswork';
import { describe, expect, test } from 'vitest';
import { Contents } from '../../src/files/contents.ts';
import { fileListing, stampOf } from '../../src/files/listing.ts';
import { collect, range, until, values, warnings } from '../support/helpers.ts';
import { codes, project, whenWritten } from './helpers.ts';
import { oneIn, slow } from '../support/suites.ts';

const copy = (from, more) => [
  { from, ...more },
  { identity: from, reads: from, writes: `out/${from}` },
];
const BOTH = [copy('a'), copy('b')];

async function built() {
  const p = project({ a: 'A', b: 'B' });
  await p.run(BOTH);
  expect(p.ran()).toEqual(['a', 'b']);
  return p;
}

/** Until the files are old enough for their stamps to be trusted, and the journal has those. */
const settled = (p, jobs) =>
  until(async () => {
    await p.run(jobs);
    return (await collect(readJournal(p.path('j')))).length > 0 && !/"hash":"\w+"\}/.test(lastOutcomes(p));
  });
const lastOutcomes = (p) =>
  [
    ...new Map(
      p
        .read('j')
        .match(/^\{"id".*/gm)
        .map((line) => [JSON.parse(line).id, line]),
    ).values(),
  ].join();

describe('files', () => {
  test('an unchanged batch starts no worker, and its records have their outputs', async () => {
    const p = await built();
    const pool = p.open({ journal: p.path('j') });
    const options = { identity: ({ from }) => from, reads: ({ from }) => from, writes: ({ from }) => `out/${from}` };
    const records = await collect(pool.map([{ from: 'b' }, { from: 'a' }], options));
    expect(records).toMatchObject([
      { id: 2, value: 'B', resumed: true, writes: ['out/b'] },
      { id: 1, value: 'A', resumed: true, writes: ['out/a'] },
    ]);
    expect(pool.stats().workersStarted).toBe(0);
    expect((await collect(readJournal(p.path('j'))))[0].writes).toEqual(['out/a']);
  });

  slow('a source that changes from A to B and back gives A', async () => {
    const p = await built();
    for (const text of ['X', 'A']) {
      p.write('a', text);
      await p.run(BOTH);
      expect([p.ran(), p.read('out/a')]).toEqual([['a'], text]);
    }
  });

  test.each([
    ['is removed', (p) => p.remove('out/a')],
    ['is edited at once', (p) => p.write('out/a', 'X')],
  ])('an output that %s is made again', async (_, change) => {
    const p = project({ a: 'A', b: 'B' });
    await p.run(BOTH, { onResult: ({ id }) => id === 1 && change(p) });
    p.ran();
    await p.run(BOTH);
    expect([p.ran(), p.read('out/a')]).toEqual([['a'], 'A']);
  });

  test('a touch reruns nothing, and is hashed only once', async () => {
    const p = await built();
    for (const name of ['a', 'out/b']) utimesSync(p.path(name), 1e9, 1e9 + 0.5);
    await settled(p, BOTH);
    const before = p.read('j').match(/^\{"id"/gm).length;
    await p.run(BOTH);
    expect([p.ran(), p.read('j').match(/^\{"id"/gm).length]).toEqual([[], before]);
  });

  slow('an edit that keeps the size and the time is seen', async () => {
    const p = await built();
    utimesSync(p.path('a'), 1e9, 1e9 + 0.5);
    await settled(p, BOTH);
    p.write('a', 'X');
    utimesSync(p.path('a'), 1e9, 1e9 + 0.5);
    await p.run(BOTH);
    expect(p.ran()).toEqual(['a']);
  });

  test('a file is too fresh to trust within a tick of its last change, which is 2 s if times are whole seconds', () => {
    const isFresh = (mtimeMs, ctimeMs, time) => fileListing('a', { mtimeMs, ctimeMs }, time).isFresh;
    expect([isFresh(0.5, 9000.5, 9010), isFresh(0.5, 9000.5, 9100), isFresh(9000, 9000, 10_900)]).toEqual([
      true,
      false,
      true,
    ]);
    expect([isFresh(9000, 9000, 11_100), isFresh(1e9 + 0.5, 0.5, 9000)]).toEqual([false, false]);
  });

  test('an equal stamp vouches for a hash only if it was not fresh', async () => {
    const path = project({ a: 'A' }).path('a');
    const hashOf = async (known) => (await new Contents().of(path, { known, checkStop: () => undefined })).hash;
    const known = { hash: 'saved', stamp: stampOf(statSync(path)) };
    const real = await hashOf(undefined);
    expect([await hashOf(known), await hashOf({ ...known, isFresh: true })]).toEqual(['saved', real]);
  });

  oneIn(2).each([
    ['an edit', ['X'], 'X'],
    ['an edit that is undone', ['X', 'A'], 'A'],
  ])('%s during the job reruns it', async (_, texts, last) => {
    const p = project({ a: 'A' });
    const { paths, onProgress } = whenWritten();
    const jobs = [copy('a', { gate: 'go' })];
    const run = p.run(jobs, { onProgress });
    await paths;
    for (const text of texts) p.write('a', text);
    p.write('go');
    await run;
    await p.run(jobs);
    await p.run(jobs);
    expect([p.ran(), p.read('out/a')]).toEqual([['a', 'a'], last]);
  });

  slow('a change of the list reruns the job, but not another spelling', async () => {
    const p = project({ a: 'A', b: 'B' });
    const runs = [];
    for (const reads of [['a'], ['./a'], ['a', 'b'], ['b', 'a'], undefined, []]) {
      await p.run([[{ name: 1 }, { reads }]]);
      runs.push(p.ran().length);
    }
    expect(runs).toEqual([1, 0, 1, 1, 1, 0]);
  });

  test.each([{}, { journal: undefined }])('a missing input fails its job unrun, with %o', async (options) => {
    const p = project({ b: 'B' });
    const records = await p.run(BOTH, options);
    expect([codes(records), p.ran()]).toEqual([['ERR_INPUT_MISSING', 'done'], ['b']]);
    expect(records[0].error.message).toBe('The input a is missing, so the job did not run.');
  });

  slow('a folder counts by the names and the content of its files, without the outputs of the job', async () => {
    const p = project({ 'src/a': 'A', 'src/sub/b': 'B', 'other/c': 'C' });
    symlinkSync('../other', p.path('src/link'));
    symlinkSync('.', p.path('src/loop'));
    const jobs = [[{ name: 1 }, { reads: 'src', writes: 'src/sums' }]];
    const changes = [
      () => undefined,
      () => utimesSync(p.path('src/a'), 5, 5),
      () => p.write('src/sub/b', 'X'),
      () => p.write('other/c', 'X'),
      () => p.write('src/new'),
      () => p.remove('src/new'),
    ];
    const runs = [];
    for (const change of changes) {
      change();
      await p.run(jobs);
      runs.push(p.ran().length);
    }
    expect(runs).toEqual([1, 0, 1, 1, 1, 1]);
  });

  slow('the journal is no part of a folder that a job reads', async () => {
    const p = project({ 'in/a': 'A' });
    const run = async () => (await p.run([[{}, { reads: 'in' }]], { journal: p.path('in/j') }))[0].resumed;
    expect([await run(), await run()]).toEqual([undefined, true]);
    p.write('in/j.txt');
    expect(await run()).toBeUndefined();
  });

  slow('a change at the end of a large file is seen', async () => {
    const p = project();
    const bytes = Buffer.alloc(9 * 1024 * 1024);
    for (const last of [0, 0, 1]) {
      writeFileSync(p.path('big'), bytes.fill(last, bytes.length - 1));
      await p.run([[{ name: last }, { identity: 'big', reads: 'big' }]]);
    }
    expect(p.ran()).toEqual(['0', '1']);
  });

  slow('a project that has been copied elsewhere reruns nothing', async () => {
    const [p, moved] = [await built(), project()];
    mkdirSync(moved.path('out'));
    for (const name of ['a', 'b', 'out/a', 'out/b', 'j']) cpSync(p.path(name), moved.path(name));
    expect((await moved.run(BOTH)).map(({ resumed }) => resumed)).toEqual([true, true]);
  });

  slow('skipFailed keeps a failure only while its input is the same', async () => {
    const p = project({ a: 'A' });
    const jobs = [copy('a', { then: 'throw' })];
    for (const text of ['A', 'A', 'X']) {
      p.write('a', text);
      await p.run(jobs, { skipFailed: true });
    }
    expect(p.ran()).toEqual(['a', 'a']);
  });

  test('a job without outputs has no saved outcome while it runs again', async () => {
    const p = project({ a: 'A', go: '' });
    const jobs = [[{ from: 'a', gate: 'go' }, { reads: 'a' }]];
    await p.run(jobs);
    p.remove('go');
    p.write('a', 'X');
    const { paths, onProgress } = whenWritten();
    const run = p.run(jobs, { onProgress });
    await paths;
    expect(await collect(readJournal(p.path('j')))).toEqual([]);
    p.write('go');
    expect(values(await run)).toEqual(['X']);
  });

  test('checks keep the order of priorities and of keys', async () => {
    const p = project({ small: '', big: Buffer.alloc(20e6) }, { workers: 1 });
    const jobs = range(40).map((n) => [
      { name: n },
      { key: 'k', reads: n % 7 ? (n % 2 ? 'small' : undefined) : 'big' },
    ]);
    await p.run([...jobs, [{ name: 'first' }, { priority: 1, reads: 'small' }]]);
    expect(readFileSync(p.path('runs.log'), 'utf8')).toBe(['first', ...range(40), ''].join('\n'));
  });

  test('a ready worker starts with the highest priority, although the first job has no files', async () => {
    const p = project({ input: '' }, { workers: 1 });
    const pool = p.open();
    await pool.ready();
    pool.addJob({ name: 'low' });
    pool.addJob({ name: 'middle' }, { priority: 1, reads: 'input' });
    pool.addJob({ name: 'high' }, { priority: 2 });
    await pool.run();
    expect(p.read('runs.log')).toBe('high\nmiddle\nlow\n');
  });
});

describe('identity and revision', () => {
  const rows = async (p, input, options, poolOptions) => {
    const pool = p.open({ journal: p.path('j'), ...poolOptions });
    return collect(pool.map(input, options)).finally(() => pool.close());
  };
  const BY_ROW = { identity: ({ name }) => name, revision: ({ at }) => at };

  test('a new column reruns nothing, and a new revision reruns its row under the same id', async () => {
    const p = project();
    await rows(
      p,
      [
        { name: 1, at: new Date(0) },
        { name: 2, at: 'x', value: 'old' },
      ],
      BY_ROW,
    );
    p.ran();
    const records = await rows(
      p,
      [
        { name: '2', at: 'y', value: 'new' },
        { name: 1, at: new Date(0), more: 1 },
      ],
      BY_ROW,
    );
    expect(p.ran()).toEqual(['2']);
    expect(records).toMatchObject([
      { id: 2, value: 'new' },
      { id: 1, resumed: true, data: { more: 1 } },
    ]);
    expect(values(await collect(readJournal(p.path('j'))))).toEqual(['', 'new']);
  });

  slow('a change of the revision of the pool or of the job reruns it', async () => {
    const p = project();
    const runs = [];
    const revisions = [[], ['a'], ['a'], ['a', 'b'], ['a', 'b'], ['b', 'a'], ['b', 'c'], [], []];
    for (const [revision, own] of revisions) {
      await rows(p, [{ name: 1 }], { revision: own }, { revision });
      runs.push(p.ran().length);
    }
    expect(runs).toEqual([1, 1, 0, 1, 0, 1, 1, 1, 0]);
  });

  slow('a revision reruns the groups of a job file, which are then resumed by record', async () => {
    const p = project({ 'jobs.txt': 'a\nb\nc\n' });
    const run = async (chunk, revision) =>
      (await rows(p, readJobs(p.path('jobs.txt'), { chunk }), { handler: 'echo', revision })).map(
        ({ data, resumed }) => `${data.join('')}${resumed ? ' saved' : ''}`,
      );
    const warned = warnings();
    await run(2, 1);
    expect(await run(3, 1)).toEqual(['ab saved', 'c saved']);
    expect(await run(3, 2)).toEqual(['abc']);
    expect(await run(1, 2)).toEqual(['abc saved']);
    expect([(await collect(readJournal(p.path('j')))).length, warned]).toEqual([1, []]);
  });

  slow('jobs with one identity count by occurrence', async () => {
    const p = project();
    await rows(p, [{ name: 1 }, { name: 2 }], { identity: 'same' });
    p.ran();
    await rows(p, [{ name: 3 }, { name: 4 }, { name: 5 }], { identity: 'same' });
    expect(p.ran()).toEqual(['5']);
  });

  slow('a function that throws or gives no value fails only its job, and undoes no work', async () => {
    const p = project();
    warnings();
    await rows(p, [{ name: 1, at: 1 }], BY_ROW);
    const records = await rows(p, [{ name: 1 }, { at: 1 }, null, { name: 2, at: 1 }], BY_ROW);
    expect(records.map(({ error }) => error?.message)).toEqual([
      'The `revision` for job 1 must be a string, a number or a Date, but it is undefined.',
      'The `identity` for this job must be a string that is not empty, or a number, but it is undefined.',
      expect.stringContaining('The `identity` has thrown for this job'),
      undefined,
    ]);
    expect((await rows(p, [{ name: 1, at: 1 }], BY_ROW))[0].resumed).toBe(true);
  });
});
