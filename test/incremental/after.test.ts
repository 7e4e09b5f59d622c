import { expect, test } from 'vitest';
import { range, statuses, values, warnings } from '../support/helpers.ts';
import { slow } from '../support/suites.ts';
import { codes, project, whenWritten } from './helpers.ts';

test.each([{}, { concurrency: 3 }, { workers: 0 }])('a job gets the values in its order, with %o', async (options) => {
  const p = project({}, options);
  const rich = new Map([[1n, Buffer.from('b')]]);
  const onResult = (record) => void (record.id === 1 && (record.value.data = 'changed by a callback'));
  for (let run = 0; run < 2; run++) {
    const records = await p.run((pool) => {
      const ids = ['a', rich].map((data) => pool.addJob(data, { handler: 'echo', onResult }));
      pool.addJob(undefined, { handler: 'echo', after: [ids[1], ids[0], ids[1]], priority: 5 });
    });
    const [a, b] = ['a', rich].map((data) => ({ data, after: [], writes: [] }));
    expect([records[2].data, records[2].value]).toEqual([undefined, { data: undefined, after: [b, a, b], writes: [] }]);
  }
});

test('a failure fails the jobs after it unrun, which do not count toward maxFailures', async () => {
  const p = project({}, { workers: 1, maxFailures: 2 });
  const records = await p.run((pool) => {
    const first = pool.addJob({ name: 1, then: 'throw' });
    pool.addJob({ name: 3 }, { after: [pool.addJob({ name: 2 }, { after: [first] })] });
    range(20).reduce((last, n) => [pool.addJob({ name: `other ${n}` }, { after: last })], []);
  });
  expect(codes(records)).toEqual(['failed', ...Array(2).fill('ERR_DEPENDENCY_FAILED'), ...Array(20).fill('done')]);
  expect(records[2]).toMatchObject({ attempts: 0, error: { dependency: 2 } });
  expect(records[2].error.message).toBe('Job 3 did not run, because it comes after job 2, which has failed.');
});

test('a job after a skipped one is skipped', async () => {
  const p = project({}, { workers: 1, stopOnError: true });
  const records = await p.run((pool) => {
    pool.addJob({ then: 'throw' });
    pool.addJob({ name: 3 }, { after: [pool.addJob({ name: 2 })] });
  });
  expect(statuses(records)).toEqual(['failed', 'skipped', 'skipped']);
});

test('a job that is added during the run may come after settled and running jobs', async () => {
  const p = project();
  const records = await p.run((pool) => {
    const slower = pool.addJob({ value: 'slower', gate: 'go' });
    const onResult = ({ id }) => (pool.addJob({ add: 'late' }, { after: [id, slower] }), p.write('go'));
    pool.addJob({ value: 'quick' }, { onResult });
  });
  expect(records[2].value).toBe('late|quick|slower');
});

test('a job that waits for another is aborted at once', async () => {
  const p = project();
  const [controller, { paths, onProgress }] = [new AbortController(), whenWritten()];
  const run = p.run((pool) => {
    const after = [pool.addJob({ gate: 'go' }, { onProgress })];
    pool.addJob({}, { after, signal: controller.signal, onResult: () => p.write('go') });
  });
  await paths;
  controller.abort();
  expect(codes(await run)).toEqual(['done', 'ERR_JOB_ABORTED']);
});

slow('a done job runs again only if a value, an output or the list has changed', async () => {
  const p = project({ a: 'A' });
  const run = async ({ value = 'v', add = '', revision, both } = {}) => {
    await p.run((pool) => {
      const first = pool.addJob({ name: 'first', value, add }, { identity: 1, revision, writes: 'out' });
      const other = pool.addJob({ name: 'other' });
      pool.addJob({ name: 'last' }, { after: both ? [first, other] : [first] });
    });
    return p.ran().filter((name) => name !== 'other');
  };
  expect(await run()).toEqual(['first', 'last']);
  expect(await run()).toEqual([]);
  expect(await run({ revision: 1 })).toEqual(['first']);
  expect(await run({ revision: 2, add: 'x' })).toEqual(['first', 'last']);
  expect(await run({ revision: 3, add: 'x', value: 'w' })).toEqual(['first', 'last']);
  expect(await run({ revision: 3, both: true })).toEqual(['last']);
  p.write('fail-first');
  expect(await run({ revision: 4, both: true })).toEqual(['first']);
  p.remove('fail-first');
  expect(await run({ revision: 4, add: 'x', value: 'w', both: true })).toEqual(['first']);
});

