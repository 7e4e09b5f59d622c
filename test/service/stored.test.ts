// A config that a release has accepted still starts a service, with the same effect.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { fixture, readLines, until } from '../support/helpers.ts';
import { get, site } from '../support/services.ts';

const APP = `import { createServer } from 'node:http';
  const { argv, env, execArgv } = process;
  const seen = { args: argv.slice(2), execArgv, umask: process.umask(), level: env.LEVEL, fromFile: env.FROM_FILE, instance: env.INSTANCE };
  createServer((_, response) => response.end(JSON.stringify(seen))).listen(Number(env.PORT), '127.0.0.1');`;

test.each([
  ['d5ead69', { args: [] }],
  ['20ff848', { args: ['--size', '5'], fromFile: 'yes', instance: expect.stringMatching(/^[01]$/) }],
])('a config with the options of %s starts its service', async (commit, expected) => {
  const config = readFileSync(fixture(`stored/${commit}/service.yaml`), 'utf8');
  const { command, path, port } = await site({ 'c.yaml': config, 'app.js': APP, 'vars.env': 'FROM_FILE=yes' });
  const { code, stderr } = await command(['serve', '--config', 'c.yaml']).ended;
  expect([code, stderr]).toEqual([0, expect.stringMatching(/^Running in the background.*\n$/)]);
  expect(JSON.parse(await get(port))).toEqual({
    execArgv: expect.arrayContaining(['--no-deprecation']),
    umask: 0o027,
    level: '3',
    ...expected,
  });
  const { workers } = JSON.parse((await command(['ctl', 'status', '--json', '--control', 'socket']).ended).stdout);
  expect(workers).toHaveLength(2);
  process.kill(Number(readLines(path('pid'))[0]), 'SIGHUP');
  await until(() => readLines(path('log')).some((line) => JSON.parse(line).msg === 'reload done'));
  expect((await command(['ctl', 'stop', '--control', 'socket']).ended).code).toBe(0);
});
