import { join } from 'node:path';
import { expect } from 'vitest';
import { fixture, folder, linesOf, range, ROOT, start } from '../support/helpers.ts';
import { oneIn, slow } from '../support/suites.ts';

const WORKER = `export default ({ lines, end, together }, job) => {
  const text = Array.from({ length: lines }, (_, n) => 'job ' + job.id + ' line ' + n + ' ' + 'é'.repeat(40));
  if (together) console.log(text.join('\\n'));
  else for (const line of text) (job.id % 2 ? console.log : console.error)(line);
  if (end === 'exit') process.exit(1);
  if (end === 'kill') process.kill(process.pid, 'SIGKILL');
};`;

/** Runs the jobs with stdout and stderr going to a reader that starts late. */
async function printed(jobs, options = {}, flags = '') {
  const path = folder({
    'w.js': WORKER,
    'preload.cjs': "console.log(''); console.error('');",
    'boss.js': `import { Pool } from 'bosswork';
      import { writeFileSync } from 'node:fs';
      const pool = new Pool({ worker: 'w.js', workers: 2, onResult() {}, ...${JSON.stringify(options)} });
      for (const job of ${JSON.stringify(jobs)}) pool.addJob(job);
      writeFileSync(3, JSON.stringify((await pool.run()).map(({ status }) => status)));`,
  });
  const command = `"$0" ${flags} boss.js 3>statuses 2>&1 | (sleep 2; cat); cat statuses >&2`;
  const { stdout, stderr } = await start('sh', ['-c', command, process.execPath], { cwd: path() }).ended;
  const lines = linesOf(stdout);
  expect(lines.filter((line) => !/^job \d+ line \d+ é{40}$/.test(line))).toEqual([]);
  return JSON.parse(stderr).map((status, i) => [
    status,
    lines.filter((line) => line.startsWith(`job ${i + 1} `)).length,
  ]);
}

oneIn(4).each([
  ['exit', false, ''],
  ['kill', false, ''],
  ['exit', true, ''],
  ['exit', false, '-r ./preload.cjs'],
])(
  'what done jobs printed reaches a slow reader in whole lines, when one ends by %s (%s, %s)',
  async (end, together, flags) => {
    const jobs = range(12).map((n) => ({ lines: 500, together, end: n === 7 ? end : undefined }));
    const last = ['failed', end === 'exit' ? 500 : expect.any(Number)];
    expect(await printed(jobs, {}, flags)).toEqual(range(12).map((n) => (n === 7 ? last : ['done', 500])));
  },
);

slow('waiting for a slow reader does not count against the timeout', async () => {
  expect(await printed([{ lines: 2000 }], { timeout: 1000 })).toEqual([['done', 2000]]);
});

slow('a reader that has gone does not hang the run', async () => {
  const source = `import { Pool } from 'bosswork';
    const pool = new Pool({ worker: ${JSON.stringify(fixture('acts.js'))} });
    console.error(await pool.exec('for (let n = 0; n < 1e5; n++) console.log(n); return "done"', { handler: 'evaluate' }));`;
  const path = folder({ 'boss.js': source });
  const { stderr } = await start('sh', ['-c', '"$0" boss.js | sleep 1', process.execPath], { cwd: path() }).ended;
  expect(stderr).toBe('done\n');
});

oneIn(2).each(['| (sleep 1; cat)', '> log; cat log'])(
  "what done jobs logged with pino's defaults arrives: %s",
  async (reader) => {
    const path = folder({
      'w.js': `import pino from ${JSON.stringify(join(ROOT, 'node_modules/pino/pino.js'))};
      const log = pino();
      export default (n) => { for (let i = 0; i < 500 && n < 4; i++) log.info('line'); if (n === 4) process.kill(process.pid, 'SIGKILL'); };`,
      'boss.js': `import { Pool } from 'bosswork';
      for await (const record of new Pool({ worker: 'w.js', workers: 1 }).map([0, 1, 2, 3, 4]));`,
    });
    const { stdout } = await start('sh', ['-c', `"$0" boss.js ${reader}`, process.execPath], { cwd: path() }).ended;
    expect(linesOf(stdout)).toHaveLength(2000);
  },
);
