// Whether the service of a pid file lives is asked of its control socket.
import { readFileSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { expect } from 'vitest';
import { CLI, until } from '../support/helpers.ts';
import { nodeInNamespace, withNamespaces } from '../support/namespaces.ts';
import { daemon, site } from '../support/services.ts';
import { oneIn, slow } from '../support/suites.ts';

const RUNNING = { code: 2, stderr: expect.stringContaining('running already') };

oneIn(2).each([[[]], [['--control', 'control']]])(
  'a service with %j stays its own after the clock has stepped forward, also while it is suspended',
  async (flags) => {
    const { path, serving, begin, ctl } = await site({ 'app.js': daemon() });
    const run = await serving('app.js', '-j1', ...flags);
    utimesSync(path('pid'), 1, 1);
    run.kill('SIGSTOP');
    expect(await begin('app.js').ended).toMatchObject(RUNNING);
    run.kill('SIGCONT');
    expect(readFileSync(path('pid'), 'utf8')).toBe(`${run.pid}\n`);
    expect([(await ctl('stop')).code, (await run.ended).code]).toEqual([0, 0]);
  },
);

slow('a service whose pid file was removed can still be stopped, and is not started twice', async () => {
  const { path, serving, begin, ctl } = await site({ 'app.js': daemon() });
  const run = await serving('app.js', '-j1');
  rmSync(path('pid'));
  expect(await begin('app.js').ended).toMatchObject(RUNNING);
  expect([(await ctl('stop')).code, (await run.ended).code]).toEqual([0, 0]);
});

slow('a killed service is gone although another process has its pid', async () => {
  const { path, serving, ctl, status } = await site({ 'app.js': daemon() });
  const killed = await serving('app.js', '-j1');
  killed.kill('SIGKILL');
  await killed.ended;
  writeFileSync(path('pid'), `${process.pid}\n`);
  expect(await ctl('status')).toMatchObject({ code: 2, stderr: expect.stringContaining('is gone') });
  const run = await serving('app.js', '-j1');
  expect((await status()).pid).toBe(run.pid);
});

withNamespaces('two containers with one volume run one service, and either can stop it', async () => {
  const { path, notes } = await site({ 'app.js': daemon() });
  // Outside, the pid in this file is another process, which the teardown of `site` would kill if it were named `pid`.
  const contained = (...args) => nodeInNamespace([CLI, ...args, '--pid-file', 'app.pid'], { cwd: path() });
  const first = contained('serve', 'app.js', '-j1');
  await until(() => notes().includes('start'));
  expect(await contained('serve', 'app.js').ended).toMatchObject(RUNNING);
  expect(readFileSync(path('app.pid'), 'utf8')).toBe('1\n');
  expect([(await contained('ctl', 'stop').ended).code, (await first.ended).code]).toEqual([0, 0]);
});
