import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { serve } from '../../dist/index.js';
import { cli, folder, pool, test, WORKER } from './helpers.js';

for (const [subject, ...args] of [
  ['--command', 'run', '--command', 'echo {}', '--journal', 'journal', '--output', 'out'],
  ['--command', 'run', '--command', 'echo {}', '--dry-run'],
  ['--commands', 'run', '--commands'],
  ['A command', 'run', ':::', 'a', '--', 'echo', '{}'],
  ['--command', 'work', '--command', 'echo {}'],
  ['`bosswork serve`', 'serve', 'app.js', '--pid-file', 'pid'],
  ['`bosswork ctl`', 'ctl', 'stop', '--journal', 'journal'],
]) {
  test(`bosswork ${args.join(' ')} is refused before it reads or writes anything`, async () => {
    const path = folder();
    const { code, stdout, stderr } = await cli(args, { cwd: path() }).ended;
    assert.deepEqual([code, stdout, readdirSync(path())], [2, '', []]);
    assert.ok(stderr.includes(`${subject} does not work on Windows`), stderr);
  });
}

test('serve() is refused', () => {
  assert.throws(() => serve({ worker: WORKER }), { code: 'ERR_USAGE', message: /^serve\(\) does not work on Windows/ });
});

test('signalWorkers() is refused, and the worker lives on', async () => {
  const workers = pool();
  const pid = await workers.exec(0, { handler: 'pid' });
  assert.throws(() => workers.signalWorkers('SIGTERM'), { code: 'ERR_USAGE', message: /has no signals/ });
  assert.equal(await workers.exec(0, { handler: 'pid' }), pid);
});
