import { expect, test } from 'vitest';
import { folder, openPool, range, readLines, runAll, until } from '../support/helpers.ts';
import { oneIn, slow } from '../support/suites.ts';

const MODULE = `import { appendFileSync, closeSync, openSync, writeSync } from 'node:fs';
export default async ({ n, log, junk, to = 4, close, reopen, meet }, job) => {
  if (log) appendFileSync(log, n + '\\n');
  if (meet) await new Promise((resolve) => (globalThis.other ? resolve(globalThis.other()) : (globalThis.other = resolve)));
  if (junk) writeSync(to, Buffer.from(junk, 'hex'));
  if (junk && n % 2) job.progress(1);
  if (close) closeSync(close);
  if (reopen) while (openSync('/dev/null', 'w') < close);
  return n;
};`;
const hex = (text) => Buffer.from(text).toString('hex');
const JUNK = ['0a', hex('junk\n'), hex('a long line of text '.repeat(5000)), 'ff'.repeat(64), '00'.repeat(40)];
JUNK.push('00000006' + '00'.repeat(29));

function setUp(options) {
  const path = folder({ 'worker.js': MODULE });
  const pool = openPool({ worker: path('worker.js'), workers: 1, onResult() {}, ...options });
  const errors = [];
  pool.on('workerError', (error) => errors.push(error.message));
  return { pool, log: path('log'), errors };
}
const failures = (results) => results.filter(({ status }) => status !== 'done');

oneIn(JUNK.length).each(JUNK.map((bytes) => [bytes.slice(0, 16), bytes]))(
  'junk like %s on descriptor 4 fails its own job in the middle of a lease, and every job runs once',
  async (_, bytes) => {
    const { pool, log } = setUp();
    // The odd job also reports progress, which is another kind of frame.
    const junk = new Map([100, 201].map((n) => [n, bytes]));
    const results = await runAll(
      pool,
      range(400).map((n) => ({ n, log, junk: junk.get(n) })),
    );
    expect(failures(results).map(({ data }) => data.n)).toEqual([...junk.keys()]);
    for (const { error } of failures(results))
      expect(error.message).toMatch(/^During job \d+, .* wrote to descriptor 4/);
    expect(
      readLines(log)
        .map(Number)
        .sort((a, b) => a - b),
    ).toEqual(range(400));
    expect(results.at(-1).pid).not.toBe(results[0].pid);
  },
);

test('with concurrency, junk fails a job that runs alone', async () => {
  const { pool } = setUp({ concurrency: 4 });
  await expect(pool.exec({ n: 0, junk: JUNK[1] })).rejects.toThrow('wrote to descriptor 4');
  expect(await pool.exec({ n: 1 })).toBe(1);
});

test('junk from one of several running jobs fails none, and is reported', async () => {
  const { pool, errors } = setUp({ concurrency: 4 });
  const results = await runAll(
    pool,
    range(2).map((n) => ({ n, meet: true, junk: n === 0 && JUNK[3] })),
  );
  expect(failures(results)).toEqual([]);
  expect(await until(() => errors[0])).toContain('wrote to descriptor 4');
});

test('junk on descriptor 3 is discarded', async () => {
  const { pool } = setUp();
  for (const n of range(100)) expect(await pool.exec({ n, junk: '0a'.repeat(10_000), to: 3 })).toBe(n);
});

slow.each([
  [{ close: 3 }, 1],
  [{ close: 4 }, 1],
  [{ close: 4 }, 4],
])(
  'after %j with concurrency %i, no other job that has not started fails, and none runs twice',
  async (act, concurrency) => {
    const { pool, log } = setUp({ concurrency });
    const results = await runAll(
      pool,
      range(600).map((n) => ({ n, log, ...(n === 100 && act) })),
    );
    expect(failures(results).length).toBeLessThanOrEqual(concurrency);
    const started = readLines(log).map(Number);
    expect(started.sort((a, b) => a - b)).toEqual(range(600));
  },
);

test('an idle worker whose module has closed descriptor 3 exits by itself, and says why', async () => {
  const { pool, errors } = setUp();
  await pool.exec({ n: 0, close: 3 });
  expect(await until(() => errors[0])).toContain('closed descriptor 3, which connects it');
  expect(await pool.exec({ n: 1 })).toBe(1);
});

slow('a job that puts a file in the place of descriptor 4 fails', async () => {
  const { pool } = setUp();
  await expect(pool.exec({ close: 4, reopen: true })).rejects.toThrow('closed descriptor 4');
  expect(await pool.exec({ n: 1 })).toBe(1);
});
