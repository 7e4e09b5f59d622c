// What handlers that were written for a script or a thread pool do, and the warnings where a pool differs.
import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { caught, cleanups, CLI, folder, linesOf, openPool, runAll, until, warnings } from '../support/helpers.ts';
import { ECHO, project, recordsOf } from '../support/run.ts';
import { slow, withPrograms } from '../support/suites.ts';

const EVALUATE = { handler: 'evaluate' };

/** Returns a function that gives the messages of the process warnings so far. */
function warningTexts() {
  const seen = warnings();
  return () => setImmediate().then(() => seen.map(({ message }) => message));
}

test.each([
  ['{ message: "boom", code: "E1" }', { name: 'Error', message: 'boom', code: 'E1', stack: 'Error: boom' }],
  ['{ name: "RpcError", message: "boom", code: 14, stack: "far" }', { name: 'RpcError', code: 14, stack: 'far' }],
  ['{ name: "Ann", message: "boom" }', { name: 'Error', message: 'boom' }],
  ['{ code: "E1" }', { code: 'E1', message: "Something other than an Error was thrown: { code: 'E1' }" }],
])('a thrown object keeps what it has of an error, and is the cause: %s', async (thrown, expected) => {
  const error = await caught(openPool().exec(`throw ${thrown}`, EVALUATE));
  const { name, message, code, stack, cause } = error;
  expect(error).toBeInstanceOf(Error);
  expect({ name, message, code, stack }).toMatchObject(expected);
  expect(cause).toEqual(new Function(`return ${thrown}`)());
});

test('a failed attempt goes back to the folder that it began in, and a done one stays', async () => {
  const path = folder({ 'a/b/file': '' });
  const pool = openPool({ workers: 1, cwd: path() });
  const after = (source) =>
    pool
      .exec(source, EVALUATE)
      .catch(String)
      .then(() => pool.exec('return process.cwd()', EVALUATE));
  expect(await after('process.chdir("a"); throw new Error()')).toBe(path());
  expect(await after('process.chdir("a")')).toBe(path('a'));
  expect(await after('process.chdir("b"); await null; return () => {}')).toBe(path('a'));
});

describe('a generator under exec()', () => {
  const source = `let count = 0;
    const make = {
      bytes: () => Buffer.allocUnsafe(2 ** 23),
      nested: () => ({ rows: [new Map([[1, { text: 'x'.repeat(2 ** 23) }]])] }),
    };
    export default function* (kind) { while (count < 100) { count++; yield make[kind](); } }
    export const yielded = () => count;
    export function* same() { const bytes = Buffer.alloc(2 ** 23); for (let i = 0; i < 100; i++) yield bytes; }`;
  const open = () => openPool({ workers: 1, worker: folder({ 'w.js': source })('w.js') });

  test.each(['bytes', 'nested'])('is refused once it has yielded 256 MiB: %s', async (kind) => {
    const pool = open();
    expect((await caught(pool.exec(kind))).message).toMatch(/result of job 1: it is larger than 256 MiB/);
    expect(await pool.exec(0, { handler: 'yielded' })).toBeLessThanOrEqual(35);
  });

  test('may yield one large value many times, since that is sent once', async () => {
    expect((await open().exec(0, { handler: 'same' })).length).toBe(100);
  });
});

describe('a SharedArrayBuffer gets one warning per pool', () => {
  const view = () => new Int32Array(new SharedArrayBuffer(8));
  const VIEW = 'new Int32Array(new SharedArrayBuffer(8))';
  const CASES = [
    ['data.deep[0]', {}, (pool) => pool.exec({ deep: [view()] })],
    ['data.deep', { workers: 0 }, (pool) => pool.exec({ deep: new SharedArrayBuffer(8) })],
    ['workerData.lock', { workerData: { lock: view() } }, (pool) => pool.exec({})],
    ['value.a', {}, (pool) => pool.exec(`return { a: ${VIEW} }`, EVALUATE)],
    ['value.b', { workers: 0 }, (pool) => pool.exec(`return { b: ${VIEW} }`, EVALUATE)],
    ['value', { callbacks: { view } }, (pool) => pool.exec('await job.call("view")', EVALUATE)],
  ];

  test.each(CASES)('at %s', async (path, options, use) => {
    const texts = warningTexts();
    const pool = openPool(options);
    await Promise.all([use(pool), use(pool), use(pool), openPool({ workers: 0 }).exec({ bytes: Buffer.alloc(8) })]);
    expect(await texts()).toEqual([expect.stringMatching(/was copied, because/)]);
    expect((await texts())[0].replaceAll('`', '')).toContain(`at ${path} was`);
  });
});

