import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { decode, decodeError, decodeTogether, encode, encodeError, textOf } from '../../src/codec/codec.ts';

const roundTrip = (value) => decode(encode(value));
const nested = (depth, wrap = (inner) => [inner]) => Array.from({ length: depth }).reduce(wrap, 1);

const key = fc.oneof(fc.string(), fc.constantFrom('constructor', 'prototype', '__proto__', 'toJSON', 'a.b', '\\', '0'));
const leaf = fc.oneof(
  fc.constantFrom(undefined, null, NaN, -0, Infinity, -Infinity, '\ud800', '!', '\n', /a\/b/giu),
  fc.boolean(),
  fc.double(),
  fc.string({ unit: 'binary' }),
  fc.bigInt(),
  fc.date({ noInvalidDate: true }),
  fc.webUrl().map((href) => new URL(href)),
  fc.uint8Array().map((bytes) => Buffer.from(bytes)),
  fc.uint8Array().map((bytes) => bytes.buffer),
  fc.uint8Array().map((bytes) => new DataView(bytes.buffer)),
  fc.float64Array(),
  fc.int16Array().map((numbers) => numbers.subarray(1)),
  fc.bigInt64Array(),
);
const { value: anyValue } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 4 },
    leaf,
    fc.array(tie('value'), { maxLength: 4 }),
    fc.sparseArray(tie('value'), { maxLength: 4 }),
    fc.dictionary(key, tie('value'), { maxKeys: 4 }),
    fc.array(tie('value'), { maxLength: 4 }).map((items) => new Set(items)),
    fc.array(fc.tuple(tie('value'), tie('value')), { maxLength: 3 }).map((entries) => new Map(entries)),
    tie('value').map((shared) => [shared, { shared }]),
    tie('value').map((cause) => Object.assign(new RangeError('out', { cause }), { code: 7 })),
  ),
}));

describe('what goes in comes out', () => {
  test.each([1, 2, 3])('for any value, with seed %i', (seed) => {
    fc.assert(
      fc.property(anyValue, (value) => {
        const payload = encode(value);
        expect(textOf(payload)).not.toContain('\n');
        return isDeepStrictEqual(decode(payload), value);
      }),
      { seed, numRuns: 1500 },
    );
  });

  test('JSON data is serialized as plain JSON', () => {
    const json = fc.jsonValue().map((value) => JSON.stringify(value));
    fc.assert(
      fc.property(json, (text) => encode(JSON.parse(text)) === text),
      { seed: 4, numRuns: 500 },
    );
  });

  test('an invalid date stays a date', () => {
    const [date] = roundTrip([new Date(NaN)]);
    expect(date).toBeInstanceOf(Date);
    expect(date.getTime()).toBeNaN();
  });

  test('cycles through objects, arrays, maps, sets and errors keep their shape', () => {
    const root = { list: [], map: new Map(), set: new Set(), error: new Error('loop'), when: new Date(5) };
    root.list.push(root, root.when);
    root.map.set(root, root.list);
    root.set.add(root.set);
    root.error.cause = root.error;
    const copy = roundTrip(root);
    expect(copy.list[0]).toBe(copy);
    expect(copy.list[1]).toBe(copy.when);
    expect(copy.map.get(copy)).toBe(copy.list);
    expect(copy.set.has(copy.set)).toBe(true);
    expect(copy.error.cause).toBe(copy.error);
  });

  test('a __proto__ key is a key, and changes no prototype', () => {
    const copy = roundTrip(Object.assign(JSON.parse('{"__proto__":{"polluted":true}}'), { rich: 1n }));
    expect(Object.keys(copy)).toEqual(['__proto__', 'rich']);
    expect(copy.polluted).toBeUndefined();
  });

  test('an instance of an unknown class becomes a plain object, whatever its toJSON says', () => {
    class Point {
      x = 1;
      toJSON() {
        return 'point';
      }
    }
    expect(roundTrip(new Point())).toStrictEqual({ x: 1 });
  });

  test('an object shared 2^40 times is sent once', () => {
    const copy = roundTrip(nested(40, (inner) => [inner, inner]));
    expect(copy[0]).toBe(copy[1]);
  });

  test('the payload shares no bytes with the value', () => {
    const bytes = Buffer.from('abc');
    const payload = encode(bytes);
    bytes.fill(0);
    expect(decode(payload).toString()).toBe('abc');
  });
});

