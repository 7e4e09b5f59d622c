// `bosswork serve` and `bosswork ctl`.
import {
  chmodSync,
  existsSync,
  readdirSync,
  readFileSync,
  renameSync,
  statSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { gunzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { caught, count, linesOf, range, readLines, ROOT, until } from '../support/helpers.ts';
import { allProcesses, hasProc, isAlive } from '../support/processes.ts';
import { recordsOf } from '../support/run.ts';
import { daemon, get, load, server, site } from '../support/services.ts';
import { oneIn, slow } from '../support/suites.ts';

const HOOKS = `import { appendFileSync } from 'node:fs';
  const note = (name) => () => appendFileSync('notes', name + '\\n');
  export default { worker: 'app.js', workers: 1, beforeRun: note('beforeRun'), beforeSpawn: note('beforeSpawn'), afterRun: note('afterRun') };`;

const titleOf = (pid) => allProcesses().find((each) => each.pid === pid).text;

test('serve takes --worker and --worker-data, as run and work do', async () => {
  const { path, serving } = await site({
    'app.js': `import { writeFileSync } from 'node:fs';
      export function setup({ workerData }) {
        writeFileSync('seen', JSON.stringify([workerData, process.argv.slice(2)]));
      }
      export default ({ signal }) => new Promise((resolve) => signal.addEventListener('abort', resolve));`,
  });
  await serving('-j', '1', '-w', 'app.js', '--worker-data', '{"size":3}', '--', 'other.js');
  expect(readLines(path('seen'))).toEqual(['[{"size":3},["other.js"]]']);
});

slow('ctl shows, scales, restarts and stops a service', async () => {
  const { path, port, ctl, status, serving } = await site({ 'app.js': server() });
  const run = await serving('app.js', '-j', '2', '--name', 'shop');
  expect((await ctl('status')).stdout).toMatch(
    /^shop: boss \d+, .* 2 of 2 workers running\nSLOT +PID +GENERATION +STATE +UPTIME +MEMORY\n(\d +\d+ +1 +running +[\d.]+ m?s +\d+ MiB\n){2}$/,
  );
  const [{ pid }] = (await status()).workers;
  expect([titleOf(run.pid), titleOf(pid)]).toEqual([
    expect.stringMatching(/^shop: boss/),
    expect.stringMatching(/^shop: worker 1/),
  ]);
  expect(statSync(path('pid.sock')).mode & 0o777).toBe(0o600);

  expect([(await ctl('scale', '3')).code, (await status()).workers.length]).toEqual([0, 3]);
  writeFileSync(path('app.js'), 'broken(');
  const failed = await ctl('restart');
  expect([failed.code, failed.stderr]).toEqual([
    1,
    expect.stringMatching(/^bosswork: The restart failed.*Unexpected end of input.*\n$/),
  ]);
  expect([(await status()).error, run.stderr, await get(port)]).toEqual(
    [/Unexpected end/, /ERROR restart failed.*Unexpected end/, /^v1/].map((pattern) => expect.stringMatching(pattern)),
  );
  writeFileSync(path('app.js'), server('v2'));
  expect([(await ctl('restart', '--force')).code, await get(port)]).toEqual([0, expect.stringMatching(/^v2/)]);

  expect([(await ctl('stop')).code, (await run.ended).code]).toEqual([0, 0]);
  expect(readdirSync(path()).filter((name) => name.startsWith('pid'))).toEqual([]);
  expect(await ctl('status')).toMatchObject({ code: 2, stderr: expect.stringContaining('No service is running') });
});

slow('each signal triggers its documented action, and --signal remaps one', async () => {
  const { path, status, serving, notes } = await site({
    'app.js': daemon("process.on('SIGWINCH', () => note('winch')); await worker.sleep(120_000);"),
    'c.json': '{"workers":1}',
  });
  const run = await serving(
    'app.js',
    '--config',
    'c.json',
    '--signal',
    'TTOU=send:WINCH:10ms',
    '--signal',
    'QUIT=ignore',
  );
  run.kill('SIGQUIT');
  run.kill('SIGTTIN');
  await run.printed('GENERATION');
  writeFileSync(path('c.json'), '{"workers":2,"workerData":"new"}');
  run.kill('SIGUSR1');
  await run.printed('restart done');
  expect(await status()).toMatchObject({ generation: 2, size: 1 });
  run.kill('SIGUSR2');
  await run.printed('reload done');
  expect([await status(), count(notes(), 'reload new')]).toMatchObject([{ generation: 2, size: 2 }, 1]);
  writeFileSync(path('c.json'), '{"workers":3}');
  run.kill('SIGHUP');
  await run.printed('restart done', 2);
  expect(await status()).toMatchObject({ generation: 3, size: 3 });
  run.kill('SIGTTOU');
  await until(() => count(notes(), 'winch') === 3);
  run.kill('SIGTERM');
  expect((await run.ended).code).toBe(0);
});

oneIn(2).each(['SIGINT', 'SIGQUIT'])(
  'after an INT, %s kills a worker that does not stop, and the status is 1',
  async (signal) => {
    const { serving } = await site({
      'app.js': daemon('await new Promise((resolve) => setTimeout(resolve, 100_000));'),
    });
    const run = await serving('app.js', '-j', '1');
    run.kill('SIGINT');
    await run.printed('stopping');
    await until(() => (run.kill(signal), run.child.exitCode !== null));
    expect(await run.ended).toMatchObject({ code: 1, stderr: expect.stringContaining('killed=1') });
  },
);

slow('after kill -9 of the boss no worker is left, the port is free, and the pid file is stale', async () => {
  const { port, status, serving, ctl } = await site({
    'app.js': server(
      'v1',
      "server.on('request', ({ url }) => { for (const end = Date.now() + 60_000; url === '/1' && Date.now() < end;); });",
    ),
  });
  const run = await serving('app.js', '-j', '2');
  const { workers } = await status();
  const stuck = caught(get(port, '/1'));
  await until(async () => /at <anonymous> \(.*app.js:\d+/.test((await ctl('dump')).stdout));
  run.kill('SIGKILL');
  await until(() => !workers.some(({ pid }) => isAlive(pid)), 10_000);
  expect((await stuck).code).toBe('ECONNRESET');
  // A killed process shows as exited just before its last thread releases the socket.
  await until(async () => (await caught(get(port))).code === 'ECONNREFUSED', 10_000);
  await serving('app.js', '-j', '1');
  expect((await ctl('dump')).stdout).toMatch(
    /^boss, pid \d+\n {2}memory: rss \d+ MiB, heap[^]*worker 1 of generation 1[^]*× TCP/,
  );
});

slow('a pid file of a running process is not overwritten, nor is a file that is not a pid file', async () => {
  const { path, begin, serving, status } = await site({ 'app.js': daemon(), pid: 'my notes' });
  expect((await begin('app.js').ended).stderr).toContain('is not a pid file');
  writeFileSync(path('pid'), `${process.pid}\n`);
  expect(await begin('app.js').ended).toMatchObject({
    code: 2,
    stderr: expect.stringContaining(`running already, as pid ${process.pid}`),
  });
  // A pid file that is older than this process refers to an earlier process with the same pid.
  if (hasProc) utimesSync(path('pid'), 1, 1);
  else writeFileSync(path('pid'), '');
  const run = await serving('app.js', '-j', '1');
  expect([(await begin('app.js').ended).code, (await status()).pid]).toEqual([2, run.pid]);
});

slow('--control works beside --pid-file, also with a path too long for a socket', async () => {
  const control = 'c'.repeat(150);
  const { command, serving, status, ctl, path } = await site({ 'app.js': daemon() });
  await serving('app.js', '-j', '1', '--control', control);
  expect(JSON.parse((await command(['ctl', 'status', '--json', '--control', control]).ended).stdout).pid).toBe(
    (await status()).pid,
  );
  expect([(await ctl('kill')).code, readdirSync(path()).includes(control)]).toEqual([0, false]);
});

slow("the log has workers' output by line, is reopened after a rename, and rotates", async () => {
  const body =
    "process.stdout.write('one\\ntw'); console.log('o\\x1b'); console.error('three'); await worker.sleep(120_000);";
  const { path, serving, ctl } = await site({ 'app.js': daemon(body) });
  await serving(
    'app.js',
    '-j',
    '1',
    '--log-file',
    'log',
    '--log-rotate-size',
    '1k',
    '--log-rotate-count',
    '2',
    '--umask',
    '027',
  );
  const printed = () =>
    recordsOf(readFileSync(path('log'), 'utf8')).flatMap(({ stream, msg }) => (stream ? `${stream} ${msg}` : []));
  await until(() => printed().length === 3);
  expect([printed().sort(), statSync(path('log')).mode & 0o777]).toEqual([
    ['stderr three', 'stdout one', 'stdout two\x1b'],
    0o640,
  ]);
  renameSync(path('log'), path('moved'));
  await ctl('reload');
  expect([readLines(path('log')), readLines(path('moved')).join().includes('reload')]).toEqual([
    [expect.stringContaining('reload done')],
    false,
  ]);
  for (let i = 0; i < 7; i++) await ctl('restart');
  expect(readdirSync(path()).filter((name) => name.startsWith('log'))).toEqual(['log', 'log.1', 'log.2']);
});

slow('--user makes workers that user, or says why it cannot', async () => {
  const { path, begin, serving, notes } = await site({
    'app.js': daemon('note([process.getuid(), process.getgroups().includes(0)]); await worker.sleep(120_000);'),
  });
  expect(await begin('app.js', '--user', 'no-such-user').ended).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('Cannot run as user no-such-user'),
  });
  chmodSync(path(), 0o777);
  const uid = process.getuid() || 65534;
  await serving('app.js', '-j', '1', '--user', String(uid), '--group', String(process.getgid() || 65534));
  await until(() => notes().length === 2);
  expect(notes()[1]).toMatch(process.getuid() === 0 ? '65534,false' : `${uid},`);
});

slow('-j 0 serves from the boss, and refuses a restart', async () => {
  const { port, ctl, serving } = await site({ 'app.js': server() });
  const run = await serving('app.js', '-j', '0');
  expect([await get(port), (await ctl('restart')).stderr]).toEqual([
    `v1 ${run.pid}`,
    expect.stringContaining('cannot restart'),
  ]);
  expect([(await ctl('stop')).code, (await run.ended).code]).toEqual([0, 0]);
});

describe.each([[[]], [['--daemon']]])('with %j', (flags) => {
  test('workers that cannot start give status 2 and their error', async () => {
    const { path, begin } = await site({ 'app.js': 'throw new Error("no database");' });
    const { code, stderr } = await begin('app.js', '-q', ...flags).ended;
    expect(count(linesOf(stderr), '    Error: no database'), 'stacks').toBe(flags.length > 0 ? 0 : 1);
    expect([code, linesOf(stderr).at(-1), existsSync(path('pid'))]).toEqual([
      2,
      expect.stringMatching(/^bosswork: Cannot start a worker.*no database/),
      false,
    ]);
  });

  slow('upgrades replace the boss while the port answers, and a broken one changes nothing', async () => {
    const { path, port, ctl, status, serving } = await site({ 'app.js': server() });
    await serving('app.js', '-j', '2', '--log-file', 'log', ...flags);
    const [bosses, owner] = [[(await status()).pid], readLines(path('pid'))];
    const { stop } = load(port);
    const arrivals = Promise.all(range(100).map((i) => sleep(i * 10).then(() => get(port))));
    for (const source of [server('v2'), 'broken(', server('v3')]) {
      writeFileSync(path('app.js'), source);
      expect((await ctl('upgrade')).code).toBe(source === 'broken(' ? 1 : 0);
      bosses.push((await status()).pid);
    }
    expect([(await stop()).errors, (await arrivals).length, await get(port)]).toEqual([
      [],
      100,
      expect.stringMatching(/^v3/),
    ]);
    expect([new Set(bosses).size, isAlive(bosses[1]), readLines(path('pid'))]).toEqual([3, false, owner]);

    process.kill(Number(owner), 'SIGKILL');
    await until(
      () =>
        get(port).then(
          () => false,
          ({ code }) => code === 'ECONNREFUSED',
        ),
      10_000,
    );
  });
});

describe('--daemon', () => {
  test('returns once workers are ready; after TERM each hook has run once and the pid file is gone', async () => {
    const { path, begin, notes } = await site({ 'app.js': daemon(), 'c.js': HOOKS });
    expect((await begin('--config', 'c.js', '--daemon', '--log-file', 'log').ended).code).toBe(0);
    expect(notes()).toEqual(['beforeRun', 'beforeSpawn', 'start']);
    const pid = Number(readLines(path('pid')));
    process.kill(pid, 'SIGTERM');
    await until(() => !isAlive(pid));
    expect([notes().slice(3), existsSync(path('pid'))]).toEqual([['stop', 'teardown', 'afterRun'], false]);
    expect(recordsOf(readFileSync(path('log'), 'utf8')).at(-1)).toMatchObject({ msg: 'stopped', killed: 0 });
  });

  oneIn(2).each(['SIGKILL', 'SIGSTOP'])(
    'a boss that gets %s is started again, and no connection is refused',
    async (signal) => {
      const { path, port, begin, status, ctl } = await site({ 'app.js': server() });
      await begin('app.js', '-j', '1', '--daemon', '--log-file', 'log', '--heartbeat-timeout', '3s').ended;
      const before = await status();
      process.kill(before.pid, signal);
      await until(() => !isAlive(before.pid) && !isAlive(before.workers[0].pid));
      const answer = await get(port);
      const after = await status();
      expect([answer, after.keeper]).toEqual([`v1 ${after.workers[0].pid}`, before.keeper]);
      expect(readLines(path('log')).join()).toContain('boss will be started again');
      expect((await ctl('stop')).code).toBe(0);
    },
  );
});

test.each([
  [['serve'], 'Name the module to serve'],
  [['serve', 'ap.js'], 'Did you mean'],
  [['serve', 'app.js', '--signal', 'HUP'], 'as in HUP=reload'],
  [['serve', 'app.js', '--config', 'c.yaml'], 'Put `umask` in quotes'],
  [['serve', 'app.js', '--pid-file', 'no/pid'], 'its folder does not exist'],
  [['serve', 'app.js', '--control', 'app.js'], 'it is not a socket'],
  [['ctl', 'status'], '--pid-file FILE, --control SOCKET or --config FILE'],
  [['ctl', 'stop', '--config', 'c.yaml'], 'To reach the service without it, use --pid-file or --control.'],
  [['ctl', 'stop', '--config', 'plain.yaml'], 'has no `pidFile` or `control`'],
  [['ctl', 'logs', '--control', 'x'], '`tail -F`'],
  [['serve', '--config', 'all.yaml'], 'For all CPUs, leave `workers` out.'],
  [['ctl', 'scale', '--control', 'x'], 'ctl scale 4'],
  [['ctl', 'stauts', '--control', 'x'], 'Did you mean status?'],
  [['ctl', 'list', '--control', 'x'], 'Did you mean status?'],
  [
    ['serve', '--config', 'pm2.json'],
    'without `apps`. Rename `script` to `worker`, `kill_timeout` to `shutdownTimeout`.',
  ],
  [['restart'], 'Did you mean `bosswork ctl restart`?'],
  [['start', 'app.js'], 'Did you mean `bosswork serve`?'],
  [['serve', 'app.js', '-i', '4'], 'Did you mean -j, --workers?'],
  [['serve', '-w', 'app.js', 'other.js'], 'as in: -- other.js'],
])('%j gets one line that names the fix', async (args, advice) => {
  const { command } = await site({
    'app.js': daemon(),
    'c.yaml': 'umask: 027',
    'plain.yaml': 'worker: app.js',
    'all.yaml': 'instances: 0',
    'pm2.json': '{"apps":[{"script":"app.js","kill_timeout":1}]}',
  });
  const { code, stderr } = await command(args).ended;
  expect([code, linesOf(stderr)]).toEqual([2, [expect.stringContaining(advice)]]);
});

slow.each([
  ['etc/c.yaml', 'pidFile: ../pid'],
  ['etc/c.mjs', "setTimeout(() => {}, 120_000); export default { pidFile: '../pid', control: 'socket' };"],
])('ctl finds the service that %s describes', async (name, config) => {
  const { command, port } = await site({ 'app.js': server(), [name]: config });
  const ctl = (...args) => command(['ctl', ...args, '--config', name]).ended;
  expect([(await ctl('status')).code, (await ctl('status', '--check')).code]).toEqual([2, 1]);
  expect((await command(['serve', 'app.js', '-j', '1', '--daemon', '--config', name]).ended).code).toBe(0);
  const before = await get(port);
  expect(await ctl('restart')).toMatchObject({ code: 0, stderr: '' });
  expect(await get(port)).not.toBe(before);
  expect((await ctl('stop')).code).toBe(0);
});

slow(
  'a failed restart says whether the worker had been ready, and keeps what runs apart from a require stack',
  async () => {
    const answering = (body) =>
      `require('node:http').createServer((_, response) => { ${body} }).listen(process.env.PORT, '127.0.0.1');`;
    const { path, port, serving, ctl } = await site({ 'app.cjs': answering('response.end();') });
    await serving('app.cjs', '-j', '1', '--min-uptime', '1m');
    writeFileSync(path('app.cjs'), "require('./absent');");
    expect((await ctl('restart')).stderr).toMatch(/Cannot start a worker[^]*app\.cjs\n *The old workers keep running/);
    writeFileSync(path('app.cjs'), answering("throw new Error('no database');"));
    const restarted = ctl('restart');
    await until(async () => (await ctl('status')).stdout.match(/running {2}/g)?.length === 2);
    await until(() =>
      get(port).then(
        () => false,
        () => true,
      ),
    );
    expect((await restarted).stderr).toContain('app.cjs failed after it was ready: no database. The old workers');
  },
);

slow('the example server and the example daemon run', async () => {
  const web = await site({});
  await web.serving(join(ROOT, 'examples/http-server.js'), '-j', '2');
  expect(await get(web.port)).toMatch(/^Hello from worker \d+/);

  const { path, serving, ctl } = await site({ letter: 'dear' });
  const run = await serving(join(ROOT, 'examples/inbox-daemon.js'), '-j', '2');
  renameSync(path('letter'), path('inbox/letter'));
  await run.printed('compressed "letter"');
  expect([String(gunzipSync(readFileSync(path('outbox/letter.gz')))), (await ctl('stop')).code]).toEqual(['dear', 0]);
});

slow('while workers keep crashing, the status says so and why', async () => {
  const { ctl, serving } = await site({ 'app.js': daemon("throw new Error('db down');") });
  await serving('app.js', '-j', '1', '--respawn-delay', '1m');
  const stdout = await until(
    async () =>
      /0 of 1 worker running[^]*/.exec((await ctl('status')).stdout)?.[0].includes('crash') &&
      (await ctl('status')).stdout,
  );
  expect(stdout).toContain('The last worker to crash: db down');
});

slow(
  'an upgrade keeps the scale, works with a server that probes its port, and is not lost while the previous one drains',
  async () => {
    const probe =
      "await new Promise((resolve) => { const probe = createServer().listen(Number(process.env.PORT), '127.0.0.1', () => probe.close(resolve)); });\n";
    const version = (name) => probe + server(name, "server.on('request', () => console.log('asked'));");
    const { path, port, ctl, status, serving } = await site({ 'app.js': version('v1') });
    const run = await serving('app.js', '-j', '1');
    await ctl('scale', '2');
    const slow = caught(get(port, '/100000'));
    await run.printed('asked');
    const first = ctl('upgrade');
    await until(async () => (await status()).keeper);
    writeFileSync(path('app.js'), version('v2'));
    expect([(await ctl('upgrade')).code, await get(port), (await status()).size]).toEqual([
      0,
      expect.stringMatching(/^v2/),
      2,
    ]);
    expect([(await ctl('restart', '--force')).code, (await first).code, (await slow).code]).toEqual([
      0,
      0,
      'ECONNRESET',
    ]);
  },
);

slow('-j 0 makes the module main, reports a busy port, and refuses what needs a process', async () => {
  const source =
    "if (require.main === module) require('http').createServer((_, response) => response.end(process.env.WORD)).listen(process.env.PORT, '127.0.0.1');";
  const { port, serving, command } = await site({ 'app.cjs': source, 'c.yaml': 'env: { WORD: hi }' });
  await serving('app.cjs', '-j', '0', '--config', 'c.yaml');
  const [busy, user] = await Promise.all(
    [[], ['--user', 'nobody']].map((more) => command(['serve', 'app.cjs', '-j', '0', '-q', ...more]).ended),
  );
  expect([await get(port), busy.code, user.code]).toEqual(['hi', 2, 2]);
  expect([busy.stderr, user.stderr]).toEqual(
    [/^bosswork: .*EADDRINUSE.*\n$/, /does not go with 0 workers/].map((text) => expect.stringMatching(text)),
  );
});
