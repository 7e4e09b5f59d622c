// A consumer can decode the envelopes that a producer writes.
import { expect, test } from 'vitest';
import { decodeJob } from '../../src/remote/consumer/consumer-codec.ts';
import { envelopeOf } from '../../src/remote/producer/producer-codec.ts';

const defaults = { handler: 'default', timeout: Infinity, retries: 0, priority: 0 };
const read = (envelope) => decodeJob({ name: 'default', data: JSON.parse(JSON.stringify(envelope)) }, defaults, false);
const written = (settings, retryDelay) =>
  envelopeOf({ id: 1, data: '7', settings: { ...defaults, ...settings } }, { retryDelay, progress: false });

test('a consumer accepts the extreme values that a producer accepts', () => {
  const max = Number.MAX_SAFE_INTEGER;
  expect(read(written({ retries: Infinity }, Infinity)).settings).toEqual({
    ...defaults,
    retries: max,
    retryDelay: max,
  });
  const limits = { timeout: 0.5, priority: -3 };
  expect(read(written(limits, 0)).settings).toEqual({ ...defaults, ...limits, retryDelay: 0 });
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
