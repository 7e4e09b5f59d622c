import { once } from 'node:events';
import { createServer, get } from 'node:http';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { decodeError, encode, encodeError, sizeOf } from '../../src/codec/codec.ts';
import { range } from '../support/helpers.ts';

const errorWith = (fields) => Object.assign(new Error('m'), fields);
const carry = (fields) => ({ ...decodeError(encodeError(errorWith(fields))) });
const instance = (fields) => Object.assign(new (class {})(), fields);
const f = () => 1;

test('a field keeps the part that can be sent', () => {
  const response = { status: 500, data: { why: 1n }, config: { adapter() {}, url: '/a' } };
  expect(
    carry({ response, list: [1, f, 2], set: new Set([f, 1]), map: new Map([[1, f]]), weak: new WeakMap() }),
  ).toEqual({
    response: { status: 500, data: { why: 1n }, config: { url: '/a' } },
    list: [1, undefined, 2],
    set: new Set([1]),
    map: new Map(),
  });
});

test('an instance within an instance is sent whole or not at all', () => {
  const client = instance({ f, options: { f, a: 1 }, whole: instance({ b: 2 }), pool: instance({ c: 3, f }) });
  expect(carry({ client })).toEqual({ client: { options: { a: 1 }, whole: { b: 2 } } });
});

test('an object that an error has cut down is still refused outside the error', () => {
  const config = { inner: { f } };
  const wrapper = { config };
  expect(() => encode([errorWith({ config, wrapper }), wrapper])).toThrow('`value[1].config.inner.f` is a function');
});

test('a field over a limit is dropped, not cut short', () => {
  const deep = range(2000).reduce((inner) => ({ inner }), 1);
  expect(carry({ large: new Array(300).fill('x'.repeat(2 ** 20)), deep, ok: 1 })).toEqual({ ok: 1 });
});

test('a field may be nested as deeply as any value', () => {
  const deep = range(990).reduce((inner) => ({ inner }), 1);
  expect(JSON.stringify(carry({ deep }))).toBe(JSON.stringify({ deep }));
});

test('a large object that many dropped ones share is not read for each', () => {
  let reads = 0;
  const shared = Object.defineProperty({}, 'text', { enumerable: true, get: () => (reads++, 'x'.repeat(100_000)) });
  carry({ items: range(1000).map(() => instance({ model: instance({ shared, f }) })) });
  expect(reads).toBeLessThan(20);
});

test('nested errors are read once each', () => {
  const error = range(100).reduce((inner) => errorWith({ detail: { inner, f } }), 1);
  expect(decodeError(encodeError(error)).detail.inner.detail.inner).toBeInstanceOf(Error);
});

test('a real response keeps its status and headers, and leaves its socket behind', async () => {
  const server = createServer((_, response) => response.writeHead(503, { 'retry-after': '7' }).end('busy'));
  onTestFinished(() => server.close().closeAllConnections());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${server.address().port}/a`;
  const request = get(url);
  const [message] = await once(request, 'response');
  const { socket } = message;
  message.body = await text(message);
  const payload = encodeError(errorWith({ request, incoming: message, socket, fetched: await fetch(url) }));
  const error = decodeError(payload);
  expect(error.request).toMatchObject({ method: 'GET', path: '/a' });
  expect(error.incoming).toMatchObject({ statusCode: 503, headers: { 'retry-after': '7' }, body: 'busy' });
  expect([error.fetched.status, error.fetched.url, error.fetched.headers.get('retry-after')]).toEqual([503, url, '7']);
  expect(error).not.toHaveProperty('socket');
  expect(sizeOf(payload)).toBeLessThan(4096);
});
