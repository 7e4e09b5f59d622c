import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { folder, linesOf, node, ROOT } from '../support/helpers.ts';
import { withPrograms } from '../support/suites.ts';

withPrograms('ps').each([
  [1, 20_000, 'calm', 1],
  [2, 20_000, 'interrupt', 1],
  [3, 4000, 'rate', 1],
  [4, 20_000, 'calm', 8],
  [5, 20_000, 'interrupt', 30],
  [6, 4000, 'rate', 4],
  [7, 20_000, 'busy', 20],
])(
  'the guarantees hold under random faults: seed %i, %i jobs, %s, concurrency %i',
  async (seed, jobs, mode, concurrency) => {
    const { code, stdout, stderr } = await node([join(ROOT, 'test/chaos/chaos.js'), seed, jobs, mode, concurrency])
      .ended;
    expect([code, stderr]).toEqual([0, '']);
    const tally = JSON.parse(linesOf(stdout).at(-1));
    expect(tally.done).toBeGreaterThan(jobs / 3);
    expect(tally.children).toBeGreaterThan(0);
    expect(tally.skipped > 0).toBe(mode === 'interrupt');
  },
);

withPrograms('ps')('the chaos run catches a worker that reads the clock before it writes its result', async () => {
  const path = folder({ 'package.json': readFileSync(join(ROOT, 'package.json')) });
  for (const part of ['dist', 'test/chaos', 'test/fixtures']) cpSync(join(ROOT, part), path(part), { recursive: true });
  for (const name of ['p-queue', 'superjson'])
    symlinkSync(join(ROOT, 'node_modules', name), path(`node_modules/${name}`));
  const worker = readFileSync(path('dist/bosswork-worker.js'), 'utf8');
  const broken = worker.replace(
    'const startTime = now();',
    'const startTime = (this.stale = this.#started > 1 ? this.stale : now());',
  );
  expect(broken).not.toBe(worker);
  writeFileSync(path('dist/bosswork-worker.js'), broken);
  const { code, stderr } = await node([path('test/chaos/chaos.js'), 1, 20_000], { env: { TMPDIR: path() } }).ended;
  expect(code).toBe(1);
  expect(stderr).toMatch(/out of order|started \d+ times/);
});
