import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Backlog } from '../../src/pool/backlog.ts';

const step = fc.oneof(
  fc.record({ add: fc.integer({ min: -2, max: 2 }), key: fc.constantFrom(undefined, undefined, 'a', 'b') }),
  fc.record({ take: fc.constant(true) }),
  fc.record({ putBack: fc.nat() }),
  fc.record({ settle: fc.nat() }),
  fc.record({ remove: fc.nat() }),
);

test('the backlog gives out what a sorted list would: by priority, then by order, one job of a key at a time', () => {
  fc.assert(
    fc.property(fc.array(step, { maxLength: 200, size: 'max' }), (steps) => {
      const backlog = new Backlog();
      const lane = { turn: 0 };
      const [waiting, out] = [[], []];
      const pick = (list, n) => list.splice(n % list.length, 1)[0];
      const isFree = (job) =>
        job.settings.key === undefined ||
        ![...waiting, ...out].some((other) => other.settings.key === job.settings.key && other.order < job.order);
      steps.forEach((action, order) => {
        if ('add' in action) {
          waiting.push({ order, lane, settings: { priority: action.add, key: action.key } });
          backlog.add(waiting.at(-1));
        } else if ('take' in action) {
          const [expected] = waiting
            .filter(isFree)
            .sort((a, b) => b.settings.priority - a.settings.priority || a.order - b.order);
          expect(backlog.take(1, 1, () => true)[0]?.order).toBe(expected?.order);
          if (expected) expected.state = 'leased';
          if (expected) out.push(pick(waiting, waiting.indexOf(expected)));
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
      expect(backlog.withdraw(lane).map(({ order }) => order)).toEqual(
        waiting.map(({ order }) => order).sort((a, b) => a - b),
      );
      expect([backlog.size, backlog.unbound]).toEqual([0, 0]);
    }),
    { seed: 1, numRuns: 300 },
  );
});
