// A boss that is pid 1, an image that lacks programs, and the samples for Docker and systemd.
import { chmodSync } from 'node:fs';
import { userInfo } from 'node:os';
import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { blocksOf } from '../examples/pages.ts';
import { CLI, cli, folder, range, readLines, until } from '../support/helpers.ts';
import { nodeInNamespace, withNamespaces } from '../support/namespaces.ts';
import { ECHO, runCommand } from '../support/run.ts';
import { daemon, get, NOTE, site } from '../support/services.ts';

const ADVICE = 'docker run --init';

withNamespaces('as pid 1, a boss warns once of the orphans that stay as zombies', async () => {
  const run = nodeInNamespace([CLI, 'run', '-j', '1', '-c', '(sleep 0 &); sleep 0.03; echo job {}'], { input: null });
  run.child.stdin.write('first\n');
  await run.printed(ADVICE);
  run.child.stdin.end(range(20).join('\n'));
  const { code, stderr } = await run.ended;
  expect([code, stderr.split(ADVICE).length - 1]).toEqual([0, 1]);
});

withNamespaces('as pid 1, a boss does not take its own workers for zombies', async () => {
  const args = ['run', ...ECHO, '-q', '-j', '3', '--jobs-per-worker', '1', ':::', ...range(12).map(String)];
  expect(await nodeInNamespace([CLI, ...args]).ended).toMatchObject({ code: 0, stderr: '' });
});

test('without mkfifo, a run of commands names that program', async () => {
  expect(await runCommand('echo {}', ['a'], [], { env: { PATH: folder()() } })).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('Commands need the program mkfifo.'),
  });
});

test.each(['name', 'number'])("--user finds the user's group by %s, with no program on PATH", async (form) => {
  const name = process.getuid() === 0 ? 'nobody' : userInfo().username;
  const [uid, gid] = ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, name], { encoding: 'utf8' })));
  const ids = 'process.getuid(), process.geteuid(), process.getgid()';
  const path = folder({ 'app.js': daemon(`note([${ids}]); await worker.sleep(120_000);`) });
  chmodSync(path(), 0o777);
  const user = form === 'name' ? name : String(uid);
  const run = cli(['serve', 'app.js', '-j', '1', '--user', user], { cwd: path(), env: { PATH: path() } });
  await until(() => readLines(path('notes')).length === 2 || run.child.exitCode !== null);
  expect(readLines(path('notes'))[1], run.stderr).toBe([uid, uid, gid].join());
});

withNamespaces('the Docker sample has a timeout under 10 s, and cleans up despite an open request', async () => {
  const [, ...args] = JSON.parse(/^CMD (.*)/.exec(blocksOf('docs/deploys.md', 'dockerfile')[0])[1]);
  expect(args[args.indexOf('--shutdown-timeout') + 1]).toMatch(/^\ds$/);
  const { path, port, notes } = await site({
    'app.js': `import { createServer } from 'node:http'; ${NOTE}
      createServer(() => note('request')).listen(process.env.PORT, '127.0.0.1');
      export const teardown = () => note('teardown');`,
  });
  const own = args.map((arg) => arg.replace('/tmp/', ''));
  const run = nodeInNamespace([CLI, ...own, '-j', '1'], { cwd: path(), env: { PORT: String(port) } });
  await run.printed('serving');
  const request = get(port).catch(() => undefined);
  await until(() => notes().length === 1);
  await run.signal('SIGTERM');
  await Promise.all([run.ended, request]);
  expect(notes()).toEqual(['request', 'teardown']);
});

test('the sample unit survives the kernel killing a worker', () => {
  expect(blocksOf('docs/deploys.md', 'ini')[0].split('[Service]')[1]).toMatch(/^OOMPolicy=continue$/m);
});