describe('a memory limit below the size of a new worker', () => {
  test.each([
    [2 ** 20, [expect.stringMatching(/^A new worker uses \d+ MiB, which is more than `maxWorkerMemory` allows/)]],
    [2 ** 30, []],
  ])('gets one warning: %d bytes', async (maxWorkerMemory, expected) => {
    const texts = warningTexts();
    await runAll(openPool({ workers: 1, maxWorkerMemory }), [{}, {}]);
    expect(await texts()).toEqual(expected);
  });

  slow('is named as a flag by the command, in the format of its log', async () => {
    const flags = ['-j', '1', '--max-worker-memory', '1M', '--log-format', 'json'];
    const { stderr } = await project().run([...ECHO, ...flags, ':::', 'a', 'b']);
    expect(recordsOf(stderr).filter(({ level }) => level === 40)).toMatchObject([
      { msg: expect.stringContaining('more than --max-worker-memory allows') },
    ]);
  });
});

describe('a module that is written again', () => {
  const version = (n) => `export default (_, job) => { job.retire(); return ${n}; };`;

  test.each([
    ['gets one warning', 2, () => {}, [expect.stringMatching(/w\.js has changed .* `pool\.restart\(\)`/)]],
    ['gets none if it is the same', 1, () => {}, []],
    ['gets none after restart()', 2, (pool) => pool.restart(), []],
  ])('%s', async (_name, next, then, expected) => {
    const texts = warningTexts();
    const worker = folder({ 'w.js': version(1) })('w.js');
    const pool = openPool({ worker, workers: 1 });
    await pool.exec();
    writeFileSync(worker, version(next));
    await then(pool);
    expect([await pool.exec(), await pool.exec(), await texts()]).toEqual([next, next, expected]);
  });
});

withPrograms('tmux').each([[[CLI, 'run', '-w', 'w.js', '-o', 'out.jsonl', ':::', 'a']], [['boss.js']]])(
  "under the live display, a handler has a terminal's methods, and moves only within its line: %j",
  async (args) => {
    const path = folder({
      'w.js': `import { writeFileSync } from 'node:fs';
        import { WriteStream } from 'node:tty';
        export default async () => {
          const facts = [];
          for (const stream of [process.stdout, process.stderr]) {
            stream.write('a long first text');
            await new Promise((resolve) => stream.clearLine(0, resolve));
            await new Promise((resolve) => stream.cursorTo(0, resolve));
            await new Promise((resolve) => stream.cursorTo(0, 0, resolve));
            stream.write('step 1');
            await new Promise((resolve) => stream.moveCursor(-1, -1, resolve));
            stream.clearScreenDown();
            stream.write('2\\n');
            const lacking = Object.keys(WriteStream.prototype).filter((key) => key[0] !== '_' && !stream[key]);
            facts.push([stream.columns, stream.rows, stream.getWindowSize(), stream.getColorDepth({ FORCE_COLOR: '2' }), lacking]);
          }
          writeFileSync('facts', JSON.stringify(facts));
        };`,
      'boss.js': `import { Pool } from 'bosswork';
        const pool = new Pool({ worker: 'w.js', progress: true });
        pool.addJob('a');
        await pool.run();`,
    });
    const tmux = (...rest) =>
      execFileSync('tmux', ['-u', '-f', '/dev/null', '-S', path('tmux'), ...rest], { encoding: 'utf8' });
    const command = ['sh', '-c', 'echo first; "$@"; echo over $?; exec sleep 60', 'sh', process.execPath, ...args];
    tmux('new', '-d', '-x', '100', '-y', '30', '-c', path(), ...command);
    cleanups.push(() => spawnSync('tmux', ['-S', path('tmux'), 'kill-server']));
    const screen = () => linesOf(tmux('capture-pane', '-p'));
    await until(() => screen().some((line) => line.startsWith('over')));
    expect([screen().slice(0, 3), screen().at(-1)]).toEqual([['first', 'step 2', 'step 2'], 'over 0']);
    const expected = [100, expect.any(Number), [100, expect.any(Number)], 8, ['isTTY']];
    expect(JSON.parse(readFileSync(path('facts'), 'utf8'))).toEqual([expected, expected]);
  },
);