slow('a change is not forgotten if the run ends between two steps', async () => {
  const p = project({ a: 'A' });
  const steps = (pool) => [pool.addJob({ from: 'a' }, { reads: 'a' })];
  const both = (pool) => pool.addJob({ add: 'last' }, { after: steps(pool) });
  await p.run(both);
  p.write('a', 'B');
  await p.run(steps);
  expect(values(await p.run(both))).toEqual(['B', 'last|B']);
});

async function chainAndJoin(length) {
  const p = project();
  const add = (pool) => {
    const ids = [];
    for (const n of range(length)) ids.push(pool.addJob(n, { handler: 'count', after: ids.slice(-1) }));
    pool.addJob('all', { handler: 'count', after: ids });
  };
  for (const resumed of [undefined, true])
    expect((await p.run(add)).at(-1)).toSatisfy(
      (last) => last.value === (length * (length + 1)) / 2 + 1 && last.resumed === resumed,
    );
  warnings();
  const failed = await p.run((pool) => {
    let last = pool.addJob({ then: 'throw' });
    for (const n of range(length)) last = pool.addJob(n, { after: [last] });
  });
  expect(failed.at(-1).error.code).toBe('ERR_DEPENDENCY_FAILED');
}

slow('a chain of 2,000 and one job after all of them run, resume and fail', () => chainAndJoin(2000));
slow('so do 100,000', () => chainAndJoin(100_000), 240_000);

test('a limit sees the data of a job, without the values that it comes after', async () => {
  const seen = [];
  const p = project({}, { limits: [{ count: 2, cost: (data) => (seen.push(data), 1) }] });
  await p.run((pool) => pool.addJob({ name: 2 }, { after: [pool.addJob({ name: 1 })] }));
  expect(seen).toEqual([{ name: 1 }, { name: 2 }]);
});

test('a job does not pass an earlier one with its key that waits for another', async () => {
  const order = [];
  const p = project({}, { workers: 1, onResult: ({ data }) => order.push(data.name) });
  const controller = new AbortController();
  await p.run((pool) => {
    const after = [pool.addJob({ name: 'other' }, { priority: -1, onProgress: () => controller.abort() })];
    pool.addJob({ name: 'first' }, { key: 'k', after });
    pool.addJob({ name: 'aborted' }, { key: 'k', signal: controller.signal });
    pool.addJob({ name: 'second' }, { key: 'k' });
    pool.addJob({ name: 'third' }, { key: 'k', writes: 'third' });
  });
  expect(order).toEqual(['aborted', 'other', 'first', 'second', 'third']);
});

test.each([1, 3])('exec() does not pass a held job of a run with its key, at concurrency %i', async (concurrency) => {
  const p = project({ input: '' }, { workers: 1, concurrency });
  async function run() {
    const pool = p.open({ journal: p.path('j') });
    await pool.ready();
    const after = [pool.addJob({ name: 'other' })];
    pool.addJob({ name: 'first' }, { key: 'k', after });
    pool.addJob({ name: 'unrun' }, { key: 'k', reads: 'missing' });
    pool.addJob({ name: 'second' }, { key: 'k', reads: 'input' });
    await Promise.all([pool.run(), pool.exec({ name: 'exec' }, { key: 'k' })]);
    await pool.close();
    return p.read('runs.log');
  }
  expect(await run()).toBe('other\nfirst\nsecond\nexec\n');
  // Jobs that are resumed give up their places.
  p.remove('runs.log');
  expect(await run()).toBe('exec\n');
});
