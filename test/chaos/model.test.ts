import { join } from 'node:path';
import { expect, test } from 'vitest';
import { node, ROOT } from '../support/helpers.ts';
import { planOf } from './model/plan.js';
import { oneIn } from '../support/suites.ts';

// The first is the one that `npm test` runs. It has limits, back-offs, files, `after`, edits and a killed boss.
// Seed 2 is left to longer runs: it waits out the 20 s that a generator gets after its reader has left.
const SEEDS = [201, 1, 4, 5, 6, 7, 8, 59];
/** The total that shows that a feature's checks had something to check. */
const COUNTS = { files: 'wrote', after: 'cameAfter', edits: 'ranAgain' };

oneIn(8).each(SEEDS)('the promises hold for a random mix of features and faults: seed %i', async (seed) => {
  const { code, stdout, stderr } = await node([join(ROOT, 'test/chaos/model/run.js'), seed]).ended;
  expect(stderr).toBe('');
  const { endings, features, journal } = planOf(seed).mix;
  const totals = JSON.parse(stdout);
  expect([code, totals.bosses]).toEqual([0, endings.length]);
  const counted = [journal ? 'resumed' : 'resumedRecords', ...features.flatMap((name) => COUNTS[name] ?? [])];
  expect(counted.filter((name) => !(totals[name] > 0))).toEqual([]);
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
