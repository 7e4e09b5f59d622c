import fc from 'fast-check';
import { expect, test } from 'vitest';
import { WorkerFrameCheck } from '../../src/wire/frame-check.ts';
import { frameBuffers, FrameReader } from '../../src/wire/frames.ts';
import { pack, Unpacker } from '../../src/wire/packing.ts';

const junk = fc.oneof(
  fc.uint8Array({ minLength: 1, maxLength: 80, size: 'max' }),
  fc.array(fc.constantFrom(0, 0, 0, 0, 2, 255), { minLength: 1, maxLength: 80, size: 'max' }),
  fc.constant([0, 0, 1, ...new Array(30).fill(0)]),
);
const message = fc.record({ type: fc.constantFrom('failed', 'progress'), size: fc.constantFrom(0, 2, 40, 20_000) });

test('junk between two frames is reported in its place and costs neither, however the stream is cut', () => {
  fc.assert(
    fc.property(message, junk, message, fc.infiniteStream(fc.constantFrom(1, 7, 33, 1e6)), (a, bytes, b, cuts) => {
      const [first, second] = [a, b].map(({ type, size }, i) =>
        frameBuffers(pack({ type, seq: i + 1, startedAt: 1, duration: 2, payload: '1'.repeat(size) })),
      );
      const stream = Buffer.concat([...first, Buffer.from(bytes), ...second]);
      const seen = [];
      const check = new WorkerFrameCheck(() => seen.at(-1) === 'junk' || seen.push('junk'));
      check.lastSeq = 2;
      const reader = new FrameReader(new Unpacker(({ payload }) => seen.push(payload.length)), check);
      for (let offset = 0; offset < stream.length;) {
        const length = stream.copy(reader.space(), 0, offset, offset + cuts.next().value);
        reader.filled(length);
        offset += length;
      }
      expect(seen).toEqual([a.size, 'junk', b.size]);
    }),
    { seed: 1, numRuns: 500 },
  );
});
