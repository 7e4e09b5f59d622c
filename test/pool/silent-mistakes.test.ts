import { expect, test } from 'vitest';
import { collect, script, statuses, openPool, warnings } from '../support/helpers.ts';

test.each([
  ['map', 'await pool.map([1, 2]); await pool.close();'],
  ['mapValues', 'await pool.mapValues([1, 2]);'],
  ['stream', 'await pool.stream(1); process.exit();'],
])('a %s() that was never iterated gets one warning', async (method, code) => {
  const { stderr } = await script(`const pool = new Pool({ worker: acts }); ${code}`).ended;
  expect(stderr.match(/BossworkWarning.*/g)).toEqual([expect.stringContaining(`A ${method}() was never iterated`)]);
});

test('one that was iterated, or discarded with return(), gets none', async () => {
  const [pool, seen] = [openPool(), warnings()];
  for (const open of [() => pool.map([{}]), () => pool.mapValues([{}]), () => pool.stream({})]) {
    await collect(open());
    await open().return();
  }
  await pool.close();
  expect(seen).toEqual([]);
});

test.each([false, true])(
  'onResult sees a job that it adds to a stopped run, and the run ends (async: %s)',
  async (isAsync) => {
    const seen = [];
    const addAgain = ({ id, status }) => {
      seen.push([id, status]);
      pool.addJob({});
    };
    const onResult = isAsync ? async (record) => addAgain(await record) : addAgain;
    const pool = openPool({ workers: 1, stopOnError: true, onResult });
    pool.addJob({ fn() {} });
    pool.addJob({});
    const results = await pool.run();
    // A job that is added in answer to a late one is not reported, or this listener would never end.
    expect(seen).toEqual(
      expect.arrayContaining([
        [1, 'failed'],
        [2, 'skipped'],
        [3, 'skipped'],
        [4, 'skipped'],
      ]),
    );
    expect(statuses(results)).toEqual(['failed', ...results.slice(1).map(() => 'skipped')]);
  },
);
