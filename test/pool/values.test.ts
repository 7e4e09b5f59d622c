import { isDeepStrictEqual } from 'node:util';
import { SerializationError } from 'bosswork';
import { describe, expect, test } from 'vitest';
import { caught, folder, openPool, runAll, script, statuses } from '../support/helpers.ts';
import { oneIn } from '../support/suites.ts';

function everything() {
  const value = {
    json: [1, 'two', null, { three: true }],
    odd: [undefined, NaN, -0, Infinity, 10n ** 30n, '\ud800'],
    objects: [
      new Date(5),
      /x/gy,
      new URL('https://example.com/a?b'),
      new Map([[1n, new Set([2])]]),
      new TypeError('t'),
    ],
    bytes: [Buffer.from('abc'), new Float64Array([1.5]), new Uint8Array(3).buffer, Buffer.alloc(300_000, 1)],
    constructor: 1,
    prototype: 2,
  };
  value.self = value;
  return value;
}

describe.each([2, 0])('with %i workers', (workers) => {
  const evaluate = (source, options) => openPool({ workers, ...options }).exec(source, { handler: 'evaluate' });

  test('values keep their type as data, result, progress, call and reply', async () => {
    const seen = [];
    const worker = folder({
      'w.js': 'export default async (data, job) => { job.progress(data); return job.call("pass", data); }',
    })('w.js');
    const pool = openPool({
      worker,
      workers,
      onProgress: (value) => seen.push(value),
      callbacks: { pass: (value) => (seen.push(value), value) },
    });
    seen.push(await pool.exec(everything()));
    expect(seen.map((value) => isDeepStrictEqual(value, everything()))).toEqual([true, true, true]);
  });

  test('a function fails one job, as data, result, progress, argument or reply', async () => {
    const pool = openPool({ workers, onResult() {}, callbacks: { bad: () => [Symbol()] } });
    const jobs = [
      { f() {} },
      'return { items: [() => 1] }',
      'job.progress({ f() {} })',
      'await job.call("bad", () => 1)',
      'await job.call("bad")',
      'return 1',
    ];
    const results = await runAll(pool, jobs, { handler: 'evaluate', retries: 2 });
    expect(statuses(results)).toEqual(['failed', 'failed', 'failed', 'failed', 'failed', 'done']);
    for (const { error } of results.slice(0, 5)) expect(error).toBeInstanceOf(SerializationError);
    expect(results.slice(0, 5).map(({ error, attempts }) => [attempts, error.code, error.message])).toEqual([
      [0, 'ERR_SERIALIZATION', 'Cannot send the data of job 1: `data.f` is a function.'],
      [1, 'ERR_SERIALIZATION', 'Cannot send the result of job 2: `value.items[0]` is a function.'],
      [1, 'ERR_SERIALIZATION', 'Cannot send the progress of job 3: `value.f` is a function.'],
      [1, 'ERR_SERIALIZATION', 'Cannot send the arguments of the call to "bad": `args[0]` is a function.'],
      [1, 'ERR_SERIALIZATION', 'Cannot send the reply of the callback "bad": `value[0]` is a symbol.'],
    ]);
  });

  test('a subclass arrives with its name, stack, code, fields and cause, as its built-in class', async () => {
    const error = await caught(
      evaluate(`class Quota extends RangeError { get name() { return 'Quota'; } }
        const loop = { big: 1n, map: new Map([[1, 2]]) }; loop.loop = loop;
        throw Object.assign(new Quota('over', { cause: new TypeError('why') }), { code: 'E_QUOTA', loop, f() {} });`),
    );
    expect(error).toBeInstanceOf(RangeError);
    expect(error).toMatchObject({
      name: 'Quota',
      message: 'over',
      code: 'E_QUOTA',
      loop: { big: 1n, map: new Map([[1, 2]]) },
    });
    expect(error.stack).toContain('acts.js');
    expect(error.cause).toBeInstanceOf(TypeError);
    expect(error.loop.loop).toBe(error.loop);
    expect(error).not.toHaveProperty('f');
  });

  test.each([
    ['new AggregateError([new URIError("a"), 2], "many")', { message: 'many', errors: [expect.any(URIError), 2] }],
    ['process.getBuiltinModule("fs").readFileSync("/no/such")', { code: 'ENOENT', syscall: 'open', path: '/no/such' }],
    ['"words"', { message: 'words', cause: 'words' }],
    ['undefined', { message: expect.stringContaining('undefined'), cause: undefined }],
    ['{ status: 404 }', { cause: { status: 404 } }],
    ['() => 1', { message: expect.stringContaining('Function') }],
    ['Object.defineProperty(new Error("m"), "x", { enumerable: true, get() { throw 1; } })', { message: 'm' }],
    [
      'Object.assign(new Error("m"), { socket: new (process.getBuiltinModule("net").Socket)(), ok: 1 })',
      { message: 'm', ok: 1 },
    ],
  ])('throw %s arrives as an Error', async (thrown, expected) => {
    const error = await caught(evaluate(`throw ${thrown}`));
    expect(error).toBeInstanceOf(Error);
    expect(error.stack).toContain(error.message);
    for (const [key, value] of Object.entries(expected)) expect(error[key]).toEqual(value);
  });
});

oneIn(4).each([16, 1, 128, 256])('a buffer of %i MiB is echoed', async (size) => {
  const bytes = Buffer.alloc(size * 2 ** 20, 'bosswork');
  expect(bytes.equals(await openPool().exec(bytes, { handler: 'echo' }))).toBe(true);
});

test.each([
  ['return Buffer.allocUnsafe(300 * 2 ** 20)', 'larger than 256 MiB'],
  ['let v = 1; for (let i = 0; i < 5000; i++) v = { v }; return v', 'deeper than 1000'],
])('a result past a limit fails only its job: %s', async (source, message) => {
  const [bad, good] = await runAll(openPool({ workers: 1, onResult() {} }), [source, 'return 1'], {
    handler: 'evaluate',
  });
  expect(bad.error.message).toContain(message);
  expect(good).toMatchObject({ value: 1, pid: bad.pid });
});

test('registered classes and transformers keep their type, if both sides know them', async () => {
  const path = folder({
    'types.js': `import { registerClass, registerCustom } from 'bosswork';
      export class Point { constructor(x) { this.x = x; this.secret = 1; } double() { return new Point(Buffer.concat([this.x, this.x])); } }
      export class Money { #cents; constructor(cents) { this.#cents = cents; } get cents() { return this.#cents; } }
      export class Refused extends Error {}
      registerClass(Point, { allowProps: ['x'] });
      registerClass(Refused);
      registerCustom({ isApplicable: (v) => v instanceof Money, serialize: (v) => v.cents, deserialize: (c) => new Money(c) }, 'money');`,
    'w.js': `import { Money, Refused } from './types.js';
      export default ({ point, money }) => [point.double(), new Money(money.cents + 1n), new Refused('no')];`,
    'stranger.js': 'export default (point) => point.constructor.name;',
  });
  const { stdout, stderr } = await script(`
    import { Point, Money, Refused } from ${JSON.stringify(path('types.js'))};
    const pool = new Pool({ worker: ${JSON.stringify(path('w.js'))} });
    const [point, money, error] = await pool.exec({ point: new Point(Buffer.from('a')), money: new Money(5n) });
    console.log(point instanceof Point, String(point.x), point.secret, money.cents, error instanceof Refused);
    console.log(await new Pool({ worker: ${JSON.stringify(path('stranger.js'))} }).exec(new Point(1)));`).ended;
  expect(stdout + stderr).toBe('true aa undefined 6n true\nObject\n');
});
