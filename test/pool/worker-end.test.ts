// What a worker finishes before it exits: pending I/O, and the listeners of `beforeExit`.
import { expect, test } from 'vitest';
import { folder, openPool, range, readLines, runAll } from '../support/helpers.ts';
import { project } from '../support/run.ts';

const PRELUDE = `import { appendFileSync } from 'node:fs';
  import { appendFile } from 'node:fs/promises';
  import { createServer } from 'node:net';
  const lines = [];`;
const LOGGER = `process.on('beforeExit', async () => {
    await null;
    if (lines.length > 0) await appendFile('log', lines.splice(0, 20).join(''));
  });
  export default (n) => { lines.push(n + '\\n'); leak(); };`;

function open(source, options) {
  const path = folder({ 'w.js': PRELUDE + source });
  const pool = openPool({ worker: path('w.js'), cwd: path(), workers: 1, killTimeout: 20_000, ...options });
  const exits = [];
  pool.on('workerExit', ({ exitCode }) => exits.push(exitCode));
  return { pool, exits, log: () => readLines(path('log')) };
}

test.each([
  ['at the end', 'const leak = () => {};', {}],
  ['at a replacement', 'const leak = () => {};', { jobsPerWorker: 50 }],
  ['with concurrency', 'const leak = () => {};', { concurrency: 4 }],
  ['with no time limits', 'const leak = () => {};', { killTimeout: Infinity, shutdownTimeout: Infinity }],
  ["beside the module's interval", 'const leak = () => {}; setInterval(() => {}, 1e6);', {}],
  ["beside a job's interval", 'const leak = () => setInterval(() => {}, 1e6);', {}],
])('a logger that flushes on beforeExit loses nothing: %s', async (_name, leak, options) => {
  const { pool, exits, log } = open(leak + LOGGER, options);
  await runAll(pool, range(100));
  await pool.close();
  expect([log(), new Set(exits)]).toEqual([range(100).map(String), new Set([0])]);
});

test('with -j 0, the command emits beforeExit too', async () => {
  const { path, run } = project({ 'w.js': `${PRELUDE} const leak = () => {}; ${LOGGER}` });
  const { code } = await run(['-w', 'w.js', '-j', '0', ':::', 'a', 'b']);
  expect([code, readLines(path('log'))]).toEqual([0, ['a', 'b']]);
});

test.each(['', 'setInterval(() => {}, 1e6);'])(
  'writes that nobody awaits outlast the wait for timers: %s',
  async (rest) => {
    const source = `export default () => {};
    async function write(until) {
      while (Date.now() < until) await appendFile('other', '.');
      await appendFile('log', 'last');
    }
    export function teardown() { write(Date.now() + 700); } ${rest}`;
    const { pool, log } = open(source);
    await pool.exec(1);
    await pool.close();
    expect(log()).toEqual(['last']);
  },
);

test('I/O that never ends is cut off after the killTimeout', async () => {
  const source = `process.on('beforeExit', async () => { for (let i = 0; i < 1e6; i++) await appendFile('log', '.'); });
    export default () => {};`;
  const { pool, exits, log } = open(source, { killTimeout: 500 });
  await pool.exec(1);
  await pool.close();
  expect([exits, log().length]).toEqual([[0], 1]);
});

test.each(['setInterval(() => {}, 1e6)', "createServer().listen(0, '127.0.0.1')", "createServer().listen('socket')"])(
  'what the module keeps open causes no wait, and one beforeExit: %s',
  async (opening) => {
    // It counts the worker's timer phases, so a slow machine changes nothing.
    const source = `const opened = ${opening};
    if (opened.listening === false) await new Promise((resolve) => opened.on('listening', resolve));
    let ticks = 0;
    export function teardown() { setInterval(() => ticks++, 10).unref(); }
    process.on('beforeExit', () => appendFileSync('log', 'beforeExit\\n'));
    process.on('exit', () => appendFileSync('log', ticks > 4 ? 'waited' : 'at once'));
    export default () => {};`;
    const { pool, log } = open(source);
    await pool.exec(1);
    await pool.close();
    expect(log()).toEqual(['beforeExit', 'at once']);
  },
);

test('the error of a beforeExit listener is a workerError', async () => {
  const { pool } = open("process.on('beforeExit', () => { throw new Error('no flush'); }); export default () => {};");
  const errors = [];
  pool.on('workerError', ({ message }) => errors.push(message));
  await pool.exec(1);
  await pool.close();
  expect(errors).toEqual(['no flush']);
});
