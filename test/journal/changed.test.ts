// A run whose journal or lock is changed from outside stops, and writes no more.
import { appendFileSync, existsSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import {
  caught,
  collect,
  folder,
  openPool,
  range,
  readLines,
  runAll,
  start,
  until,
  warnings,
} from '../support/helpers.ts';
import { ECHO, project } from '../support/run.ts';
import { oneIn, slow } from '../support/suites.ts';

const CHANGES = [
  ['sed -i.old s/x/x/ j', 'was replaced'],
  ['mv j j.old', 'was removed or moved'],
  ['rm j', 'was removed or moved'],
  [': >j', 'was cut short'],
  ['head -n 1 j >t; cat t >j', 'was cut short'],
  ['echo {} >>j', 'was changed'],
  ['sed s/started/STARTED/ j >t; cat t 1<>j', 'was changed'],
  ['rm -r j.lock', 'lost its lock'],
];
/** The job `b` waits for the file `go`, for a minute at most. */
const WAITS = 'echo {} >>began; for i in $(seq 3000); do [ {} != b ] || [ -e go ] && break; sleep 0.02; done';
const contents = (path) => ['j', 'j.old'].map((name) => existsSync(path(name)) && readFileSync(path(name), 'utf8'));

/** Runs the jobs, and has a shell command run while `b` does. */
async function changeDuring(change, jobs, { path, begin } = project(), journal = 'j') {
  const run = begin(['-j1', '--journal', journal, '-c', WAITS, ':::', ...jobs]);
  // After the line with its total, the run writes nothing while it waits.
  await until(() => readLines(path('began')).includes('b') && readFileSync(path('j'), 'utf8').includes('"counted"'));
  expect((await start('sh', ['-c', change], { cwd: path() }).ended).code).toBe(0);
  const left = contents(path);
  writeFileSync(path('go'), '');
  return { ...(await run.ended), path, left };
}

oneIn(5).each(CHANGES)(
  'after `%s` the run starts no more jobs, writes nothing, and exits with 2',
  async (change, text) => {
    const { code, stderr, path, left } = await changeDuring(change, ['a', 'b', 'c']);
    expect([code, stderr]).toEqual([2, expect.stringContaining(`The journal ${path('j')} ${text}`)]);
    expect([readLines(path('began')), contents(path), existsSync(path('j.lock'))]).toEqual([['a', 'b'], left, false]);
  },
);

slow('a change during the last job is no success, and the next run repeats only that job', async () => {
  const batch = project();
  const { code, path } = await changeDuring('sed -i.old s/x/x/ j', ['a', 'b'], batch);
  const again = await batch.run(['-j1', '--journal', 'j', '-c', WAITS, ':::', 'a', 'b']);
  expect([code, again.code, readLines(path('began'))]).toEqual([2, 0, ['a', 'b', 'b']]);
});

oneIn(2).each([
  ['touch j; chmod 700 j; cp j copy; ln j link; ln -sf copy latest', 0],
  ['cp latest t; mv t latest', 2],
])('a run that names its journal by a symlink ends after `%s` with %i', async (change, code) => {
  const batch = project({ j: '' });
  symlinkSync('j', batch.path('latest'));
  expect((await changeDuring(change, ['a', 'b', 'c'], batch, 'latest')).code).toBe(code);
});

slow('a run that waits for input notices the change too', async () => {
  const { path, begin } = project();
  const run = begin([...ECHO, '--journal', 'j'], { input: null });
  run.child.stdin.write('a\n');
  await run.printed('"done"');
  rmSync(path('j'));
  expect(await run.ended).toMatchObject({ code: 2, stderr: expect.stringContaining('was removed') });
});

test('a pool rejects with its results if the journal goes after the last one, and its next run starts afresh', async () => {
  const journal = folder()('j');
  let calls = 0;
  const pool = openPool({ journal, workers: 0, onResult: () => void (++calls === 3 && rmSync(journal)) });
  const error = await caught(runAll(pool, [{}, {}, {}]));
  expect([error.code, error.results.length]).toEqual(['ERR_JOURNAL', 3]);
  expect(await runAll(pool, [{}])).toMatchObject([{ status: 'done' }]);
});

slow('a map() of tiny jobs stops when a line is added between two of its own', async () => {
  const journal = folder()('j');
  let calls = 0;
  const onResult = () => void (++calls === 2000 && appendFileSync(journal, '{}\n'));
  const error = await caught(collect(openPool({ journal, onResult }).map(range(500_000), { handler: 'echo' })));
  expect([error.code, calls < 100_000]).toEqual(['ERR_JOURNAL', true]);
});

slow('text of any width, across the part of the file that is compared, is no change', async () => {
  const journal = folder()('j');
  const jobs = range(40).map((i) => ({ value: 'é€😀\ud800'.repeat(100 + i) }));
  for (const count of [10, 40]) await runAll(openPool({ journal, onResult: () => undefined }), jobs.slice(0, count));
  expect(readLines(journal).at(-1)).toContain('"finished":true');
});

slow('a resume repeats no done job if the journal is cut short while it reads the saved results', async () => {
  const journal = folder()('j');
  const pool = openPool({ journal, workers: 0 });
  const map = () => pool.map(range(20_000), { handler: 'echo' });
  await collect(map());
  const repeated = [];
  const resume = async () => {
    for await (const { id, status, resumed } of map()) {
      if (id === 10) writeFileSync(journal, '');
      if (status === 'done' && !resumed) repeated.push(id);
    }
  };
  const seen = warnings();
  expect([(await caught(resume())).code, repeated, seen]).toEqual(['ERR_JOURNAL', [], []]);
});
