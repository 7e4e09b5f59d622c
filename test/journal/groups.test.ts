import { readdirSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { readJobs } from '../../dist/index.js';
import { cli, collect, folder, linesOf, openPool, range, readLines, warnings } from '../support/helpers.ts';
import { project, recordsOf } from '../support/run.ts';
import { oneIn, slow } from '../support/suites.ts';

const WORKER = `import { appendFileSync, existsSync } from 'node:fs';
  const here = (name) => new URL(name, import.meta.url);
  export default (rows) => {
    const text = rows.map((row) => row.name ?? row).join(' ');
    if (text.includes('!') && !existsSync(here('fixed'))) throw new Error('refused');
    appendFileSync(here('ran'), text + '\\n');
    return text;
  };`;

const lines = (words) => words.replaceAll(' ', '\n') + '\n';

/** `run` gives the groups that succeeded in it as `ran`. */
function batch(runner = ['-w', 'worker.js'], file = 'in.txt') {
  const { path, run } = project({ 'worker.js': WORKER });
  return {
    path,
    async run(input, ...flags) {
      writeFileSync(path(file), input);
      writeFileSync(path('ran'), '');
      const ended = await run([file, ...runner, '-j', '1', '--journal', 'j', ...flags]);
      return { ...ended, ran: readLines(path('ran')) };
    },
  };
}

const STDIN = ['-c', 'x=$(cat); case $x in *!*) test -e fixed || exit 1; esac; echo $x | tee -a ran'];
const ARGUMENTS = ['-c', 'echo {} | tee -a ran'];

test('a repaired row runs alone', async () => {
  const { run } = batch(undefined, 'in.csv');
  const table = (third) => `name,n\na,1\nb,2\n${third}\nd,4\ne,5\nf,6\ng,7\n`;
  expect(await run(table('c,3,3'), '--chunk', '2')).toMatchObject({ code: 1, ran: ['a b', 'd e', 'f g'] });
  const { code, ran, stdout, stderr } = await run(table('c,3'), '--chunk', '2', '-k');
  expect([code, ran]).toEqual([0, ['c']]);
  expect(recordsOf(stdout).map(({ value }) => value)).toEqual(['a b', 'c', 'd e', 'f g']);
  expect(stderr).toMatch(/^4 done \(3 from the journal\) in \S+( m?s)?\n$/);
});

describe.each([
  ['a module', undefined, '--chunk'],
  ['a command that reads stdin', STDIN, '--chunk'],
  ['a command with arguments', ARGUMENTS, '-n'],
])('with %s', (_, runner, flag) => {
  test('only new records run, whatever was appended, inserted or moved, and at any size', async () => {
    const { run } = batch(runner);
    expect((await run('a\nb\nc', flag, '2', '-q')).ran).toEqual(['a b', 'c']);
    expect(await run(lines('a b c d e f'), flag, '2', '-q')).toMatchObject({ ran: ['d e', 'f'], stderr: '' });
    const moved = await run(lines('f x a d y c a b e'), flag, '3');
    expect(moved.ran).toEqual(['x y a']);
    expect(linesOf(moved.stdout)).toHaveLength(5);
    expect(moved.stderr).toMatch(/^5 done \(4 from the journal\) in [^\n]*\n$/);
  });
});

oneIn(2).each([[[]], [['--journal-data', 'none']]])(
  'with %j, a group that has lost a record is printed, with a warning',
  async (flags) => {
    const { run } = batch();
    await run(lines('a b c d e f'), '--chunk', '2', ...flags);
    const { code, ran, stdout, stderr } = await run(lines('b c d'), '--chunk', '2', '-q', ...flags);
    expect([code, ran]).toEqual([0, []]);
    const late = flags.length ? ' A group whose data the journal lacks comes last, with the records that remain.' : '';
    expect(stderr).toBe(`bosswork: The saved result of job 1 covers 1 record that the input no longer has.${late}\n`);
    expect(recordsOf(stdout).sort((a, b) => a.id - b.id)).toMatchObject([
      { id: 1, value: 'a b', data: flags.length ? ['b'] : ['a', 'b'], resumed: true },
      { id: 2, value: 'c d', data: ['c', 'd'], resumed: true },
    ]);
  },
);

slow('a resume of the same input keeps the order of equal records', async () => {
  const { run, path } = batch(STDIN);
  const input = lines('a ! b a a b a c');
  await run(input, '--chunk', '2', '-k');
  writeFileSync(path('fixed'), '');
  expect(await run(input, '--chunk', '2', '-k')).toMatchObject({ ran: ['a !'], stdout: 'a !\nb a\na b\na c\n' });
});

slow('of two equal records, the one that remains is the one that was done', async () => {
  const { run } = batch();
  await run(lines('a ! a b'), '--chunk', '2');
  expect(await run(lines('a x b'), '--chunk', '2', '-q')).toMatchObject({ code: 0, ran: ['x'], stderr: '' });
});

slow('a group that was removed takes no record from one that is intact', async () => {
  const { run } = batch(STDIN);
  await run(lines('a b a c'), '--chunk', '2');
  expect(await run(lines('a c'), '--chunk', '2', '-q')).toMatchObject({ ran: [], stdout: 'a c\n', stderr: '' });
});

slow('of two equal groups, the one that failed runs again in its place', async () => {
  const { run } = batch([
    '-c',
    'x=$(cat); test {#} != 1 -o -e j.ok && echo {#} $x | tee -a ran; s=$?; touch j.ok; exit $s',
  ]);
  await run(lines('a b x y a b'), '--chunk', '2');
  expect(await run(lines('a b x y a b'), '--chunk', '2', '-k')).toMatchObject({ stdout: '1 a b\n2 x y\n3 a b\n' });
});

slow('a run without groups warns of the done groups of an earlier one', async () => {
  const { run } = batch(ARGUMENTS);
  await run(lines('a b'));
  await run(lines('c d'), '-n', '2');
  expect((await run(lines('a b c d'), '-q')).stderr).toContain('not grouped as it was for 1 done job');
});

slow('a failed group whose records have passed to other groups no longer counts', async () => {
  const { run, path } = batch();
  await run(lines('a b c ! d e'), '--chunk', '3');
  expect((await run(lines('a b c ! d e'), '--chunk', '1')).ran).toEqual(['d', 'e']);
  expect((await cli(['results', path('j'), '--failed', '--lines']).ended).stdout).toBe('!\n');
});

slow('--skip-failed leaves out the records of a failed group wherever they are', async () => {
  const { run } = batch();
  await run(lines('a b ! c'), '--chunk', '2');
  const { code, ran, stderr } = await run(lines('x a b ! y c'), '--chunk', '2', '--skip-failed');
  expect([code, ran]).toEqual([1, ['x y']]);
  expect(stderr).toContain('1 failed (1 from the journal)');
});

slow.each([
  ['-n with positions', ['-c', 'echo {1} {2} >> ran', '-n', '2']],
  ['-n with a module', ['-w', 'worker.js', '-n', '2']],
  ['--block', [...STDIN, '--block', '4']],
])('%s matches whole groups, and warns only if work may be repeated', async (_, runner) => {
  const { run } = batch(runner);
  await run(lines('a b c d'));
  expect(await run(lines('a b c d e f'), '-q')).toMatchObject({ ran: ['e f'], stderr: '' });
  const { ran, stderr } = await run(lines('a b x c d y e f'), '-q');
  expect(ran).toEqual(['x c', 'd y']);
  expect(stderr).toMatch(/^bosswork: The input is not grouped as it was for 2 done jobs [^\n]*\n$/);
});

describe('in a script', () => {
  function scripted(options) {
    const path = folder({ 'worker.js': WORKER });
    return async (input, use) => {
      writeFileSync(path('in.txt'), input);
      writeFileSync(path('ran'), '');
      const pool = openPool({ worker: path('worker.js'), workers: 1, journal: path('j'), ...options });
      const records = await use(pool, (chunk = 2) => readJobs(path('in.txt'), { chunk }));
      await pool.close();
      return { records, ran: readLines(path('ran')) };
    };
  }

  test.each([
    ['directly', (pool, read) => collect(pool.map(read()))],
    ['from an array', async (pool, read) => collect(pool.map(await collect(read())))],
  ])('map() takes the chunks of readJobs() %s', async (_, use) => {
    const run = scripted();
    await run(lines('a b c'), use);
    const { records, ran } = await run(lines('x a b c d e'), use);
    expect(ran).toEqual(['x', 'd e']);
    expect(records.map(({ data }) => data.join(' '))).toEqual(['x', 'a b', 'c', 'd e']);
  });

  slow('files that share a record keep their own results, in any order and under a new name', async () => {
    const path = folder({ 'worker.js': WORKER, a: lines('1 2 3 4'), b: lines('5 2 6 7'), c: lines('5 2 6 7 8') });
    const seen = warnings();
    const valuesOf = async (files, together) => {
      const pool = openPool({ worker: path('worker.js'), workers: 1, journal: path('j') });
      const values = [];
      for (const file of files) {
        values.push(collect(pool.mapValues(readJobs(path(file), { chunk: 2, format: 'lines' }))));
        if (!together) await values.at(-1);
      }
      return (await Promise.all(values)).map((each) => each.join());
    };
    expect(await valuesOf(['a', 'b'], false)).toEqual(['1 2,3 4', '5 2,6 7']);
    expect(await valuesOf(['b', 'a'], true)).toEqual(['5 2,6 7', '1 2,3 4']);
    expect(await valuesOf(['a', 'c'], false)).toEqual(['1 2,3 4', '5 2,6 7,8']);
    expect([readLines(path('ran')), seen]).toEqual([['1 2', '3 4', '5 2', '6 7', '8'], []]);
  });

  test('an array that the script has built stays as it is', async () => {
    const run = scripted();
    const use = async (pool, read) => collect(pool.map((await collect(read())).map((chunk) => [...chunk])));
    await run(lines('a b c'), use);
    expect((await run(lines('a b c d'), use)).ran).toEqual(['c d']);
  });

  slow('a chunk that is given to addJob() stays as it is, with a warning', async () => {
    const [run, seen] = [scripted(), warnings()];
    const use = async (pool, read) => {
      for await (const chunk of read()) pool.addJob(chunk);
      return pool.run();
    };
    await run(lines('a b c'), use);
    expect((await run(lines('a b c d'), use)).ran).toEqual(['c d']);
    expect(seen.map(({ message }) => message)).toEqual([expect.stringContaining('may run again')]);
  });

  slow('records that wait for the rest of their group move to a file that leaves no trace', async () => {
    const { run, path } = batch();
    const rows = range(3000).map((n) => String(n).padEnd(20_000, 'x'));
    const shuffled = [0, 1].flatMap((half) => rows.filter((_, i) => i % 2 === half));
    await run(lines(rows.join(' ')), '--chunk', '2', '-o', 'first');
    writeFileSync(path('in.txt'), lines(shuffled.join(' ')));
    const args = ['run', 'in.txt', '-w', 'worker.js', '--chunk', '2', '--journal', 'j', '-k', '-o', 'second'];
    const resume = (TMPDIR) => cli(args, { cwd: path(), env: { TMPDIR } }).ended;
    expect(await resume(path('missing'))).toMatchObject({ code: 2, stderr: expect.stringContaining(path('missing')) });
    const temporary = folder();
    expect((await resume(temporary())).stderr).toContain('1,500 done (1,500 from the journal)');
    expect(readLines(path('second')).flatMap((line) => JSON.parse(line).data)).toEqual(rows);
    expect(readdirSync(temporary()).sort()).toEqual(['node_modules', 'package.json']);
  });
});
