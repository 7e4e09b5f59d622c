import fc from 'fast-check';
import { expect, test } from 'vitest';
import { hashOf } from '../../src/journal/format.ts';
import { JournalIndex } from '../../src/journal/journal-index.ts';
import { range } from '../support/helpers.ts';

const jobs = (maxLength) => fc.array(fc.nat(6), { maxLength });

test('each occurrence of a job gets the id that it had, whatever the order of the input', () => {
  fc.assert(
    fc.property(
      jobs(20),
      fc.nat(20),
      jobs(20),
      fc.constantFrom(0, 1020),
      fc.boolean(),
      (some, kept, rest, unique, gap) => {
        const saved = [...range(unique, 100), ...some];
        // A damaged line leaves ids that no job has.
        if (gap) saved.splice(unique + 2, 0, undefined);
        while (saved.length > 0 && saved.at(-1) === undefined) saved.pop();
        const index = new JournalIndex();
        saved.forEach((job, i) => job === undefined || index.add(i + 1, hashOf('h', String(job))));
        const input = [...saved.slice(0, unique + kept).filter((job) => job !== undefined), ...rest];
        const expected = input.map((job) => {
          const id = saved.indexOf(job) + 1 || saved.push(job);
          saved[id - 1] = undefined;
          return id;
        });
        let { last } = index;
        const ids = input.map((job) => {
          const id = index.find(hashOf('h', String(job)));
          if (id) index.claim(id);
          return id || ++last;
        });
        expect(ids).toEqual(expected);
      },
    ),
    { seed: 3, numRuns: 400 },
  );
});
