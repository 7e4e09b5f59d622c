import { writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import {
  caught,
  collect,
  fixture,
  folder,
  openPool,
  range,
  readLines,
  runAll,
  script,
  until,
  values,
} from '../support/helpers.ts';
import { project, recordsOf } from '../support/run.ts';
import { oneIn, slow } from '../support/suites.ts';

const WORKER = `import { appendFileSync, existsSync } from 'node:fs';
  import { Readable } from 'node:stream';
  import { setTimeout as sleep } from 'node:timers/promises';
  let made = 0;
  export function* numbers({ length = Infinity, size, log, spin = 0 }) {
    try {
      for (let n = 0; n < length; n++) {
        for (const end = performance.now() + spin; performance.now() < end; );
        if (log) appendFileSync(log, 'made\\n');
        yield size ? Buffer.alloc(size, n) : n;
      }
      return 'ignored';
    } finally {
      if (log) appendFileSync(log, 'finally\\n');
    }
  }
  export async function* steps({ gate, fail, log, before }, job) {
    if (job.attempt === 1 && before) throw new Error('early');
    try {
      yield 'first';
      while (gate && !existsSync(gate)) await sleep(5, 0, { signal: job.signal });
      if (fail) throw new Error(fail);
      yield new Date(0);
    } finally {
      await sleep(20);
      if (log) appendFileSync(log, 'finally\\n');
    }
  }
  export async function* slow({ log }) { try { yield 1; await sleep(2000); yield 2; } finally { appendFileSync(log, 'finally\\n'); } }
  export const die = (_, job) => job.attempt > 1 || process.exit();
  export const stuck = () => sleep(60_000);
  export const wrapped = async (data) => numbers(data);
  export const readable = () => Readable.from(['a', 'b']);
  export const plain = () => [1, 2];
  export function* unsendable() { yield 1; yield { f() {} }; }
  export default function* (line) { yield* line; }`;

describe.each([{ workers: 1 }, { workers: 1, concurrency: 3 }, { workers: 0 }])('with %j', (mode) => {
  function open(options) {
    const path = folder({ 'w.js': WORKER });
    const pool = openPool({ worker: path('w.js'), killTimeout: 20_000, ...mode, ...options });
    const stream = (handler, data = {}, more = {}) => pool.stream(data, { handler, ...more });
    return { path, pool, stream, log: () => readLines(path('log')) };
  }

  test("a generator's value is the array of what it yields", async () => {
    const { pool } = open();
    expect(await pool.exec({ length: 3 }, { handler: 'numbers' })).toEqual([0, 1, 2]);
    expect(await pool.exec({ length: 2 }, { handler: 'wrapped' })).toEqual([0, 1]);
    expect(values(await runAll(pool, [{}], { handler: 'steps' }))).toEqual([['first', new Date(0)]]);
    expect(await collect(pool.mapValues(['ab', '']))).toEqual([['a', 'b'], []]);
  });

  test('stream() yields values as they come', async () => {
    const { path, stream } = open();
    const seen = [];
    for await (const value of stream('steps', { gate: path('gate') }))
      writeFileSync(path('gate'), String(seen.push(value)));
    expect(seen).toEqual(['first', new Date(0)]);
    expect(await collect(stream('numbers', { length: 5000 }))).toEqual(range(5000));
    expect([await collect(stream('readable')), await collect(stream('plain'))]).toEqual([['a', 'b'], [[1, 2]]]);
  });

  slow.each([
    [undefined, 256],
    [2 ** 20, 16],
  ])('with values of %s bytes it stops at %i, and that wait does not count against the timeout', async (size, most) => {
    const { path, stream, log } = open({ timeout: 1000 });
    const values = stream('numbers', { size, length: most * 3, log: path('log') });
    await values.next();
    await until(() => log().length === most);
    await sleep(1500);
    expect(log()).toHaveLength(most);
    expect(await collect(values)).toHaveLength(most * 3 - 1);
  });

  slow("the generator's own time does count", async () => {
    const { path, stream } = open({ timeout: 300 });
    expect((await caught(collect(stream('steps', { gate: path('gate') })))).code).toBe('ERR_JOB_TIMEOUT');
  });

  test.each([
    ['a full buffer', 'numbers', () => ({})],
    ['a busy generator', 'numbers', () => ({ spin: 20 })],
    ['a waiting generator', 'steps', (path) => ({ gate: path('gate') })],
  ])('leaving the loop runs finally before it goes on, and keeps the worker: %s', async (_, handler, data) => {
    const { path, pool, stream, log } = open();
    const values = stream(handler, { log: path('log'), ...data(path) });
    await values.next();
    await values.return();
    expect(log().at(-1)).toBe('finally');
    expect([await pool.exec('a'), pool.stats().workersStarted]).toEqual([['a'], 1]);
  });

  slow('leaving the loop waits for a step that is longer than killTimeout', async () => {
    const { path, stream, log } = open({ killTimeout: 50 });
    for await (const value of stream('slow', { log: path('log') })) if (value) break;
    expect(log()).toEqual(['finally']);
  });

  slow('an abort after its job is done loses no value', async () => {
    const controller = new AbortController();
    const onResult = () => (controller.abort(), sleep(200));
    const seen = [];
    for await (const value of open().stream('numbers', { length: 10 }, { signal: controller.signal, onResult }))
      await sleep(10, seen.push(value));
    expect(seen).toEqual(range(10));
  });

  test('an error comes after the values before it, and is retried only before the first value', async () => {
    const { stream } = open({ retries: 3, retryDelay: 1 });
    const seen = [];
    const read = async (values) => {
      for await (const value of values) seen.push(value);
    };
    expect((await caught(read(stream('steps', { before: true, fail: 'late' })))).message).toBe('late');
    expect((await caught(read(stream('unsendable')))).message).toContain(
      'Cannot send a yielded value of job 2: `value.f`',
    );
    expect(seen).toEqual(['first', 1]);
  });

  test('its signal aborts it', async () => {
    const controller = new AbortController();
    const values = open().stream('numbers', {}, { signal: controller.signal });
    await values.next();
    controller.abort('enough');
    expect(await caught(values.next())).toMatchObject({ code: 'ERR_JOB_ABORTED', cause: 'enough' });
  });

  slow('close() lets a stream be read to its end, but does not wait for a reader that has gone', async () => {
    const { pool, stream } = open({ concurrency: mode.concurrency });
    const [read, left] = [stream('numbers', { length: 2000 }), stream('numbers')];
    await read.next();
    const first = left.next();
    const closed = pool.close();
    expect(await collect(read)).toHaveLength(1999);
    await Promise.all([first, closed]);
    expect((await caught(collect(left))).code).toBe('ERR_POOL_CLOSED');
    expect((await caught(stream('plain').next())).message).toContain('stream() was called after close()');
  });
});

describe('a reader that awaits another job on the same worker', () => {
  const open = (options) =>
    openPool({ worker: folder({ 'w.js': WORKER })('w.js'), workers: 1, concurrency: 4, ...options });

  test('is not stuck behind a job that must run alone', async () => {
    let allow;
    const allowed = new Promise((resolve) => (allow = resolve));
    const pool = open({ retries: 1, shouldRetry: (_, { handler }) => handler === 'die' && allowed });
    const neighbour = caught(pool.exec(0, { handler: 'stuck' }));
    const alone = pool.exec(0, { handler: 'die' });
    await neighbour;
    const values = pool.stream({ length: 1000 }, { handler: 'numbers' });
    await values.next();
    allow(true);
    expect([await alone, (await collect(values)).length]).toEqual([true, 999]);
  });

  slow('gets its timeout after the shutdownTimeout, if that job cannot be ended', async () => {
    const pool = open({ killTimeout: 50, shutdownTimeout: 500 });
    const values = pool.stream({}, { handler: 'numbers' });
    await values.next();
    expect((await caught(pool.exec(0, { handler: 'stuck', timeout: 100 }))).code).toBe('ERR_JOB_TIMEOUT');
    expect((await caught(collect(values))).message).toContain('its worker must be replaced');
  });
});

test('a stream that is left half read does not keep the script alive', async () => {
  const path = folder({ 'w.js': WORKER });
  const run = script(`const pool = new Pool({ worker: ${JSON.stringify(path('w.js'))} });
    console.log((await pool.stream({ log: ${JSON.stringify(path('log'))} }, { handler: 'numbers' }).next()).value);`);
  expect([await run.ended, readLines(path('log')).at(-1)]).toMatchObject([
    { code: 0, stdout: '0\n', stderr: '' },
    'finally',
  ]);
});

slow("the command prints a generator's values as an array", async () => {
  const { stdout } = await project({ 'w.js': WORKER }).run(['-w', 'w.js'], { input: 'ab\n' });
  expect(values(recordsOf(stdout))).toEqual([['a', 'b']]);
});

describe('mapValues()', () => {
  test('throws the first failure after the values before it, and closes the input', async () => {
    let closed = false;
    function* input() {
      try {
        for (let value = 0; ; value++) yield { value, fail: value >= 5 && `job ${value}`, sleep: value === 5 && 100 };
      } finally {
        closed = true;
      }
    }
    const seen = [];
    const loop = async () => {
      for await (const value of openPool().mapValues(input())) seen.push(value);
    };
    expect([(await caught(loop())).message, seen, closed]).toEqual(['job 5', range(5), true]);
  });

  oneIn(3).each([{ workers: 1 }, { workers: 2, concurrency: 4 }, { workers: 0 }, { workers: 2, journal: true }])(
    'can be chained on one pool over endless input, with %j',
    async ({ journal, ...options }) => {
      const pool = openPool({ worker: fixture('echo.js'), journal: journal && folder()('journal'), ...options });
      let [read, closed, next] = [0, false, 0];
      function* endless() {
        try {
          for (;;) yield read++;
        } finally {
          closed = true;
        }
      }
      for await (const value of pool.mapValues(pool.mapValues(endless())))
        if (value !== next++ || next === 30_000) break;
      await until(() => closed);
      expect([next, read < 70_000]).toEqual([30_000, true]);
      await pool.close();
    },
  );

  test('does not end in silence after a forced close', async () => {
    const pool = openPool();
    pool.pause();
    const result = caught(collect(pool.mapValues([{}, {}])));
    await until(() => pool.stats().waiting === 2);
    await pool.close({ force: true });
    expect((await result).code).toBe('ERR_JOB_ABORTED');
  });

  test('names itself in a refusal', () => {
    expect(() => openPool().mapValues(5)).toThrow('The input of mapValues() must be an iterable');
  });
});
