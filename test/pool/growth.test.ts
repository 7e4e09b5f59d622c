import { expect } from 'vitest';
import { fixture, script } from '../support/helpers.ts';
import { slow } from '../support/suites.ts';

// `npm run soak` sets the full size.
const [EXECS, REPLACEMENTS] = process.env.BOSSWORK_SOAK ? [1_000_000, 1000] : [200_000, 100];

slow(
  'a pool holds no more memory or descriptors at the end than after the first tenth',
  async () => {
    const source = `import { readdirSync } from 'node:fs';
    const pool = new Pool({ worker: ${JSON.stringify(fixture('echo.js'))}, workers: 2, jobsPerWorker: ${EXECS / REPLACEMENTS}, timeout: 60000 });
    const { signal } = new AbortController();
    const samples = [];
    for (let tenth = 0; tenth < 10; tenth++) {
      for (let n = 0; n < ${EXECS / 10}; n += 1000) await Promise.all(Array.from({ length: 1000 }, (_, i) => pool.exec({ i }, i % 10 ? undefined : { signal, key: i })));
      await pool.restart();
      gc();
      samples.push({ heap: process.memoryUsage().heapUsed, descriptors: readdirSync('/dev/fd').length });
    }
    console.log(JSON.stringify([samples[0], samples[9], pool.stats()]));`;
    const [first, last, stats] = JSON.parse((await script(source, { flags: ['--expose-gc'] }).ended).stdout);
    expect(stats.done).toBe(EXECS);
    expect(stats.workersStarted).toBeGreaterThanOrEqual(REPLACEMENTS);
    // A restart fills the slots that were held just then, which is one or both, with two descriptors each.
    expect(last.descriptors - first.descriptors).toBeLessThanOrEqual(2);
    // Compiled code still grows a little. Eight bytes per job would be more than this.
    expect(last.heap - first.heap).toBeLessThan(2 ** 20);
  },
  900_000,
);
