// A pool uses the real timers and clock in a test that fakes them.
import { expect, test, vi } from 'vitest';
import { cleanups, folder, node, openPool, runAll, script, statuses } from '../support/helpers.ts';
import { slow } from '../support/suites.ts';

const OPTIONS = { retries: 1, retryDelay: 20, timeout: 1000, killTimeout: 50, rateLimit: { count: 1, interval: 20 } };
const JOBS = [{}, { fail: 'no', tries: 1 }, { sleep: 60_000 }, { die: 'kill', tries: 1 }];

test("with vitest's fake timers, jobs retry, time out and keep their rate", async () => {
  const pool = openPool({ ...OPTIONS, journal: folder()('journal'), onResult: async () => undefined });
  cleanups.push(() => vi.useRealTimers());
  vi.useFakeTimers({ now: 0 });
  const results = await runAll(pool, JOBS);
  await pool.close();
  expect([statuses(results), vi.getTimerCount()]).toEqual([['done', 'done', 'failed', 'done'], 0]);
});

slow("the same with the mock timers of Node's test runner", async () => {
  const { code, stdout } = await script(`
    (await import('node:test')).mock.timers.enable();
    const pool = new Pool({ worker: acts, onResult() {}, ...${JSON.stringify(OPTIONS)} });
    for (const job of ${JSON.stringify(JOBS)}) pool.addJob(job);
    console.log((await pool.run()).map(({ status }) => status).join());
    await pool.close();`).ended;
  expect([code, stdout]).toEqual([0, 'done,done,failed,done\n']);
});

slow('the same if vitest has faked them before bosswork is imported', async () => {
  const path = folder({
    'worker.js': 'export default (n) => n;',
    'vitest.config.js': 'export default { test: { globals: true, server: { deps: { external: [/dist/] } } } };',
    'early.test.js': `vi.useFakeTimers();
      test('runs', async () => {
        const pool = new (await import('bosswork')).Pool({ worker: 'worker.js', ...${JSON.stringify(OPTIONS)} });
        expect(await Promise.all([pool.exec(1), pool.exec(2)])).toEqual([1, 2]);
        await pool.close();
      }, 30_000);`,
  });
  const vitest = path('node_modules/bosswork/node_modules/vitest/vitest.mjs');
  const { code, stdout } = await node([vitest, 'run'], { cwd: path(), env: { NO_COLOR: '1' } }).ended;
  expect([code, stdout]).toEqual([0, expect.stringContaining('1 passed')]);
});
