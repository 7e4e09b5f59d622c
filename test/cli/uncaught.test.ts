import { describe, expect, test } from 'vitest';
import { folder, openPool, range, script, warnings } from '../support/helpers.ts';
import { project, recordsOf } from '../support/run.ts';
import { oneIn, slow } from '../support/suites.ts';

const FORGETS_AWAIT = `import { writeFile } from 'node:fs/promises';
export default (x) => { if (x === 'c') writeFile('missing/' + x, x); };`;

/** The error can come only once the worker is being stopped. */
const afterTeardown = (work, rest = '') => `import { gzip } from 'node:zlib';
let release;
export default () => { new Promise((resolve) => (release = resolve)).then(() => { ${work} }); };
const fail = () => { throw new Error('too late'); };
export function teardown() { setTimeout(release); }
${rest}`;

const run = (source, ...flags) =>
  project({ 'w.js': source }).run(['-w', 'w.js', '-j', '1', ...flags, ':::', 'a', 'b', 'c']);

describe('an uncaught error outside any job', () => {
  const MODES = [[], ['-q'], ['--concurrency', '4'], ['-j', '0'], ['-j', '0', '--concurrency', '4', '-q']];

  oneIn(5).each(MODES.map((flags) => [flags]))('is in the summary, and the status is 1: %j', async (flags) => {
    const { code, stdout, stderr } = await run(FORGETS_AWAIT, ...flags);
    expect(stderr).toMatch(
      /^3 done .*\n1 uncaught error outside any job:\n {2}ENOENT.*missing.c'\n {4}worker 1 \(pid \d+\) had just run jobs? (?:[12]-)?3\nLook for a missing `await`/m,
    );
    expect([code, recordsOf(stdout).length]).toEqual([1, 3]);
  });

  oneIn(2).each(['1', '0'])('is in the last record of a JSON log, with -j %s', async (workers) => {
    const { code, stderr } = await run(FORGETS_AWAIT, '-j', workers, '--log-format', 'json', '-q');
    const examples = [{ error: expect.stringContaining('ENOENT'), slot: 1, recentJobs: [[expect.any(Number), 3]] }];
    expect(recordsOf(stderr).at(-1)).toMatchObject({ level: 50, done: 3, errorsOutsideJobs: { count: 1, examples } });
    expect(code).toBe(1);
  });

  const LATE = [
    ['a timer', afterTeardown('setTimeout(fail, 20)'), []],
    ['a timer, with -j 0', afterTeardown('setTimeout(fail, 20)'), ['-j', '0']],
    ['a rejection, with concurrency', afterTeardown('fail()'), ['--concurrency', '2']],
    ['work of the thread pool', afterTeardown('gzip(Buffer.alloc(1e6), fail)'), []],
    ['a worker that is replaced', afterTeardown('fail()'), ['--jobs-per-worker', '2']],
    ["beside the module's own timer", afterTeardown('setTimeout(fail, 20)', 'setInterval(() => {}, 1e6);'), []],
    [
      'after teardown has cleared the timer of setup',
      `export const setup = () => setInterval(() => {}, 1e6);
       let timer;
       export default () => { timer ??= setTimeout(() => { if (done) throw new Error('too late'); timer.refresh(); }, 20); };
       let done = false;
       export function teardown(state) { clearInterval(state); timer.refresh(); done = true; }`,
      [],
    ],
  ];

  oneIn(2).each(LATE)('counts if it comes while the worker is stopping: %s', async (_name, source, flags) => {
    const { code, stderr } = await run(source, ...flags);
    expect([code, stderr]).toEqual([1, expect.stringMatching(/errors? outside any job:\n {2}too late\n/)]);
  });

  slow('counts if teardown throws it, and its text cannot reach the terminal', async () => {
    const { code, stderr } = await run(
      'export default () => 1; export function teardown() { throw Error("\\x1b[2J"); }',
    );
    expect(stderr).toMatch(/outside any job:\n {2}\\u001b\[2J\n {4}worker 1 .* was running `teardown`\n$/);
    expect([code, stderr.includes('\x1b')]).toEqual([1, false]);
  });

  slow('is counted for each worker, and the summary says what a resume does', async () => {
    const { run } = project({ 'w.js': 'export default (x) => { Promise.reject(new Error(x)); };' });
    const { stderr } = await run([
      '-w',
      'w.js',
      '-j',
      '1',
      '--jobs-per-worker',
      '1',
      '--journal',
      'j',
      ':::',
      ...'abcde',
    ]);
    expect(stderr).toMatch(/5 uncaught errors .*\n {2}a\n.* job 1\n {2}b\n.* job 2\n {2}c\n.* job 3\n {2}and 2 more\n/);
    expect(stderr).toContain('A resume does not repeat such a job.');
  });

  slow('stops a run with -j 0, although it has left a job waiting for ever', async () => {
    const source = 'export default () => new Promise(() => setTimeout(() => { throw new Error("lost"); }));';
    const { code, stderr } = await run(source, '-j', '0', '--kill-timeout', '50ms');
    expect([code, stderr]).toEqual([1, expect.stringMatching(/ {2}lost\n[^]*Stopped by an uncaught error/)]);
  });

  test.each(['1', '0'])('is left to a module that listens for it, with -j %s', async (workers) => {
    const source = `${FORGETS_AWAIT} process.on('uncaughtException', () => console.error('handled'));`;
    expect(await run(source, '-q', '-j', workers)).toMatchObject({ code: 0, stderr: 'handled\n' });
  });
});

test('an uncaught error that a retry has hidden is in the summary', async () => {
  const source = `let reject;
    export default (x, job) => {
      if (x === 'a') new Promise((_, fail) => (reject = fail));
      if (x === 'b' && job.attempt === 1) return new Promise(() => reject(new Error('of a')));
    };`;
  const { code, stderr } = await run(source, '-q', '--retries', '1');
  expect([code, stderr]).toEqual([0, expect.stringMatching(/from an earlier job:\n {2}of a\n.* had just run job 1\n/)]);
});

describe("a script's pool", () => {
  test('warns of an error that comes during close(), and keeps its exit status', async () => {
    const worker = folder({ 'w.js': afterTeardown('fail()') })('w.js');
    const source = `const pool = new Pool({ worker: ${JSON.stringify(worker)} }); await pool.exec(1); await pool.close();`;
    const { code, stderr } = await script(source).ended;
    expect([code, stderr]).toEqual([
      0,
      expect.stringMatching(/had just run job 1\. Look for a missing `await`[^]*too late/),
    ]);
  });

  test('names only the latest of many scattered jobs', async () => {
    const seen = warnings();
    const pool = openPool({ worker: folder({ 'w.js': afterTeardown('fail()') })('w.js'), workers: 2 });
    await Promise.all(range(40).map((n) => pool.exec(n, { key: String(n % 2) })));
    await pool.close();
    expect(seen.map(({ message }) => /had just run (.*?)\./.exec(message)[1]).sort()).toEqual([
      'jobs 25, 27, 29, 31, 33, 35, 37, 39',
      'jobs 26, 28, 30, 32, 34, 36, 38, 40',
    ]);
  });

  test.each([
    ['does not wait for what setup keeps open', 'export const setup = leak; export default () => 1;', false],
    ['stops waiting for what a job keeps open', 'export default leak;', true],
  ])('%s', async (_name, exports, waits) => {
    // It counts the worker's timer phases, so a slow machine changes nothing.
    const source = `const leak = () => void setInterval(() => {}, 1e6);
      let ticks = 0;
      export function teardown() { setInterval(() => ticks++, 10).unref(); }
      process.on('exit', () => { process.exitCode = ticks > 2 ? 7 : 0; });
      ${exports}`;
    const pool = openPool({ worker: folder({ 'w.js': source })('w.js'), workers: 1 });
    const exits = [];
    pool.on('workerExit', ({ exitCode }) => exits.push(exitCode));
    await pool.exec(1);
    await pool.close();
    expect(exits).toEqual([waits ? 7 : 0]);
  });
});
