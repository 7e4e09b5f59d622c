import { join } from 'node:path';
import { expect, test } from 'vitest';
import { node, ROOT } from '../support/helpers.ts';
import { planOf } from './model/plan.js';
import { oneIn } from '../support/suites.ts';

// Seed 2 is left to longer runs: it twice waits out the 20 s that a generator gets after its reader has left.
const SEEDS = [1, 3, 4, 5, 6, 7, 8, 9];

oneIn(8).each(SEEDS)('the promises hold for a random mix of features and faults: seed %i', async (seed) => {
  const { code, stdout, stderr } = await node([join(ROOT, 'test/chaos/model/run.js'), seed]).ended;
  expect(stderr).toBe('');
  expect([code, JSON.parse(stdout).bosses]).toEqual([0, planOf(seed).mix.endings.length]);
  expect(JSON.parse(stdout).resumedRecords).toBeGreaterThan(0);
});

test('these seeds have every feature, fault and ending of a boss', () => {
  const drawnBy = (seeds) =>
    new Set(
      seeds
        .map((seed) => planOf(seed).mix)
        .flatMap(({ features, faults, endings, pool }) => [...features, ...faults, ...endings, ...Object.keys(pool)]),
    );
  expect(drawnBy(SEEDS)).toEqual(drawnBy(Array.from({ length: 200 }, (_, seed) => seed)));
});
