import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Backlog } from '../../src/pool/queue/backlog.ts';
import { range, script } from '../support/helpers.ts';

const SETTINGS = [0, 0, 0, -1, 1, 0.5, 16].flatMap((priority) =>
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

test.each([1, 2, 3, 4, 5])(
  'a take ends at the first job that is refused, job %i, and asks about none twice',
  (refused) => {
    const backlog = new Backlog();
    const alike = { group: { turn: 0 }, settings: { priority: 0 } };
    backlog.add([1, 3, 2, 4, 5].map((order) => ({ ...alike, order })));
    const asked = [];
    const taken = backlog.take(1, 5, ({ order }) => asked.push(order) && order !== refused);
    expect(asked).toEqual(range(refused, 1));
    expect(taken.map(({ order }) => order)).toEqual(range(refused - 1, 1));
    expect(backlog.peek(1).order).toBe(refused);
  },
);

test('groups take turns at equal priority, also when their keys bind them to different slots', () => {
  const newJob = fc.record({ group: fc.nat(5), priority: fc.nat(1), slot: fc.nat(2) });
  const steps = fc.array(fc.oneof(newJob, fc.record({ take: fc.integer({ min: 1, max: 2 }) })), { size: '+1' });
  fc.assert(
    fc.property(steps, (actions) => {
      const backlog = new Backlog();
      backlog.useSlots([1, 2]);
      const groups = range(6).map(() => ({ turn: 0 }));
      let [waiting, keys] = [[], 0];
      actions.forEach((action, order) => {
        if ('take' in action) {
          const best = waiting
            .filter(({ slot }) => slot === 0 || slot === action.take)
            .sort(
              (a, b) => b.settings.priority - a.settings.priority || a.group.turn - b.group.turn || a.order - b.order,
            )
            .slice(0, 1);
          expect(backlog.take(action.take, 1, () => true).map((job) => job.order)).toEqual(
            best.map((job) => job.order),
          );
          waiting = waiting.filter((job) => job !== best[0]);
        } else {
          // New keys are given to the slots in turn.
          const key = action.slot === 0 ? undefined : keys++;
          const slot = key === undefined ? 0 : 1 + (key % 2);
          waiting.push({ order, slot, group: groups[action.group], settings: { priority: action.priority, key } });
          backlog.add([waiting.at(-1)]);
        }
      });
    }),
    { seed: 1, numRuns: 300 },
  );
});

test.each([
  ['no key', () => undefined],
  ['a key each', (n) => n],
  ['one key', () => 'a'],
])('ten times as many groups with %s cost less than twenty times as many looks at a job', (_, keyOf) => {
  function looks(groups) {
    let total = 0;
    const backlog = new Backlog();
    const counted = { get: (job, name) => (total++, job[name]) };
    const jobsOf = (n, group = { turn: 0 }) =>
      range(2, 2 * n).map((order) => new Proxy({ order, group, settings: { priority: 0, key: keyOf(n) } }, counted));
    for (const n of range(groups)) backlog.add(jobsOf(n));
    while (backlog.peek(1)) {
      const [job] = backlog.take(1, 1, () => true);
      backlog.release(Object.assign(job, { state: 'settled' }));
      if (job.order % 2 === 1) backlog.removeGroup(job.group);
    }
    expect(backlog.size).toBe(0);
    return total;
  }
  expect(looks(2000) / looks(200)).toBeLessThan(20);
});

test.each([
  ['in order', '{}'],
  ['of mixed priorities', '{ priority: -n % 7 }'],
  ['with the key of an older one', '{ key: 1 }'],
])('waiting jobs %s are freed when they are aborted, while older jobs wait on', async (_, options) => {
  const source = `const pool = new Pool({ worker: acts, workers: 1 });
    pool.pause();
    const older = Array.from({ length: 1000 }, (_, n) => pool.exec({}, ${options}));
    async function abortOne(n) {
      const controller = new AbortController();
      const job = pool.exec({}, { ...${options}, signal: controller.signal });
      await null;
      controller.abort();
      return new WeakRef(await job.catch((error) => error));
    }
    const errors = await Promise.all(Array.from({ length: 100 }, (_, n) => abortOne(n)));
    await new Promise(setImmediate);
    gc();
    console.log(errors.filter((error) => error.deref()).length);
    pool.resume();
    await Promise.all(older);`;
  expect(await script(source, { flags: ['--expose-gc'] }).ended).toMatchObject({ stdout: '0\n', code: 0 });
});
