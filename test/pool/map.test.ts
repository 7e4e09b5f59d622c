import { writeFileSync } from 'node:fs';
import { PoolClosedError } from 'bosswork';
import { expect, test } from 'vitest';
import { caught, collect, fixture, folder, openPool, range, until, values } from '../support/helpers.ts';
import { oneIn, slow } from '../support/suites.ts';

function endless(make = (value) => ({ value })) {
  const source = { read: 0, closed: false };
  source.items = (function* () {
    try {
      for (;;) yield make(source.read++);
    } finally {
      source.closed = true;
    }
  })();
  return source;
}

async function* slowly(items) {
  for (const item of items) yield await new Promise((resolve) => setImmediate(resolve, item));
}

oneIn(3).each([
  ['an array', (items) => items],
  ['a set', (items) => new Set(items)],
  ['an async generator', slowly],
])('yields the records of %s in input order', async (_, wrap) => {
  const pool = openPool({ worker: fixture('echo.js') });
  expect(values(await collect(pool.map(wrap(range(20_000)))))).toEqual(range(20_000));
  expect(await collect(pool.map(wrap([])))).toEqual([]);
});

slow('with ordered: false, records come as jobs end', async () => {
  const gate = folder()('gate');
  const seen = [];
  for await (const { value } of openPool().map([{ gate, value: 'slow' }, { value: 'quick' }], { ordered: false })) {
    seen.push(value);
    writeFileSync(gate, '');
  }
  expect(seen).toEqual(['quick', 'slow']);
});

test('a record is yielded while the input is still silent', async () => {
  async function* input() {
    yield { value: 1 };
    await new Promise(() => {});
  }
  const records = openPool().map(input());
  expect((await records.next()).value.value).toBe(1);
  expect(await records.return()).toEqual({ done: true, value: undefined });
});

test('leaving the loop closes an endless input, which was read only a little ahead', async () => {
  const pool = openPool();
  const source = endless((value) => ({ value, sleep: 5 }));
  for await (const { value } of pool.map(source.items)) if (value === 9) break;
  expect(source.closed).toBe(true);
  expect(source.read).toBeLessThan(10_000);
  await until(() => pool.stats().running === 0);
  const { done, skipped, waiting } = pool.stats();
  expect([done + skipped, waiting]).toEqual([source.read, 0]);
  expect(skipped).toBeGreaterThan(0);
});

oneIn(2).each([
  ['tiny jobs', () => 0, 15_000],
  ['large results', () => 'x'.repeat(2 ** 20), 100],
])('behind a slow first job, the read-ahead of %s is bounded', async (_, value, bound) => {
  const gate = folder()('gate');
  const pool = openPool();
  const source = endless((n) => (n === 0 ? { gate, value: 'first' } : { value: value() }));
  const records = pool.map(source.items);
  const first = records.next();
  await until(() => pool.stats().done > 20 && pool.stats().done === source.read - 1);
  expect(source.read).toBeLessThan(bound);
  writeFileSync(gate, '');
  expect((await first).value.value).toBe('first');
  await records.return();
});

test('a stalled consumer applies backpressure to the input', async () => {
  const pool = openPool();
  const source = endless();
  const records = pool.map(source.items);
  await records.next();
  await until(() => pool.stats().done === source.read);
  expect(source.read).toBeLessThan(10_000);
  await records.return();
});

test('an error from the input comes after the records before it, and the pool stays usable', async () => {
  const pool = openPool();
  const seen = [];
  function* input() {
    yield* [{ value: 1 }, { value: 2 }];
    throw new Error('bad input');
  }
  const loop = async () => {
    for await (const { value } of pool.map(input())) seen.push(value);
  };
  await expect(loop()).rejects.toThrow('bad input');
  expect(seen).toEqual([1, 2]);
  expect(await pool.exec({ value: 3 })).toBe(3);
});

test('close() ends the input without waiting for the consumer, whose loop then throws', async () => {
  const pool = openPool();
  const source = endless();
  const records = pool.map(source.items);
  await records.next();
  await pool.close();
  expect(source.closed).toBe(true);
  let yielded = 1;
  const rest = async () => {
    for await (const { status } of records) yielded += Number(status === 'done');
  };
  expect(await caught(rest())).toBeInstanceOf(PoolClosedError);
  expect(yielded).toBe(source.read);
});

test('what is not iterable is refused at once', () => {
  expect(() => openPool().map(5)).toThrow('The input of map() must be an iterable');
});

test('close() removes the signal listeners of a map() that was left half read', async () => {
  const before = process.listenerCount('SIGTERM');
  const pool = openPool();
  await pool.map([{}, {}, {}]).next();
  expect(process.listenerCount('SIGTERM')).toBe(before + 1);
  await pool.close();
  expect(process.listenerCount('SIGTERM')).toBe(before);
});
