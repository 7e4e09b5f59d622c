import * as crypto from 'node:crypto';
import { EventEmitter } from 'node:events';
import { readdirSync, statSync } from 'node:fs';
import { builtinModules } from 'node:module';
import { Readable } from 'node:stream';
import { MIMEType } from 'node:util';
import { runInNewContext } from 'node:vm';
import { describe, expect, test } from 'vitest';
import { decode, encode } from '../../src/codec/codec.ts';
import { toJson } from '../../src/codec/plain-json.ts';
import { registerClass, registerCustom } from '../../src/codec/registry.ts';
import { cli, folder } from '../support/helpers.ts';

const roundTrip = (value) => decode(encode(value));
const REFUSED = /^Cannot send the value: `value\.it` is an instance of \S.*, whose state .*\. .+registerCustom\(\)\.$/;

class Secret {
  #n;
  constructor(n = 1) {
    this.#n = n;
  }
  get n() {
    return this.#n;
  }
}
class Form extends Secret {
  toJSON() {
    return this.n;
  }
}

describe('every class among the globals and the node: modules', () => {
  /** To construct these connects, starts something or opens a file, and to load these changes the process. */
  const ACTIVE = /^(WebSocket|EventSource|ClientRequest|Worker|BroadcastChannel|Utf8Stream|(File)?(Read|Write)Stream)$/;
  const SKIPPED = /^(_|node:)|^(domain|punycode|repl|sys|trace_events|wasi)$/;
  /** Their state is their fields. */
  const RECORDS = ['Object', 'EventEmitter', 'Stats', 'Dirent', 'Url'];
  const ARGUMENTS = [[], ['a'], ['http://localhost/'], ['a/b'], [{}], [[], 'a'], [() => 1], [{ initial: 1 }]];

  function instanceOf(type) {
    for (const args of ARGUMENTS) {
      try {
        return new type(...args);
      } catch {
        // The next arguments may suit it.
      }
    }
  }

  test('arrives as its own type or its JSON form, or is refused', () => {
    const modules = builtinModules.filter((id) => !SKIPPED.test(id)).map((id) => process.getBuiltinModule(id));
    const outcomes = { refused: [], arrived: [], emptied: [] };
    for (const scope of [globalThis, Intl, WebAssembly, ...modules]) {
      for (const name of Object.getOwnPropertyNames(scope)) {
        if (!/^[A-Z][a-z]|^URL|^MIME|^TLS/.test(name) || ACTIVE.test(name) || RECORDS.includes(name)) continue;
        const it = instanceOf(scope[name]);
        if (!it || it instanceof Error || name === 'Proxy') continue;
        try {
          const copy = roundTrip({ it }).it;
          const type = name === 'SharedArrayBuffer' ? ArrayBuffer : it.constructor;
          const isWhole = copy?.constructor === type || (it.toJSON && toJson(copy) === toJson(it.toJSON()));
          outcomes[isWhole ? 'arrived' : 'emptied'].push(name);
        } catch (error) {
          expect(error).toMatchObject({ code: 'ERR_SERIALIZATION', message: expect.stringContaining('`value.it') });
          outcomes.refused.push(name);
        }
        expect(toJson(it), name).not.toBe('{}');
      }
    }
    expect(outcomes.emptied).toEqual([]);
    expect(outcomes.refused.length).toBeGreaterThan(70);
    expect(outcomes.arrived).toEqual(expect.arrayContaining(['Map', 'Headers', 'URLSearchParams', 'MIMEType']));
  });
});

test.each([
  ['a generator', () => (function* () {})()],
  ['an async generator', () => (async function* () {})()],
  ['an iterator', () => new Map([[1, 2]]).keys()],
  ['an iterator of Headers', () => new Headers().keys()],
  ['matches', () => 'a'.matchAll(/a/g)],
  ['segments', () => new Intl.Segmenter().segment('a')],
  ['a hash', () => crypto.createHash('sha256')],
  ['a cipher', () => crypto.createCipheriv('aes-128-ecb', Buffer.alloc(16), null)],
  ['a KeyObject', () => crypto.generateKeyPairSync('ed25519').publicKey],
  ['a CryptoKey', () => crypto.subtle.generateKey({ name: 'HMAC', hash: 'SHA-256' }, true, ['sign'])],
  ['an AbortSignal', () => AbortSignal.abort()],
  ['a MessagePort', () => new MessageChannel().port1],
  ['a stream', () => Readable.from(['a'])],
  ['a WebAssembly module', () => new WebAssembly.Module(Buffer.from('0061736d01000000', 'hex'))],
  ['a proxy of a Map', () => new Proxy(new Map(), {})],
  ['a subclass with a field', () => Object.assign(new (class extends Blob {})([]), { extra: 1 })],
  ['a subclass of Headers', () => new (class extends Headers {})()],
  ['Headers with a field', () => Object.assign(new Headers(), { extra: 1 })],
  ['a WeakMap of another context', () => runInNewContext('Object.assign(new WeakMap(), { extra: 1 })')],
  ['a generator of another context', () => runInNewContext('Object.assign((function* () {})(), { extra: 1 })')],
  ['private fields', () => new Secret()],
  ['inherited private fields', () => new (class extends Secret {})()],
  ['minified private fields', () => runInNewContext('new class{#a;b(){return this.#a}}')],
  [
    'compiled private fields',
    () => runInNewContext('const _n = new WeakMap(); new class { constructor() { _n.set(this, 1) } }'),
  ],
  ['state under a symbol', () => Object.assign(new (class {})(), { [Symbol()]: 1 })],
])('%s is refused with its path and a way out', async (_, make) => {
  const it = await make();
  expect(() => encode({ it })).toThrow(REFUSED);
  expect(toJson(it)).toMatch(/^"\[.+\]"$/);
});

