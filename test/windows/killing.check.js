import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { fixture, folder, isAlive, node, pidsIn, pool, test, until } from './helpers.js';

const handler = 'family';

/** Returns the folder of pids, and the job's data. */
function family(then) {
  const path = folder();
  return { path, noted: path('pids'), data: { pids: path('pids'), then } };
}

test('a timeout kills a blocked worker and all that it has started, before the job settles', async () => {
  const { noted, data } = family('return');
  const workers = pool({ killTimeout: 0 });
  await workers.exec(data, { handler });
  const pids = await pidsIn(noted, 4);
  assert.deepEqual(pids.filter(isAlive), pids);
  await assert.rejects(workers.exec(0, { handler: 'hang', timeout: 100 }), { name: 'TimeoutError' });
  assert.deepEqual(pids.filter(isAlive), []);
  assert.equal(await workers.exec('next'), 'next');
});

for (const [then, options] of [['hang'], ['await abort'], ['hang', { concurrency: 2 }]]) {
  test(`an abort kills all that a job has started: ${then}${options ? ', with concurrency' : ''}`, async () => {
    const { noted, data } = family(then);
    const controller = new AbortController();
    const job = pool({ killTimeout: 200, ...options }).exec(data, { handler, signal: controller.signal });
    const pids = await pidsIn(noted, 4);
    controller.abort();
    await assert.rejects(job, { name: 'AbortError' });
    await until(() => !pids.some(isAlive));
  });
}

test('a crash kills all that the worker has started, and spares other workers', async () => {
  const [crashing, other] = [family('crash'), family('return')];
  await pool().exec(other.data, { handler });
  await assert.rejects(pool().exec(crashing.data, { handler }), { exitCode: 3 });
  assert.deepEqual((await pidsIn(crashing.noted, 4)).filter(isAlive), []);
  assert.equal((await pidsIn(other.noted, 4)).filter(isAlive).length, 4);
});

test('close() leaves no process', async () => {
  const { noted, data } = family('return');
  const workers = pool();
  await workers.exec(data, { handler });
  await workers.close();
  assert.deepEqual((await pidsIn(noted, 4)).filter(isAlive), []);
});

test("the boss's death kills a blocked worker and all that it has started", async () => {
  const { noted, data } = family('hang');
  const { child } = node([fixture('boss.js'), handler, JSON.stringify([data])]);
  const pids = await pidsIn(noted, 4);
  assert.deepEqual(pids.filter(isAlive), pids);
  child.kill('SIGKILL');
  await until(() => !pids.some(isAlive));
});

test('killDetached: false spares the detached child and the child of cmd.exe', async () => {
  const { path, noted, data } = family('crash');
  await assert.rejects(pool({ killDetached: false }).exec(data, { handler }), { exitCode: 3 });
  const pids = await pidsIn(noted, 4);
  await until(() => pids.filter(isAlive).length <= 2);
  const spared = pids.filter(isAlive).length;
  writeFileSync(path('release'), '');
  await until(() => !pids.some(isAlive));
  assert.equal(spared, 2);
});
