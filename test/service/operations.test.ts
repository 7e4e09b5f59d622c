// A service under a terminal, systemd and a container's health check.
import { existsSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { CLI, cli, linesOf, readLines, start, until } from '../support/helpers.ts';
import { isAlive } from '../support/processes.ts';
import { daemon, get, openService, server, site } from '../support/services.ts';
import { slow, withPrograms } from '../support/suites.ts';

const withPython = withPrograms('python3');

/** Runs its arguments on a terminal, which closes when this script is killed. */
const TERMINAL = `import os, pty, sys, time
if pty.fork()[0] == 0: os.execvp(sys.argv[1], sys.argv[1:])
time.sleep(100)`;

async function onTerminal(...prefix) {
  const web = await site({ 'app.js': daemon() });
  const args = [...prefix, process.execPath, CLI, 'serve', 'app.js', '-j', '1', '--pid-file', 'pid'];
  const terminal = start('python3', ['-c', TERMINAL, ...args], { cwd: web.path() });
  await until(async () => (await web.status())?.workers[0]?.state === 'running');
  return { ...web, terminal, pid: Number(readLines(web.path('pid'))) };
}

withPython('on a terminal, HUP restarts the service, and closing the terminal stops it', async () => {
  const { path, terminal, pid, status, notes } = await onTerminal();
  process.kill(pid, 'SIGHUP');
  await until(async () => (await status()).generation === 2);
  terminal.kill('SIGKILL');
  await until(() => !isAlive(pid));
  expect([notes().filter((note) => note === 'teardown').length, existsSync(path('pid'))]).toEqual([2, false]);
});

withPython('under nohup, the service outlives its terminal', async () => {
  const { terminal, status, ctl } = await onTerminal('nohup');
  terminal.kill('SIGKILL');
  await until(async () => (await status()).generation === 2);
  expect((await ctl('stop')).code).toBe(0);
});

slow('a restart that arrives while the boss is dead or starting is carried out', async () => {
  const { path, port, begin, status, ctl } = await site({ 'app.js': server() });
  await begin('app.js', '-j', '1', '--daemon', '--log-file', 'log', '--respawn-delay', '10m').ended;
  const { pid, keeper } = await status();
  process.kill(pid, 'SIGKILL');
  writeFileSync(path('app.js'), server('v2'));
  process.kill(keeper, 'SIGHUP');
  await until(() => readLines(path('log')).join().includes('restart done'));
  process.kill((await status()).pid, 'SIGKILL');
  expect([await ctl('restart'), await get(port)]).toMatchObject([{ code: 0 }, expect.stringMatching(/^v2/)]);
  expect([readLines(path('log')).filter((line) => line.includes('failed')), (await ctl('stop')).code]).toEqual([[], 0]);
});

test('a spawnInterval of Infinity is off', async () => {
  const { service } = openService(daemon(), { spawnInterval: Infinity });
  await service;
  expect([service.workers.length, await service.stop()]).toEqual([2, { killed: 0 }]);
});

const NOTIFY_SOCKET = `import socket
s = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM); s.bind('notify'); s.settimeout(100)
while True: print(s.recv(999).decode(), flush=True)`;

withPrograms('python3', 'systemd-notify')('systemd hears of each state', async () => {
  const { path, ctl } = await site({ 'app.js': daemon() });
  const systemd = start('python3', ['-c', NOTIFY_SOCKET], { cwd: path() });
  await until(() => existsSync(path('notify')));
  const run = cli(['serve', 'app.js', '-j', '1', '--pid-file', 'pid'], {
    cwd: path(),
    env: { NOTIFY_SOCKET: path('notify') },
  });
  await systemd.printed(`MAINPID=${run.pid}`);
  await ctl('upgrade');
  writeFileSync(path('app.js'), 'broken(');
  await ctl('restart');
  await ctl('stop');
  await systemd.printed('STOPPING');
  expect(
    linesOf(systemd.stdout)
      .filter((line) => /^(READY|RELOADING|STOPPING)/.test(line))
      .join(' '),
  ).toBe('READY=1 RELOADING=1 READY=1 RELOADING=1 READY=1 STOPPING=1');
});

test('status --check exits 1 unless all workers are running', async () => {
  const { ctl, status, serving } = await site({ 'app.js': daemon() });
  const check = async () => (await ctl('status', '--check')).code;
  expect(await check()).toBe(1);
  await serving('app.js', '-j', '2', '--respawn-delay', '10m');
  expect(await check()).toBe(0);
  process.kill((await status()).workers[0].pid, 'SIGKILL');
  await until(async () => (await status()).workers.length === 1);
  expect([await check(), (await ctl('status')).code]).toEqual([1, 0]);
});