test('Headers and URLSearchParams arrive whole, and keep shared objects shared', () => {
  const headers = new Headers({ a: 'b', 'set-cookie': 'x=1' });
  headers.append('set-cookie', 'y=2');
  const after = {};
  const copy = roundTrip([headers, new URLSearchParams('a=1&b=%20&a=2'), after, headers, after]);
  expect([copy[0].get('a'), copy[0].getSetCookie(), String(copy[1])]).toEqual(['b', ['x=1', 'y=2'], 'a=1&b=+&a=2']);
  expect(copy[3]).toBe(copy[0]);
  expect(copy[4]).toBe(copy[2]);
});

describe('an object with no fields and a toJSON', () => {
  test('arrives as its JSON form, and keeps shared objects shared', () => {
    const [after, text] = [{}, new Form('a')];
    const copy = roundTrip([new Form(0), new Form(null), text, text, new MIMEType('a/b'), after, after]);
    expect(copy).toEqual([0, null, 'a', 'a', 'a/b', {}, {}]);
    expect(copy[6]).toBe(copy[5]);
  });

  test('may be part of its own form', () => {
    const copy = roundTrip(
      new (class {
        toJSON() {
          return { self: this };
        }
      })(),
    );
    expect(copy.self).toBe(copy);
  });
});

test.each([
  ['no state', 'new class { run() { return "#fff" } }', {}],
  ['only private methods and statics', 'new class A { static #n = 1; #f() {} g() { this.#f(); return A.#n } }', {}],
  ['fields beside private ones', 'new class { #a = 1; b = 2; f() { return this.#a } }', { b: 2 }],
  ['the name of a built-in', 'new class Response { status = 1 }', { status: 1 }],
  ['a tag', 'new class { a = 1; get [Symbol.toStringTag]() { return "Headers" } }', { a: 1 }],
  ['EventTarget as its base', 'new class extends EventTarget { a = 1 }', { a: 1 }],
])('an instance of a class with %s arrives as its fields', (_, source, expected) => {
  expect(roundTrip(runInNewContext(source, { EventTarget }))).toStrictEqual(expected);
});

test('the records of Node arrive as their fields', () => {
  const emitter = Object.assign(new (class extends EventEmitter {})(), { id: 1 });
  for (const value of [process.env, statSync('.'), readdirSync('.', { withFileTypes: true })[0], emitter]) {
    expect(Object.keys(roundTrip(value))).toEqual(Object.keys(value));
  }
});

test('registerClass cannot carry private fields, unless allowProps names their getters, and registerCustom can', () => {
  const [Bare, Allowed, Custom] = [class extends Form {}, class extends Secret {}, class extends Form {}];
  class Marker {}
  registerClass(Bare, 'bare');
  registerClass(Marker);
  registerClass(Allowed, { identifier: 'allowed', allowProps: ['n'] });
  registerCustom(
    { isApplicable: (v) => v instanceof Custom, serialize: (v) => v.n, deserialize: (n) => new Custom(n) },
    'c',
  );
  expect(() => encode({ it: new Bare() })).toThrow(/registerClass\(\) cannot copy.*registerCustom/);
  const copy = roundTrip([new Allowed(2), new Custom(3), new Marker()]);
  expect([copy[0].n, copy[1].n, copy[2].constructor]).toEqual([2, 3, Marker]);
});

test('a transformer leaves other data as JSON, but still applies to plain values', () => {
  registerCustom({ isApplicable: (v) => v === 'magic', serialize: () => 1, deserialize: () => 'back' }, 'magic');
  expect(encode({ a: [1] })).toBe('{"a":[1]}');
  expect(roundTrip({ a: ['magic'] })).toEqual({ a: ['back'] });
});

test('JSON output empties nothing', () => {
  const other = runInNewContext('[new Map([[1, 2]]), new Set([1]), new Date(0), /a/]');
  expect(JSON.parse(toJson([...other, new Form(5), { f() {}, s: Symbol('s') }, new SharedArrayBuffer(1)]))).toEqual([
    ...[[[1, 2]], [1], '1970-01-01T00:00:00.000Z', '/a/', 5],
    ...[{ f: '[Function]', s: '[Symbol(s)]' }, 'AA=='],
  ]);
});

test('the command prints Headers, and fails a job that returns a Response', async () => {
  const path = folder({ 'w.js': 'export default (a) => (a === "h" ? new Headers({ a }) : { it: new Response(a) });' });
  const { stdout } = await cli(['run', '-w', path('w.js')], { input: 'h\nr\n' }).ended;
  const records = stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(records.sort((a, b) => a.id - b.id)).toMatchObject([
    { status: 'done', value: [['a', 'h']] },
    { status: 'failed', error: { code: 'ERR_SERIALIZATION', message: expect.stringContaining('text()') } },
  ]);
});
