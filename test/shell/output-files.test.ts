// The files in which a journal keeps the large output of commands.
import { randomUUID } from 'node:crypto';
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  statSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { readJournal } from 'bosswork';
import { expect, test } from 'vitest';
import { caught, cli, collect, readLines, until } from '../support/helpers.ts';
import { project, recordsOf } from '../support/run.ts';
import { oneIn, slow } from '../support/suites.ts';

const SIZE = 300_000;
const WAIT = 'i=0; until [ -e gate ] || [ $((i += 1)) = 3000 ]; do sleep 0.02; done';
const COMMAND = `echo {} >> log; yes {} | head -c ${SIZE}; [ {} != slow ] || { ${WAIT}; }`;

function batch() {
  const { path, begin } = project();
  const start = (journal, ...jobs) => begin(['-c', COMMAND, '-k', '-j1', '--journal', journal, ':::', ...jobs]);
  return {
    path,
    start,
    /** The exit status, the bytes of output, and all jobs that have run so far. */
    async run(journal, ...jobs) {
      const { code, stdout } = await start(journal, ...jobs).ended;
      return [code, stdout.length, readLines(path('log')).join('')];
    },
    results: (journal) => cli(['results', journal], { cwd: path() }).ended,
    files: (name = 'j.output') => (existsSync(path(name)) ? readdirSync(path(name)).sort() : []),
    fileOf: (job) =>
      readdirSync(path('j.output'))
        .map((name) => path(`j.output/${name}`))
        .find((file) => readFileSync(file, 'latin1').startsWith(job)),
  };
}

oneIn(3).each([0, SIZE - 1, SIZE + 1])(
  'a file that now has %i bytes is no result, and its job runs again',
  async (size) => {
    const { path, run, results, files, fileOf } = batch();
    await run('j', 'a', 'b');
    truncateSync(fileOf('a'), size);
    const { code, stdout, stderr } = await results('j');
    expect([code, recordsOf(stdout).map(({ id }) => id), stderr]).toEqual([
      2,
      [2],
      expect.stringContaining('cut short'),
    ]);
    expect(await caught(collect(readJournal(path('j'))))).toMatchObject({
      code: 'ERR_JOURNAL',
      message: expect.stringContaining(`has ${size} bytes instead of ${SIZE}`),
    });
    for (let round = 0; round < 2; round++) expect(await run('j', 'a', 'b')).toEqual([0, 2 * SIZE, 'aba']);
    expect([(await results('j')).code, files().length]).toEqual([0, 2]);
  },
);

slow('a file that is cut short while it waits to be printed ends the run with status 2', async () => {
  const { path, run, start, fileOf } = batch();
  await run('j', 'a');
  const file = fileOf('a');
  const second = start('j', 'slow', 'a');
  await until(() => readLines(path('log')).includes('slow'));
  truncateSync(file, 10);
  writeFileSync(path('gate'), '');
  const { code, stdout, stderr } = await second.ended;
  expect([code, stdout.length, stderr]).toEqual([2, SIZE, expect.stringContaining('changed during the run')]);
});

slow.each([
  ['real/j', 'latest'],
  ['latest', 'real/j'],
])('a journal that is begun as %s has the same output as %s', async (first, second) => {
  const { path, run, results, files } = batch();
  mkdirSync(path('real'));
  symlinkSync('real/j', path('latest'));
  await run(first, 'a');
  expect(await run(second, 'a', 'b')).toEqual([0, 2 * SIZE, 'ab']);
  expect([files('real/j.output').length, files('latest.output')]).toEqual([2, []]);
  expect((await results('latest')).code).toBe(0);
  expect((await collect(readJournal(path('latest')))).map(({ value }) => value.stdout.length)).toEqual([SIZE, SIZE]);
});

slow('output that an earlier version has put beside the link still opens, and is never removed', async () => {
  const { path, run, results, files } = batch();
  await run('j', 'a');
  symlinkSync('j', path('latest'));
  renameSync(path('j.output'), path('latest.output'));
  // The link may have led to another journal before.
  writeFileSync(path(`latest.output/${randomUUID()}`), '');
  expect(await run('latest', 'a', 'b')).toEqual([0, 2 * SIZE, 'ab']);
  expect([files().length, files('latest.output').length, (await results('latest')).code]).toEqual([1, 2, 0]);
  expect(await collect(readJournal(path('latest')))).toHaveLength(2);
});

test('the next run removes what a killed run has left, and nothing else', async () => {
  const { path, run, files } = batch();
  await run('j', 'a', 'b');
  writeFileSync(path('j.output/notes.txt'), '');
  const needed = files();
  writeFileSync(path(`j.output/${randomUUID()}`), 'half');
  // Job b is not in this input, but its outcome is still saved.
  expect([await run('j', 'a'), files()]).toEqual([[0, SIZE, 'ab'], needed]);
});

slow("a failure's file, which waited to be printed when the run was killed, is removed", async () => {
  const { path, begin, run } = project();
  const command = `if [ {} = slow ]; then ${WAIT}; elif [ ! -e gate ]; then yes | head -c ${SIZE}; exit 1; fi`;
  const args = ['-c', command, '-k', '-j2', '--journal', 'j', ':::', 'slow', 'fails'];
  const first = begin(args);
  await until(() => readLines(path('j')).some((line) => line.includes('"failed"')));
  first.kill('SIGKILL');
  await first.exited;
  expect(readdirSync(path('j.output'))).toHaveLength(1);
  writeFileSync(path('gate'), '');
  expect([(await run(args)).code, readdirSync(path('j.output'))]).toEqual([0, []]);
});

slow('a run that is refused the lock removes nothing', async () => {
  const { path, run, start, files } = batch();
  const first = start('j', 'slow');
  const [name] = await until(() => files().length > 0 && files());
  await until(() => statSync(path(`j.output/${name}`)).size === SIZE);
  expect([(await run('j', 'slow'))[0], files()]).toEqual([2, [name]]);
  writeFileSync(path('gate'), '');
  expect((await first.ended).stdout).toHaveLength(SIZE);
});

slow('the files of a journal that was moved aside outlive a new one of its name', async () => {
  const { path, run } = batch();
  await run('j', 'a');
  renameSync(path('j'), path('old'));
  for (let round = 0; round < 2; round++) await run('j', 'b');
  renameSync(path('old'), path('j'));
  expect(await run('j', 'a')).toEqual([0, SIZE, 'ab']);
});

slow('a folder that two journals share through links is not cleared', async () => {
  const { path, run } = batch();
  mkdirSync(path('large'));
  for (const name of ['j', 'k']) symlinkSync('large', path(`${name}.output`));
  await run('j', 'a');
  await run('k', 'b');
  await run('j', 'a');
  expect(await run('k', 'b')).toEqual([0, SIZE, 'ab']);
});

test('a damaged line keeps its file', async () => {
  const { path, run, files } = batch();
  await run('j', 'a', 'b');
  const needed = files();
  writeFileSync(path('j'), readFileSync(path('j'), 'utf8').replace('{"id":2,', '{"id"#2,'));
  await run('j', 'a');
  expect(files()).toEqual(needed);
});
