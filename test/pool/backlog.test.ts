import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Backlog } from '../../src/pool/queue/backlog.ts';

const SETTINGS = [0, 0, 0, -1, 1].flatMap((priority) =>
  [undefined, undefined, 'a', 'b'].map((key) => ({ priority, key })),
);

const step = fc.oneof(
  fc.record({ add: fc.array(fc.constantFrom(...SETTINGS), { maxLength: 4 }) }),
  fc.record({ take: fc.integer({ min: 1, max: 3 }) }),
  fc.record({ putBack: fc.nat() }),
  fc.record({ settle: fc.nat() }),
  fc.record({ remove: fc.nat() }),
);

test('the backlog gives out what a sorted list would: by priority, then by order, one job of a key at a time', () => {
  fc.assert(
    fc.property(fc.array(step, { maxLength: 200, size: 'max' }), (steps) => {
      const backlog = new Backlog();
      const group = { turn: 0 };
      const [waiting, out] = [[], []];
      const pick = (list, n) => list.splice(n % list.length, 1)[0];
      const isFree = (job) =>
        job.settings.key === undefined ||
        ![...waiting, ...out].some((other) => other.settings.key === job.settings.key && other.order < job.order);
      let order = 0;
      steps.forEach((action) => {
        if ('add' in action) {
          const jobs = action.add
            .flatMap((settings) => [settings, settings])
            .map((settings) => ({ order: order++, group, settings }));
          waiting.push(...jobs);
          backlog.add(jobs);
        } else if ('take' in action) {
          const best = waiting
            .filter(isFree)
            .sort((a, b) => b.settings.priority - a.settings.priority || a.order - b.order);
          const taken = backlog.take(1, action.take, () => true);
          expect(taken.length).toBeLessThanOrEqual(action.take);
          expect(taken.map((job) => job.order)).toEqual(best.slice(0, taken.length || 1).map((job) => job.order));
          for (const job of taken) out.push(Object.assign(pick(waiting, waiting.indexOf(job)), { state: 'leased' }));
        } else if ('putBack' in action && out.length > 0) {
          waiting.push(pick(out, action.putBack));
          backlog.putBack(waiting.at(-1));
        } else if ('settle' in action && out.length > 0) {
          backlog.release(Object.assign(pick(out, action.settle), { state: 'settled' }));
        } else if ('remove' in action && waiting.length > 0) {
          const job = pick(waiting, action.remove);
          backlog.remove(job);
          backlog.release(job);
        }
        expect(backlog.size).toBe(waiting.length);
      });
      expect(backlog.removeGroup(group).map(({ order }) => order)).toEqual(
        waiting.map(({ order }) => order).sort((a, b) => a - b),
      );
      expect([backlog.size, backlog.anySlotCount]).toEqual([0, 0]);
    }),
    { seed: 1, numRuns: 300 },
  );
});

test('jobs that come in one call, but not in their order, go out in their order', () => {
  const backlog = new Backlog();
  const alike = { group: { turn: 0 }, settings: { priority: 0 } };
  backlog.add([1, 3, 2, 4].map((order) => ({ ...alike, order })));
  expect(backlog.take(1, 4, () => true).map(({ order }) => order)).toEqual([1, 2, 3, 4]);
});
