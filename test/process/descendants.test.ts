import { readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { Descendants } from '../../src/os/posix/descendants.ts';
import { tableFromProc, tableFromPs } from '../../src/os/posix/process-table.ts';
import { caught, cleanups, folder, openPool, range, readLines, script, start, until } from '../support/helpers.ts';
import { allProcesses, hasProc, isAlive } from '../support/processes.ts';
import { oneIn, slow, withPrograms } from '../support/suites.ts';

/**
 * `data.start` and `workerData.start` name children to start. Each notes its pid in the file of that name. Without /proc,
 * an orphan is known only by its environment, and a daemon must be from an earlier second than the unfinished job.
 */
const WORKER = `import { spawn } from 'node:child_process';
  import { existsSync, readFileSync, writeFileSync } from 'node:fs';
  import { setTimeout as sleep } from 'node:timers/promises';
  const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
  const direct = (options) => (file) => writeFileSync(file, spawn('/bin/sleep', ['100'], options).pid + '\\n');
  const through = (command, options) => (file) => {
    spawn('sh', ['-c', command, 'echo $$ > "$0"; exec sleep 100', file], { stdio: 'ignore', ...options });
    for (let i = 0; i < 6000 && !(existsSync(file) && readFileSync(file, 'utf8')); i++) block(5);
  };
  const CHILDREN = {
    group: through('timeout 100 sh -c "$0" "$1"; :'),
    detached: direct({ detached: true, stdio: 'ignore' }),
    piped: direct({ detached: true }),
    unmarked: direct({ detached: true, stdio: 'ignore', env: ${hasProc} ? {} : undefined }),
    orphan: through('setsid -f sh -c "$0" "$1"'),
    grandchild: through('env -i setsid sh -c "$0" "$1"; :'),
  };
  const start = (names = []) => names.forEach((name) => CHILDREN[name](name));
  const startEarlier = (names) => (start(names), names && ${!hasProc} && block(1100));
  export const setup = ({ workerData }) => startEarlier(workerData?.start);
  export default async (data, job) => {
    (data.then ? start : startEarlier)(data.start);
    job.progress('started');
    if (data.then === 'block') block(60_000);
    if (data.then === 'wait') await sleep(60_000);
    if (data.then === 'obey') await sleep(60_000, 0, { signal: job.signal });
    if (data.then === 'exit') process.exit(0);
    if (data.then === 'kill') await sleep(1).then(() => process.kill(process.pid, 'SIGKILL'));
  };`;

const ALL = ['group', 'detached', 'piped', 'unmarked', 'orphan', 'grandchild'];

/** ps shows no descriptors, so there a process with a pipe passes for a daemon too. */
const PIPED = hasProc ? [] : ['piped'];

function project() {
  const path = folder({ 'w.js': WORKER });
  const pidOf = (name) => Number(readLines(path(name))[0]);
  const alive = () => ALL.filter((name) => pidOf(name) && isAlive(pidOf(name)));
  cleanups.push(() => alive().forEach((name) => process.kill(pidOf(name), 'SIGKILL')));
  const options = { worker: path('w.js'), cwd: path(), workers: 1, killTimeout: 100 };
  return { path, alive, options, started: () => ALL.filter(pidOf), pool: (more) => openPool({ ...options, ...more }) };
}

describe('what an unfinished job started is gone when the job settles', () => {
  oneIn(5).each([
    ['block', 'ERR_JOB_TIMEOUT'],
    ['wait', 'ERR_JOB_TIMEOUT'],
    ['obey', 'ERR_JOB_TIMEOUT'],
    ['exit', 'ERR_WORKER_EXIT'],
    ['kill', 'ERR_WORKER_EXIT'],
  ])('if it goes on to %s', async (then, code) => {
    const { pool, alive, started } = project();
    const timeout = code === 'ERR_JOB_TIMEOUT' ? 2000 : 0;
    expect((await caught(pool({ timeout }).exec({ start: ALL, then }))).code).toBe(code);
    expect([started(), alive()]).toEqual([ALL, []]);
  });

  oneIn(2).each(['wait', 'obey'])('if it is aborted and goes on to %s', async (then) => {
    const { pool, alive, started } = project();
    const controller = new AbortController();
    const options = { signal: controller.signal, onProgress: () => controller.abort() };
    expect((await caught(pool().exec({ start: ALL, then }, options))).code).toBe('ERR_JOB_ABORTED');
    expect([started(), alive()]).toEqual([ALL, []]);
  });
});

test.each(['obey', 'block'])('a forced close kills what a job started that goes on to %s', async (then) => {
  const { pool, alive, started } = project();
  const own = pool();
  await new Promise((onProgress) => own.exec({ start: ALL, then }, { onProgress }).catch(() => undefined));
  await own.close({ force: true });
  expect([started(), alive()]).toEqual([ALL, []]);
});

describe('a daemon is spared', () => {
  // The daemon and the job start within one tick of the kernel's clock most of the time.
  test.each(range(5))('if setup started it, round %i', async () => {
    const { pool, alive } = project();
    await caught(pool({ workerData: { start: ['piped', 'detached'] } }).exec({ start: ['unmarked'], then: 'exit' }));
    expect(alive()).toEqual(['detached', ...PIPED]);
  });

  oneIn(5).each(range(5))('if a done job started it, round %i', async () => {
    const { pool, alive } = project();
    const own = pool();
    await Promise.all(range(200).map(() => own.exec({})));
    const jobs = [{ start: ['group', 'orphan', 'piped', 'detached'] }, { start: ['unmarked'], then: 'exit' }];
    await Promise.allSettled(jobs.map((job) => own.exec(job)));
    expect(alive()).toEqual(['detached', ...PIPED, 'orphan']);
  });

  test('with the children that it starts during the job', async () => {
    const daemon = 'until [ -e go ]; do sleep 0.01; done; setsid sleep 100 | cat & echo $! > child; sleep 100';
    const path = folder({
      'w.js': `import { spawn } from 'node:child_process';
        import { existsSync, writeFileSync } from 'node:fs';
        export async function setup() {
          spawn('timeout', ['100', 'sh', '-c', '${daemon}'], { detached: true, stdio: 'ignore' });
          if (${!hasProc}) await new Promise((resolve) => setTimeout(resolve, 1100));
        }
        export default (_, job) => { writeFileSync('go', ''); while (!existsSync('child')); process.exit(); };`,
    });
    const pool = openPool({ worker: path('w.js'), cwd: path(), env: { DAEMON_TEST: path() } });
    await caught(pool.exec(0));
    const own = () => allProcesses().filter(({ text }) => text.includes(`DAEMON_TEST=${path()}`));
    cleanups.push(() => own().forEach(({ pid }) => process.kill(pid, 'SIGKILL')));
    const programs = () => own().map(({ text }) => text.split(/[\0 ]/)[0]);
    await until(() => programs().sort().join() === 'cat,sh,sleep,sleep,timeout');
    expect(programs()).toHaveLength(5);
  });
});

slow('killDetached: false spares other sessions, but not other groups', async () => {
  const { pool, alive } = project();
  await caught(pool({ killDetached: false }).exec({ start: ALL, then: 'exit' }));
  expect(alive()).toEqual(ALL.filter((name) => name !== 'group'));
});

test('a graceful shutdown leaves other sessions alone', async () => {
  const { pool, alive } = project();
  const own = pool();
  await own.exec({ start: ['detached', 'piped'] });
  await own.close();
  expect(alive()).toEqual(['detached', 'piped']);
});

slow("neither another worker's child nor a process that borrows the environment is killed", async () => {
  const { pool, alive, path } = project();
  const own = pool({ workers: 2 });
  await new Promise((onProgress) =>
    own.exec({ start: ['piped'], then: 'obey' }, { onProgress }).catch(() => undefined),
  );
  const victim = await new Promise((resolve) => {
    own.exec({ then: 'wait' }, { onProgress: (_, { pid }) => resolve(pid) }).catch(() => undefined);
  });
  const [ids] = /BOSSWORK_WORKER_IDS=[\w,]*/.exec(allProcesses().find(({ pid }) => pid === victim).text);
  // A server that runs programs for its clients, as tmux and pm2 do.
  start('sh', ['-c', `env ${ids} setsid sh -c 'echo $$ > orphan; exec sleep 100'; :`], {
    cwd: path(),
    stdio: 'ignore',
  });
  await until(() => alive().includes('orphan'));
  const exited = new Promise((resolve) => own.once('workerExit', resolve));
  process.kill(victim, 'SIGKILL');
  await exited;
  expect(alive()).toEqual(['piped', 'orphan']);
});

describe('a killed boss', () => {
  oneIn(2).each(['block', 'obey'])('leaves only daemons within two seconds, if its job goes on to %s', async (then) => {
    const { alive, options } = project();
    const run = script(`const pool = new Pool({ ...${JSON.stringify(options)}, workerData: { start: ['piped'] } });
      await pool.exec({ start: ['detached'] });
      await pool.exec({ start: ['group', 'unmarked', 'orphan', 'grandchild'], then: '${then}' }, { onProgress: () => setTimeout(console.log, 100, 'started') });`);
    await run.printed('started');
    expect(alive()).toEqual(ALL);
    run.kill('SIGKILL');
    await run.exited;
    await until(() => alive().length === 1 + PIPED.length, 2000).catch(() => undefined);
    expect(alive()).toEqual(['detached', ...PIPED]);
  });
});

slow('a pool within a timed-out job leaves no process', async () => {
  const { alive, options, path } = project();
  const outer = folder({
    'outer.js': `import { Pool } from 'bosswork';
      export default (options, job) => new Pool(options).exec({ start: ['detached', 'orphan'], then: 'block' }, { onProgress: job.progress });`,
  });
  const controller = new AbortController();
  const pool = openPool({ worker: outer('outer.js'), killTimeout: 0, onProgress: () => controller.abort() });
  await caught(pool.exec(options, { signal: controller.signal }));
  expect([readdirSync(path()).includes('orphan'), alive()]).toEqual([true, []]);
});

// Chromium for Linux does not start without /proc.
const describeBrowser = hasProc ? withPrograms('chromium').describe : () => undefined;

describeBrowser('headless Chromium', () => {
  const BROWSER = `import { spawn } from 'node:child_process';
    const flags = ['--headless', '--disable-gpu', '--no-first-run', '--disable-background-networking', '--disable-component-update',
      '--disable-sync', '--disable-quic', '--remote-debugging-pipe', ...(process.getuid() === 0 ? ['--no-sandbox'] : [])];
    export async function setup({ workerData: home }) {
      const options = { detached: true, stdio: ['pipe', 'pipe', 'pipe', 'pipe', 'pipe'], env: { ...process.env, HOME: home, TMPDIR: home } };
      const browser = spawn('chromium', [...flags, '--user-data-dir=' + home, 'about:blank'], options);
      browser.stderr.resume();
      browser.stdio[3].write(JSON.stringify({ id: 1, method: 'Target.createTarget', params: { url: 'about:blank' } }) + '\\0');
      await new Promise((resolve) => browser.stdio[4].once('data', resolve));
      // Stopped, or it would end by itself when its pipe closes.
      process.kill(-browser.pid, 'SIGSTOP');
    }
    export default (_, job) => (job.progress(0), new Promise((resolve) => setTimeout(resolve, 60_000)));`;

  test('ends with the worker whose job times out', async () => {
    const path = folder({ 'w.js': BROWSER });
    const browsers = () => allProcesses().filter(({ text }) => text.includes(path('home')));
    let before = 0;
    const pool = openPool({ worker: path('w.js'), workerData: path('home'), timeout: 200, startTimeout: 100_000 });
    await caught(pool.exec(0, { onProgress: () => (before = browsers().length) }));
    expect([before > 3, browsers()]).toEqual([true, []]);
  });
});

describe.each([...(hasProc ? [['/proc', tableFromProc]] : []), ['ps', tableFromPs]])(
  'the search in %s',
  (source, read) => {
    const withSource = source === 'ps' ? withPrograms('ps') : test;

    async function tree() {
      const run = start(
        'sh',
        ['-c', 'setsid sleep 100 & echo $!; setsid -f sh -c "echo \\$\\$; exec sleep 100"; wait'],
        {
          env: { BOSSWORK_WORKER_IDS: `id${process.pid}x` },
        },
      );
      await run.printed('\n', 2);
      const pids = [run.pid, ...run.stdout.match(/\d+/g).map(Number)];
      cleanups.push(() => pids.forEach((pid) => process.kill(pid, 'SIGKILL')));
      const { startTime } = read().get(run.pid);
      const record = {
        pid: run.pid,
        id: `id${process.pid}x`,
        killDetached: true,
        detached: [],
        lastPid: 0,
        jobStart: 0,
      };
      const find = (more) => new Descendants({ ...record, ...more }).find(read()).map(({ pid }) => pid);
      return { pids, startTime, find };
    }

    withSource('follows parents and the environment', async () => {
      const { pids, startTime, find } = await tree();
      expect(find({ started: [startTime - 1, startTime + 1] }).sort()).toEqual([...pids].sort());
    });

    withSource("finds nothing of a newer process with the worker's pid", async () => {
      const { pids, startTime, find } = await tree();
      const detached = [[pids[1], startTime - 5]];
      expect(find({ started: [startTime - 5, startTime - 5], id: 'another', detached })).toEqual([]);
    });
  },
);
