// The `progress` option, in a real terminal whose screen tmux reads back.
import { execFileSync, spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { cleanups, folder, linesOf, node, until } from '../support/helpers.ts';
import { withPrograms } from '../support/suites.ts';

const files = (use) => ({
  'boss.js': `import { existsSync } from 'node:fs';
    import { setTimeout as sleep } from 'node:timers/promises';
    import { isWorker, Pool } from 'bosswork';
    export default async (name, job) => {
      job.progress('half way');
      for (let i = 0; i < 3000 && job.id > 2 && !existsSync('gate'); i++) await sleep(20);
      console.log('worker', name);
    };
    if (!isWorker) {
      const names = ['a', 'b', 'c', 'd', 'e'];
      const onResult = ({ data }) => console.log('boss', data);
      const pool = new Pool({ worker: import.meta.url, workers: 1, concurrency: 2, progress: true, onResult });
      ${use}
      await pool.close();
      console.log('over');
    }`,
});
const RUN = 'for (const name of names) pool.addJob(name); await pool.run();';
const PRINTED = [...['boss', 'worker'].flatMap((who) => [...'abcde'].map((name) => `${who} ${name}`)), 'over'].sort();

withPrograms('tmux').each([RUN, 'for await (const value of pool.mapValues(names));'])(
  'shows the counts and the running jobs, and leaves only what was printed: %s',
  async (use) => {
    const path = folder(files(use));
    const tmux = (...args) =>
      execFileSync('tmux', ['-u', '-f', '/dev/null', '-S', path('tmux'), ...args], { encoding: 'utf8' });
    tmux(
      'new',
      '-d',
      '-x',
      '100',
      '-y',
      '30',
      '-c',
      path(),
      'sh',
      '-c',
      '"$0" boss.js; exec sleep 60',
      process.execPath,
    );
    cleanups.push(() => spawnSync('tmux', ['-S', path('tmux'), 'kill-server']));
    const screen = () => tmux('capture-pane', '-p');
    await until(() => /2\/5 done {2}0 failed.*\n 1 {2}#3 .* c {2}half way\n 1 {2}#4 .* d {2}half way/.test(screen()));
    writeFileSync(path('gate'), '');
    await until(() => screen().includes('over'));
    expect(linesOf(screen()).sort()).toEqual(PRINTED);
  },
);

test('in a pipe it shows nothing, and its code is not loaded', async () => {
  const path = folder({ ...files(RUN), gate: '' });
  const { stdout, stderr } = await node(['boss.js'], { cwd: path(), env: { NODE_DEBUG: 'esm' } }).ended;
  expect(linesOf(stdout).sort()).toEqual(PRINTED);
  expect([stderr.includes('dist/index.js'), stderr.includes('bosswork-progress'), stderr.includes(' done ')]).toEqual([
    true,
    false,
    false,
  ]);
});
