// What a submitter writes, as a node reads it.
import { expect, test } from 'vitest';
import { envelopeOf } from '../../src/remote/producer/producer-codec.ts';
import { orderOf } from '../../src/remote/consumer/consumer-codec.ts';

const usual = { handler: 'default', timeout: Infinity, retries: 0, priority: 0 };
const read = (envelope) => orderOf({ name: 'default', data: JSON.parse(JSON.stringify(envelope)) }, usual, false);
const written = (settings, retryDelay) =>
  envelopeOf({ id: 1, data: '7', settings: { ...usual, ...settings } }, { retryDelay, progress: false });

test('the edges of what a submitter accepts are accepted by a node', () => {
  const most = Number.MAX_SAFE_INTEGER;
  expect(read(written({ retries: Infinity }, Infinity)).settings).toEqual({
    ...usual,
    retries: most,
    retryDelay: most,
  });
  const edges = { timeout: 0.5, priority: -3 };
  expect(read(written(edges, 0)).settings).toEqual({ ...usual, ...edges, retryDelay: 0 });
});

test.each([
  ['id', 1.5],
  ['timeout', '1s'],
  ['retries', -1],
  ['retryDelay', null],
  ['priority', 'high'],
  ['attempts', []],
  ['data', { text: '', bytes: 1 }],
])('a bad `%s` is refused by name', (name, value) => {
  expect(() => read({ ...written(), [name]: value })).toThrow(`its \`${name}\` must be`);
});
