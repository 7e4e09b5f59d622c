import fc from 'fast-check';
import { expect, test } from 'vitest';
import { encode } from '../../src/codec/codec.ts';
import { frameBuffers, FrameReader, shortFrame, writeFrame } from '../../src/wire/frames.ts';
import { pack, packShort, Unpacker } from '../../src/wire/packing.ts';

const payload = fc
  .oneof(
    fc.constant(undefined),
    fc.string({ unit: 'binary' }),
    fc.nat(40_000).map((size) => Buffer.alloc(size, size)),
    fc.nat(30_000).map((size) => '€'.repeat(size)),
  )
  .map((value) => encode(value));
const record = (model) => fc.record(model, { noNullPrototype: true });
const message = fc.oneof(
  record({
    type: fc.constantFrom('done', 'failed'),
    seq: fc.oneof(fc.nat(2), fc.maxSafeNat()),
    startedAt: fc.nat(),
    duration: fc.double(),
    payload,
  }),
  record({ type: fc.constant('call'), name: fc.string({ unit: 'binary' }), payload }),
  record({
    type: fc.constant('lease'),
    seq: fc.nat(),
    deadline: fc.double(),
    exempt: fc.boolean(),
    jobs: fc.array(
      record({
        id: fc.nat(),
        attempt: fc.constantFrom(1, 2),
        handler: fc.constantFrom('default', 'a\nb'),
        data: payload,
      }),
      { minLength: 1, maxLength: 4 },
    ),
  }),
);

/** The messages as they were sent. */
function oneByOne(message) {
  if (message.type === 'lease') for (const job of message.jobs) delete job.input;
  if (message.type !== 'results') return [message];
  const { seq, startedAt, durations, payloads } = message;
  return payloads.map((payload, i) => ({
    type: 'done',
    seq: seq + i,
    startedAt: startedAt[i],
    duration: durations[i],
    payload,
  }));
}

/** Feeds the pieces as a socket does, and overwrites the reader's buffer after each, as another socket would. */
function read(stream, cuts) {
  const messages = [];
  const reader = new FrameReader(new Unpacker((message) => messages.push(...oneByOne(message))));
  const chunk = reader.space();
  let offset = 0;
  for (const cut of [...cuts, stream.length]) {
    while (offset < cut) {
      const length = stream.copy(reader.space(), 0, offset, cut);
      reader.filled(length);
      chunk.fill(0xff, 0, Math.min(length, chunk.length));
      offset += length;
    }
  }
  expect(reader.arriving).toBeUndefined();
  return messages;
}

const streamOf = (messages) => Buffer.concat(messages.flatMap((each) => frameBuffers(pack(each))));
const comparable = (messages) =>
  JSON.stringify(messages, (_, value) =>
    value?.type === 'Buffer'
      ? Buffer.from(value.data).toString('hex')
      : value?.type
        ? Object.entries(value).sort()
        : value,
  );

test.each([1, 2])('each message arrives once and in order, however the stream is cut (seed %i)', (seed) => {
  fc.assert(
    fc.property(fc.array(message, { maxLength: 5 }), fc.array(fc.nat()), (messages, numbers) => {
      const stream = streamOf(messages);
      const cuts = numbers.map((n) => n % (stream.length + 1)).sort((a, b) => a - b);
      return comparable(read(stream, cuts)) === comparable(messages);
    }),
    { seed, numRuns: 150 },
  );
});

test('a stream cut at every offset, and into single bytes, gives the same messages', () => {
  const messages = [undefined, 'żółw 🐢', Buffer.from([0, 0, 0, 10]), undefined].map((value, seq) => ({
    type: 'done',
    seq,
    startedAt: 1,
    duration: 2,
    payload: encode(value),
  }));
  const stream = streamOf(messages);
  for (let cut = 0; cut <= stream.length; cut++) expect(read(stream, [cut])).toEqual(messages);
  expect(read(stream, [...stream.keys()])).toEqual(messages);
});

test('a short frame gives the same message, and any other result is left to the general path', () => {
  const done = (payload) => ({ type: 'done', seq: 2 ** 40, startedAt: 1, duration: 0.5, payload });
  const running = { type: 'running', seq: 3, at: 4.5, elapsed: 6 };
  for (const each of [done('9'.repeat(32)), done(''), running, done('"\x7f"')]) {
    expect(read(shortFrame.subarray(0, packShort(each)), [])).toEqual([each]);
  }
  const others = [done('9'.repeat(33)), done('"é"'), done(encode(Buffer.from('a'))), { ...done('1'), type: 'failed' }];
  expect(others.map(packShort)).toEqual([0, 0, 0, 0]);
});

test('the starts of one read become the last of them, which comes before the results and other messages after it', () => {
  const start = (seq) => ({ type: 'started', seq });
  const done = (seq) => ({ type: 'done', seq, startedAt: 1, duration: 2, payload: '3' });
  const failed = { ...done(4), type: 'failed' };
  const frames = [start(1), start(2), done(1), start(3), done(2), start(4), failed, start(5)].map((each) =>
    Buffer.from(packShort(each) > 0 ? shortFrame.subarray(0, packShort(each)) : streamOf([each])),
  );
  const stream = Buffer.concat(frames);
  expect(read(stream, [])).toEqual([start(2), start(4), done(1), done(2), failed, start(5)]);
  for (let cut = 0; cut <= stream.length; cut++) {
    const messages = read(stream, [cut]);
    const startOf = (seq) => messages.findIndex((each) => each.type === 'started' && each.seq >= seq);
    expect(messages.filter(({ type }) => type !== 'started')).toEqual([done(1), done(2), failed]);
    expect(messages.filter(({ type, seq }, i) => type !== 'started' && startOf(seq) > i)).toEqual([]);
    expect(messages.at(-1)).toEqual(start(5));
  }
});

test('writing through reused memory gives the same bytes, and a buffer that is kept stays as it was', () => {
  fc.assert(
    fc.property(fc.array(message, { maxLength: 5 }), fc.infiniteStream(fc.boolean()), (messages, keeps) => {
      const written = [];
      const write = (buffer, length) => {
        const kept = keeps.next().value;
        written.push(kept ? buffer.subarray(0, length) : Buffer.from(buffer.subarray(0, length)));
        return kept ? 'kept' : 'done';
      };
      for (const each of messages) writeFrame(pack(each), write);
      return Buffer.concat(written).equals(streamOf(messages));
    }),
    { seed: 3, numRuns: 100 },
  );
});
