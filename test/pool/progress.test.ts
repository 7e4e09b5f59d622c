import { AsyncLocalStorage } from 'node:async_hooks';
import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { caught, folder, openPool, range, runAll, until } from '../support/helpers.ts';
import { slow } from '../support/suites.ts';

const EVALUATE = { handler: 'evaluate' };

test('progress leaves a loop that never yields, while it runs', async () => {
  const gate = folder()('gate');
  const source = `job.progress('started');
    for (const end = Date.now() + 60000; Date.now() < end; ) if (process.getBuiltinModule('fs').existsSync(${JSON.stringify(gate)})) return 'released';`;
  const seen = [];
  const pool = openPool({ onProgress: (...args) => (seen.push(args), writeFileSync(gate, '')) });
  const [record] = await runAll(pool, [source], EVALUATE);
  expect(record.value).toBe('released');
  expect(seen).toEqual([['started', { id: 1, data: source, pid: record.pid, slot: record.slot }]]);
});

slow('a million reports arrive in order and before the result, and the worker stays small', async () => {
  let next = 0;
  const pool = openPool({ onProgress: (n) => (next += Number(n === next)) });
  const source = `const used = []; for (let n = 0; n < 1e6; n++) { job.progress(n); if (n % 1e5 === 0) used.push(process.memoryUsage.rss()); }
    return used.at(-1) / used[1];`;
  expect(await pool.exec(source, EVALUATE)).toBeLessThan(1.5);
  expect(next).toBe(1e6);
});

test('a report from a timer after its job has ended reaches nobody', async () => {
  const seen = [];
  const pool = openPool({ workers: 1, onProgress: (value) => seen.push(value) });
  await runAll(pool, ['globalThis.late = job.progress', 'late("late"); job.progress("own")'], EVALUATE);
  expect(seen).toEqual(['own']);
});

test('an onProgress that throws rejects the run, or the exec', async () => {
  const pool = openPool({ onProgress: () => JSON.parse('{') });
  expect(await caught(runAll(pool, [{ report: true }]))).toBeInstanceOf(SyntaxError);
  expect(await caught(pool.exec({ report: true, sleep: 60_000, obeys: true }))).toBeInstanceOf(SyntaxError);
});

test('other jobs go on while a call awaits its reply', async () => {
  let reply;
  const pool = openPool({ callbacks: { ask: () => new Promise((resolve) => (reply = resolve)) } });
  const asking = pool.exec({ call: ['ask'] });
  await until(() => reply);
  expect(await pool.exec({ value: 1 })).toBe(1);
  reply(42);
  expect(await asking).toBe(42);
});

test("calls made at once each get their own reply, or the callback's error", async () => {
  const callbacks = {
    after: (ms) => new Promise((resolve) => setTimeout(resolve, ms, ms)),
    refuse: () => Promise.reject(Object.assign(new TypeError('no'), { code: 'E_NO' })),
  };
  const source = `const { call } = job; return Promise.all([call('after', 30), call('after', 1), call('refuse').catch((e) => [e instanceof TypeError, e.code])]);`;
  expect(await openPool({ callbacks }).exec(source, EVALUATE)).toEqual([30, 1, [true, 'E_NO']]);
});

test("a job's own callbacks see the AsyncLocalStorage store that it was submitted in", async () => {
  const storage = new AsyncLocalStorage();
  const pool = openPool();
  const seen = [];
  for (const n of range(20)) {
    const note = () => seen.push(storage.getStore() === n);
    const options = { onProgress: note, onResult: note };
    storage.run(n, () => (n % 2 ? pool.addJob({ report: true }, options) : pool.exec({ report: true }, options)));
  }
  await pool.run();
  await pool.close();
  expect(seen).toEqual(range(40).map(() => true));
});
