// Which code and which environment a restart runs.
import { cpSync, existsSync, mkdirSync, readdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CLI, node, readLines, ROOT, until } from '../support/helpers.ts';
import { get, server, site } from '../support/services.ts';
import { oneIn, slow } from '../support/suites.ts';

const answering = (expression) => `import { readFileSync } from 'node:fs';
  (await import('node:http')).createServer((_, response) => response.end(${expression})).listen(process.env.PORT, '127.0.0.1');`;

async function releases(delay = 0) {
  const release = (name) => ({
    [`releases/${name}/app.js`]: answering(`['${name}', readFileSync('asset'), process.env.A, process.env.B].join('')`),
    [`releases/${name}/asset`]: name,
    [`releases/${name}/vars`]: `A=${name}`,
    [`releases/${name}/c.yaml`]: `{ worker: app.js, workers: 1, envFile: vars, env: { B: ${name} }, respawnDelay: ${delay} }`,
  });
  const web = await site({ ...release('a'), ...release('b'), ...release('c') });
  const { path, port } = web;
  const deploy = (name) => (symlinkSync(`releases/${name}`, path('next')), renameSync(path('next'), path('current')));
  deploy('a');
  const serve = (args, PWD = path('current')) => node(args, { cwd: path('current'), env: { PORT: String(port), PWD } });
  return { ...web, deploy, serve };
}

oneIn(2).each([[[]], [['--daemon']]])('with %j, restarts and upgrades follow the `current` link', async (flags) => {
  const { path, port, ctl, status, deploy, serve } = await releases();
  for (const name of ['a', 'b', 'c']) {
    const installed = path(`releases/${name}/bosswork`);
    mkdirSync(installed);
    for (const file of ['dist', 'package.json']) cpSync(join(ROOT, file), join(installed, file), { recursive: true });
    symlinkSync(join(ROOT, 'node_modules'), join(installed, 'node_modules'));
  }
  serve([
    'bosswork/dist/cli.js',
    'serve',
    '--config',
    'c.yaml',
    '--pid-file',
    '../../pid',
    '--log-file',
    'log',
    ...flags,
  ]);
  await until(() => readLines(path('current/log')).join().includes('serving'));
  deploy('b');
  // Until the restart, a crashed worker's replacement stays in its generation's release.
  const [{ pid }] = (await status()).workers;
  process.kill(pid, 'SIGKILL');
  await until(async () => (await status()).workers[0]?.pid !== pid);
  expect(await get(port)).toBe('aaaa');
  rmSync(path('releases/a'), { recursive: true });
  expect([await ctl('restart'), await get(port)]).toMatchObject([{ code: 0, stderr: '' }, 'bbbb']);
  deploy('c');
  rmSync(path('releases/b'), { recursive: true });
  expect([await ctl('upgrade'), await get(port)]).toMatchObject([{ code: 0, stderr: '' }, 'cccc']);
  expect([(await ctl('stop')).code, existsSync(path('pid'))]).toEqual([0, false]);
});

slow("a dead boss's replacement runs the last good release, until a restart follows the link", async () => {
  const { path, port, ctl, status, deploy, serve } = await releases(300);
  await serve([CLI, 'serve', '--config', 'c.yaml', '--pid-file', '../../pid', '--daemon']).ended;
  const killBoss = async () => {
    const { pid } = await status();
    process.kill(pid, 'SIGKILL');
    await until(async () => ![pid, undefined].includes((await status())?.pid));
    await until(async () => (await ctl('status', '--check')).code === 0);
  };
  deploy('b');
  await ctl('restart');
  deploy('missing');
  expect((await ctl('restart')).stderr).toMatch(
    /current is a link to releases.missing.* keep running .*releases.b.app.js/,
  );
  await killBoss();
  expect([await get(port), (await status()).module]).toEqual(['bbbb', expect.stringMatching(/releases.b.app.js$/)]);
  deploy('c');
  await killBoss();
  expect(await get(port)).toBe('bbbb');
  // USR1 keeps the config, but must follow the link too.
  process.kill((await status()).keeper, 'SIGUSR1');
  await until(async () => (await status()).module.endsWith('c/app.js'));

  // A release that no longer starts does not stand in the way of the next.
  writeFileSync(path('releases/c/app.js'), "throw new Error('too old');");
  deploy('a');
  process.kill((await status()).pid, 'SIGKILL');
  await until(async () => (await ctl('status')).stderr.includes('too old'));
  expect([await ctl('restart'), await get(port), await ctl('stop')]).toMatchObject([{ code: 0 }, 'aaaa', { code: 0 }]);
});

slow('the status keeps the error of an upgrade, and ctl names a port that a release has dropped', async () => {
  const { path, port, ctl, status, serving } = await site({ 'app.js': server() });
  await serving('app.js', '-j', '1', '--start-timeout', '3s');
  writeFileSync(path('app.js'), "throw new Error('no db');");
  await ctl('upgrade');
  expect((await status()).error).toMatch(/^The last upgrade failed.*no db/);
  writeFileSync(path('app.js'), server().replace('Number(process.env.PORT)', '0'));
  expect([await ctl('restart'), (await status()).error]).toMatchObject([
    { code: 0, stderr: expect.stringContaining(`do not listen on port ${port} of 127.0.0.1`) },
    undefined,
  ]);
});

test('without PWD, a path through the link moves the working directory too, but not the pid file', async () => {
  const { path, port, deploy, serve } = await releases();
  const run = serve([CLI, 'serve', '--config', path('current/c.yaml'), '--pid-file', path('current/pid')], '/');
  await run.printed('serving');
  deploy('b');
  run.kill('SIGHUP');
  await run.printed('restart done');
  await until(async () => (await get(port)) === 'bbbb');
  run.kill('SIGTERM');
  await run.ended;
  expect(readdirSync(path('releases/a')).filter((name) => name.startsWith('pid'))).toEqual([]);
});

slow.each([
  ['serve', [CLI, 'serve', '--env-file', 'vars']],
  ['node', ['--env-file=vars', CLI, 'serve']],
])('the --env-file of %s is read for each generation, and the real environment wins', async (_, args) => {
  const app = answering("['A', 'GONE', 'REAL'].map((name) => process.env[name]).join()");
  const { path, port, ctl } = await site({ 'app.js': app, vars: 'A=1\nGONE=1\nREAL=file' });
  const env = { PORT: String(port), REAL: 'real' };
  await node([...args, 'app.js', '-j', '1', '--pid-file', 'pid'], { cwd: path(), env }).printed('serving');
  const answers = [await get(port)];
  for (const [i, action] of ['restart', 'upgrade', 'restart'].entries()) {
    writeFileSync(path('vars'), `A=${i + 2}\nREAL=file`);
    await ctl(action);
    answers.push(await get(port));
  }
  rmSync(path('vars'));
  expect([answers, await ctl('restart'), await get(port)]).toMatchObject([
    ['1,1,real', '2,,real', '3,,real', '4,,real'],
    { code: 1, stderr: expect.stringContaining('Cannot read the env file') },
    '4,,real',
  ]);
});