describe('the error names what cannot be serialized', () => {
  test.each([
    [{ items: [1, 2, { onClick() {} }] }, '`value.items[2].onClick` is a function'],
    [{ 'a b': Symbol('s') }, '`value["a b"]` is a symbol'],
    [new Map([['k', [Promise.resolve()]]]), '`value.get("k")[0]` is a promise'],
    [new Set([() => 1]), '`value[0]` is a function'],
    [Object.defineProperty({}, 'x', { enumerable: true, get: () => JSON.parse('{') }), 'reading `value.x` threw'],
  ])('%#: %2$s', (value, message) => {
    expect(() => encode(value)).toThrow(message);
  });

  test.each([(inner) => [inner], (inner) => ({ inner }), (inner) => new Map([[1, inner]])])(
    '1,000 levels can be serialized and 1,001 cannot',
    (wrap) => {
      expect(textOf(encode(roundTrip(nested(1000, wrap))))).toBe(textOf(encode(nested(1000, wrap))));
      expect(() => encode(nested(1001, wrap))).toThrow(/deeper than 1000/);
      expect(() => encode(nested(100_000, wrap))).toThrow(/deeper than 1000/);
    },
  );

  test.each([
    ['bytes', () => Buffer.allocUnsafe(257 * 2 ** 20)],
    ['text', () => 'x'.repeat(257 * 2 ** 20)],
    ['text that is small only in characters', () => '€'.repeat(90 * 2 ** 20)],
    ['one string many times', () => new Array(1e5).fill('x'.repeat(1e5))],
    ['a sparse array', () => new Array(2 ** 31)],
  ])('more than 256 MiB of %s', (_, make) => {
    expect(() => encode(make())).toThrow(/larger than 256 MiB/);
  });
});

describe('errors', () => {
  const carry = (thrown) => decodeError(encodeError(thrown));

  test('a field that cannot be serialized is dropped without affecting the others', () => {
    const shared = { n: 1 };
    const error = carry(
      Object.assign(new Error('m'), {
        bad: [shared, Buffer.from('x'), 1n, new Array(2 ** 31)],
        a: shared,
        b: shared,
        c: Buffer.from('y'),
        d: 2n,
      }),
    );
    expect({ ...error }).toEqual({ a: { n: 1 }, b: { n: 1 }, c: Buffer.from('y'), d: 2n });
    expect(error.a).toBe(error.b);
  });

  test('a DOMException keeps its class, name and code', () => {
    const error = carry(new DOMException('late', 'TimeoutError'));
    expect(error).toBeInstanceOf(DOMException);
    expect([error.name, error.message, error.code]).toEqual(['TimeoutError', 'late', 23]);
  });

  test('a revoked proxy still gives an error', () => {
    const { proxy, revoke } = Proxy.revocable({}, {});
    revoke();
    expect(carry(proxy)).toBeInstanceOf(Error);
  });
});

describe('decoding together', () => {
  test('gives what decoding one by one gives, or declines', () => {
    const lists = fc.array(fc.oneof({ arbitrary: fc.jsonValue({ maxDepth: 2 }), weight: 9 }, anyValue), {
      maxLength: 5,
    });
    let accepted = 0;
    fc.assert(
      fc.property(lists, (list) => {
        const together = decodeTogether(list.map((value) => encode(value)));
        if (together) accepted++;
        return !together || isDeepStrictEqual(together, list.map(roundTrip));
      }),
      { seed: 4, numRuns: 500 },
    );
    expect(accepted).toBeGreaterThan(100);
  });

  test.each([[['1', '2,3']], [['1', '{']], [['[1', '2]']]])('declines the damaged texts %j', (texts) => {
    expect(decodeTogether(texts)).toBeUndefined();
  });
});
