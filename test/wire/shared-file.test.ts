import { closeSync, fstatSync, ftruncateSync, openSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { IN_SHARED_FILE, SHARED_FILE_SIZE, SharedFile } from '../../src/wire/shared-file.ts';
import { cleanups, folder, range } from '../support/helpers.ts';

const [KIB, MIB] = [1024, 1024 * 1024];
const frameOf = (bytes) => ({ kind: 2, a: 1, b: 2, c: 3, text: 'text', bytes });
const isStored = ({ kind }) => (kind & IN_SHARED_FILE) !== 0;

function openBoth() {
  const descriptor = openSync(folder()('file'), 'w+');
  cleanups.push(() => closeSync(descriptor));
  return { descriptor, sides: [new SharedFile(descriptor, 'boss'), new SharedFile(descriptor, 'worker')] };
}

test('no bytes are overwritten before they are read, in any order of writes and reads', () => {
  const size = fc.oneof(fc.integer({ min: 60 * KIB, max: 80 * KIB }), fc.integer({ min: MIB, max: 3 * MIB }));
  const step = fc.record({ side: fc.nat(1), size: fc.option(size, { freq: 3 }) });
  const property = fc.property(fc.array(step, { minLength: 30, maxLength: 60 }), (steps) => {
    const { descriptor, sides } = openBoth();
    const pipes = [[], []];
    function read(side) {
      const { frame, bytes } = pipes[side].shift();
      expect((isStored(frame) ? sides[1 - side].take(frame.bytes) : frame.bytes).equals(bytes)).toBe(true);
    }
    for (const [n, { side, size }] of steps.entries()) {
      const bytes = size && Buffer.alloc(size, n);
      if (bytes) pipes[side].push({ bytes, frame: sides[side].store(frameOf(bytes)) });
      else if (pipes[side].length > 0) read(side);
    }
    for (const side of [0, 1]) while (pipes[side].length > 0) read(side);
    expect(fstatSync(descriptor).size).toBeLessThanOrEqual(SHARED_FILE_SIZE);
  });
  fc.assert(property, { seed: 1, numRuns: 12 });
});

test('a full file refuses frames, and takes them again once they are read, long after its count has wrapped', () => {
  const [boss, worker] = openBoth().sides;
  for (let round = 0; round < 5; round++) {
    const frames = range(130).map((n) => boss.store(frameOf(Buffer.alloc(64 * KIB, n + round))));
    expect(frames.map(isStored)).toEqual(range(130).map((n) => n < 128));
    expect(frames.filter(isStored).map(({ bytes }) => worker.take(bytes).at(-1))).toEqual(range(128, round));
  }
});

test('a file that has been cut short is an error, not a buffer of stale memory', () => {
  const { descriptor, sides } = openBoth();
  const frame = sides[0].store(frameOf(Buffer.alloc(MIB)));
  ftruncateSync(descriptor, MIB / 2);
  expect(() => sides[1].take(frame.bytes)).toThrow(/cut short/);
});
