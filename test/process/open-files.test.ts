import { expect, test } from 'vitest';
import { CLI, fixture, folder, linesOf, range, start } from '../support/helpers.ts';
import { oneIn } from '../support/suites.ts';

const limited = (limit, args, options) =>
  start('sh', ['-c', `ulimit -n ${limit} && exec "$@"`, '-', process.execPath, ...args], options).ended;
const mentions = (stderr) => linesOf(stderr).filter((line) => /open files|EMFILE|^\s+at /.test(line));
const WARNING = expect.stringMatching(/Running \d+ of 40 workers, because of the limit of \d+ open files/);

oneIn(3).each([
  ['a module', ['-w', 'worker.js']],
  ['commands with large output', ['-c', 'head -c 300000 /dev/zero | tee /dev/stderr; sleep 0.05; echo {}']],
  ['commands that write files', ['--writes', 'out/{}', '-c', 'echo {} | tee {out}']],
])('a batch of %s finishes with fewer workers, and says so once', async (_, args) => {
  const path = folder({ 'worker.js': 'export default (n) => new Promise((resolve) => setTimeout(resolve, 50, n));' });
  const flags = ['-j40', '--journal', 'journal', '--timeout', '60s'];
  const { code, stdout, stderr } = await limited(80, [CLI, 'run', ...flags, ...args, ':::', ...range(40).map(String)], {
    cwd: path(),
  });
  expect(mentions(stderr.replaceAll('\0', ''))).toEqual([WARNING]);
  expect([code, linesOf(stdout).length]).toEqual([0, 40]);
});

test('pools share the limit, also after a resize, and leave the script descriptors of its own', async () => {
  const path = folder({
    'boss.js': `import { Pool } from 'bosswork';
      import { openSync } from 'node:fs';
      const [a, b] = [1, 2].map((workers) => new Pool({ worker: ${JSON.stringify(fixture('acts.js'))}, workers }));
      await Promise.all([a.ready(), b.ready()]);
      a.resize(40);
      await a.ready();
      const before = a.workers.length;
      for (let i = 0; i < 12; i++) openSync('/dev/null');
      await b.close();
      await a.exec({});
      await a.ready();
      console.log(before > 1, a.workers.length - before);
      await a.close();`,
  });
  const { code, stdout, stderr } = await limited(68, [path('boss.js')]);
  expect([code, stdout, mentions(stderr)]).toEqual([0, 'true 2\n', [WARNING]]);
});
