import { expect } from 'vitest';
import { folder, linesOf, script } from '../support/helpers.ts';
import { oneIn, slow } from '../support/suites.ts';

const TINY = 5000;
const LARGE = 600;

/**
 * `stall` prints how many large jobs have run once `beforeExit` tells that the pool has nothing more to do. Keys make
 * the map read all jobs ahead.
 */
async function expectHeldBack({ options = '', inLoop = '' }) {
  const path = folder({
    'worker.js': `import { appendFileSync } from 'node:fs';
      export default (n) => (n < ${TINY} ? 0 : (appendFileSync(new URL('ran', import.meta.url), '.'), Buffer.alloc(500_000)));`,
  });
  const { stdout, stderr } = await script(`import { statSync } from 'node:fs';
    const stall = async () => {
      await new Promise((resolve) => process.once('beforeExit', () => setImmediate(resolve)));
      console.log(statSync(${JSON.stringify(path('ran'))}).size);
    };
    const pool = new Pool({ worker: ${JSON.stringify(path('worker.js'))}, workers: 2, ${options} });
    let read = 0;
    for await (const _ of pool.map(Array.from({ length: ${TINY + LARGE} }, (_, n) => n), { key: (n) => n % 16 }))
      if (read++ === ${TINY}) { ${inLoop} }
    console.log(read);
    await pool.close();`).ended;
  const [ran, read] = linesOf(stdout).map(Number);
  expect(ran, stderr).toBeLessThan(LARGE - 200);
  expect(read, stderr).toBe(TINY + LARGE);
}

oneIn(4).each([
  ['reads on', { inLoop: 'await stall();' }],
  ['reads on, with concurrency', { options: 'concurrency: 4', inLoop: 'await stall();' }],
  ['awaits a job with the key of a held one', { inLoop: 'await stall(); await pool.exec(0, { key: 1 });' }],
  ['closes the pool', { inLoop: 'await stall(); await pool.close();' }],
])('large results after tiny ones hold back the jobs that were read ahead, until the reader %s', (_, each) =>
  expectHeldBack(each),
);

slow('large results that wait for `onResult` hold back jobs too', () =>
  expectHeldBack({ options: `onResult: ({ data }) => (data === ${TINY} ? stall() : undefined)` }),
);
