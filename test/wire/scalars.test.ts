import fc from 'fast-check';
import { SuperJSON } from 'superjson';
import { expect, test } from 'vitest';
import { readScalars, writeScalars } from '../../src/codec/scalars.ts';

const common = fc.oneof(fc.date({ noInvalidDate: true }), fc.bigInt(), fc.bigInt(0n, 2n));
const scalar = fc.oneof({ arbitrary: common, weight: 20 }, fc.constantFrom(NaN, -0, /a/g));

test('scalars are written as superjson writes them, byte for byte, and read back', () => {
  fc.assert(
    fc.property(fc.array(scalar, { minLength: 1, maxLength: 12 }), (scalars) => {
      const text = writeScalars(scalars);
      expect(text).toBe(JSON.stringify(new SuperJSON().serialize(scalars)));
      expect(readScalars(JSON.parse(text))).toEqual(scalars);
    }),
    { seed: 1, numRuns: 1000 },
  );
});
