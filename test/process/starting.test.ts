import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { WorkerStartError } from 'bosswork';
import { describe, expect, test } from 'vitest';
import { usableCpus } from '../../src/os/cpus.ts';
import {
  caught,
  collect,
  count,
  fixture,
  folder,
  node,
  openPool,
  range,
  readLines,
  ROOT,
  runAll,
  script,
  start,
  statuses,
} from '../support/helpers.ts';
import { oneIn, slow } from '../support/suites.ts';

const COUNT_LOAD = `import { appendFileSync } from 'node:fs'; appendFileSync(new URL('loads', import.meta.url), 'load\\n');`;

describe('a module that cannot start', () => {
  oneIn(5).each([
    ['w', { 'w.cjs': '' }, /Did you mean .*w\.cjs\?/],
    ['w', { 'w/index.js': '' }, /Did you mean .*index\.js\?/],
    ['w', { 'w/other.js': '' }, /It is a folder/],
    ['w.mjs', { 'w.mjs': 'import "./lib";', 'lib/index.js': '' }, /Directory import/],
    ['w.mjs', { 'w.mjs': 'export default Promise.resolve(() => 1);' }, /exports a promise/],
    ['w.cjs', { 'w.cjs': 'module.exports = new (class { run() {} })();' }, /exports an instance of a class/],
  ])('because %s with %j is written for another pool says what to change', async (name, files, advice) => {
    expect((await caught(openPool({ worker: folder(files)(name), workers: 1 }).exec(1))).message).toMatch(advice);
  });

  oneIn(6).each([
    ['is missing', undefined, /Cannot find module/],
    ['has a syntax error', 'export default (', /Unexpected end of input/],
    ['imports a missing file', 'import "./absent.js"; export default () => 1', /absent\.js/],
    ['exports no handler', 'export const n = 1; export function setup() {}', /exports no handler/],
    [
      'rejects in setup',
      'export default () => 1; export async function setup() { throw new Error("no database"); }',
      /no database/,
    ],
    ['exits', 'process.exit(3)', /exited with code 3/],
    [
      'never finishes loading',
      'await new Promise(() => {})',
      /Loading the module did not end within the `startTimeout` of 1.5 s/,
    ],
    [
      'spins in setup',
      'export default () => 1; export function setup() { for (const t = Date.now(); Date.now() - t < 30000; ); }',
      /did not end within the `startTimeout`/,
    ],
  ])('because it %s gives one WorkerStartError', async (_, source, message) => {
    const worker = folder(source && { 'w.js': source })('w.js');
    const failed = [];
    const pool = openPool({
      worker,
      startTimeout: /startTimeout/.test(message.source) ? 1500 : undefined,
      onResult: ({ status }) => status === 'failed' && failed.push(1),
    });
    const error = await caught(runAll(pool, range(1000)));
    expect(error).toBeInstanceOf(WorkerStartError);
    expect(error.code).toBe('ERR_WORKER_START');
    expect(error.message).toContain(worker);
    expect(error.cause.message).toMatch(message);
    expect(failed).toEqual([]);
    expect(pool.stats().workersStarted).toBeLessThanOrEqual(6);
  });

  slow('rejects run(), map(), exec() and ready() alike, and the pool recovers once it is fixed', async () => {
    const path = folder({
      'w.js': `import { existsSync } from 'node:fs'; if (!existsSync(new URL('mended', import.meta.url))) throw new Error('broken'); export default () => 'ok';`,
    });
    const pool = openPool({ worker: path('w.js') });
    const errors = await Promise.all(
      [runAll(pool, [1]), collect(pool.map([1])), pool.exec(1), pool.ready()].map(caught),
    );
    expect(errors.map(({ code }) => code)).toEqual(range(4).map(() => 'ERR_WORKER_START'));
    execFileSync('touch', [path('mended')]);
    expect(await pool.exec(1)).toBe('ok');
  });

  slow('names the line of a syntax error', async () => {
    const worker = folder({ 'w.js': '// one\nexport default () => {;;) };' })('w.js');
    expect((await caught(openPool({ worker }).exec(1))).message).toContain('w.js:2');
  });

  slow('names a `cwd` that does not exist', async () => {
    expect((await caught(openPool({ cwd: '/no/such/folder' }).exec(1))).message).toContain('/no/such/folder');
  });

  slow('because it dies just after each start is not started for ever', async () => {
    const path = folder({
      'w.js': `${COUNT_LOAD} export default () => 1; export function setup() { setTimeout(() => process.exit(1), 30); }`,
    });
    const { code } = await script(`const pool = new Pool({ worker: ${JSON.stringify(path('w.js'))}, workers: 1 });
      await pool.ready(); await new Promise((resolve) => setTimeout(resolve, 4000));`).ended;
    expect(code).toBe(0);
    expect(readLines(path('loads')).length).toBeLessThanOrEqual(4);
  });

  slow('because it opens a pool on itself gives one error that names isWorker', async () => {
    const path = folder({
      'w.js': `${COUNT_LOAD} import { Pool } from 'bosswork'; export default () => 1; await new Pool({ worker: import.meta.url }).exec(1);`,
    });
    const { code, stderr } = await node([path('w.js')]).ended;
    expect(code).toBe(1);
    expect(stderr).toContain('if (!isWorker)');
    expect(readLines(path('loads'))).toHaveLength(5);
  });
});

test('a module that fails only on its first load costs no job', async () => {
  const path = folder({
    'w.js': `import { mkdirSync } from 'node:fs'; if (mkdirSync(new URL('seen', import.meta.url), { recursive: true })) throw new Error('first'); export default (n) => n;`,
  });
  expect(count(statuses(await runAll(openPool({ worker: path('w.js'), workers: 1 }), range(1000))), 'done')).toBe(1000);
});

describe.each([
  [
    'w.mjs',
    'export default (n) => {\n  if (!n) throw new Error("x");\n  return n + 1;\n};\nexport const named = () => "named";',
  ],
  [
    'w.cjs',
    'module.exports = (n) => {\n  if (!n) throw new Error("x");\n  return n + 1;\n};\nObject.assign(module.exports, { named: () => "named" });',
  ],
  [
    'compiled.cjs',
    'Object.defineProperty(exports, "__esModule", { value: true }); exports.default = (n) => {\n  if (!n) throw new Error("x");\n  return n + 1;\n};\nexports.named = () => "named";',
  ],
  [
    'w.ts',
    'import { Step } from "./step.ts"; export default (n: number): number => {\n  if (!n) throw new Error("x");\n  return n + Step.One;\n};\nexport const named = (): string => "named";',
  ],
  [
    'commonjs/w.ts',
    'import { Step } from "../step"; export default (n: number): number => {\n  if (!n) throw new Error("x");\n  return n + Step.One;\n};\nexport const named = (): string => "named";',
  ],
])('%s, in a folder with a space and a #', (name, source) => {
  oneIn(4).each([
    ['path', (path) => path],
    ['URL', (path) => pathToFileURL(path)],
    ['URL string', (path) => pathToFileURL(path).href],
  ])('loads by %s, and its stack points at the source', async (_, form) => {
    const path = folder({
      [`a b#c/${name}`]: source,
      'a b#c/step.ts': 'export enum Step { One = 1 }',
      'a b#c/commonjs/package.json': '{}',
    });
    const pool = openPool({ worker: form(path(`a b#c/${name}`)), workers: 1 });
    expect(await pool.exec(1)).toBe(2);
    expect(await pool.exec(1, { handler: 'named' })).toBe('named');
    expect((await caught(pool.exec(0))).stack).toContain(`${name}:2:`);
  });
});

describe('one file as boss and worker', () => {
  const body = (workers) =>
    `if (!isWorker) (async () => console.log(await new Pool({ worker: WORKER, workers: ${workers} }).exec(1)))();`;
  test.each([
    [
      'one.js',
      `import { Pool, isWorker } from 'bosswork'; export default (n) => [n, isWorker]; const WORKER = import.meta.url; ${body(1)}`,
    ],
    [
      'one.cjs',
      `const { Pool, isWorker } = require('bosswork'); module.exports = (n) => [n, isWorker]; const WORKER = __filename; ${body(1)}`,
    ],
    [
      'inline.js',
      `import { Pool, isWorker } from 'bosswork'; export default (n) => [n, true]; if (!isWorker) console.log(await new Pool({ worker: import.meta.url, workers: 0 }).exec(1));`,
    ],
  ])('%s', async (name, source) => {
    expect(await node([folder({ [name]: source })(name)]).ended).toMatchObject({
      code: 0,
      stdout: '[ 1, true ]\n',
      stderr: '',
    });
  });

  slow("a job's own children are not workers", async () => {
    const source = `return process.getBuiltinModule('child_process').execFileSync(process.execPath, ['-p', 'require("bosswork").isWorker'], { encoding: 'utf8' })`;
    expect(await openPool({ cwd: folder()() }).exec(source, { handler: 'evaluate' })).toBe('false\n');
  });
});

describe('the way that the boss was started does not reach the workers', () => {
  const boss = `import { Pool } from 'bosswork';
    const pool = new Pool({ worker: ${JSON.stringify(fixture('acts.js'))}, workers: 1 });
    console.log('got', JSON.stringify(await pool.exec('return process.execArgv.filter((arg) => /inspect|eval|watch|test|input|^-e/.test(arg) && !/tsx/.test(arg))', { handler: 'evaluate' })));`;

  test.each([
    ['--inspect', ['--inspect=127.0.0.1:0', 'boss.js']],
    ['-e', ['--input-type', 'module', '-e', boss]],
    ['--eval=', ['--input-type=module', `--eval=${boss}`]],
    ['--watch', ['--watch', 'boss.js']],
    ['--test', ['--test', 'boss.js']],
    ['tsx', [join(ROOT, 'node_modules/tsx/dist/cli.mjs'), 'boss.js']],
  ])('%s', async (name, args) => {
    const run = node(args, { cwd: folder({ 'boss.js': boss })() });
    await run.printed(name === '--watch' ? 'Completed running' : 'got');
    if (name === '--watch') run.kill('SIGTERM');
    const { stdout, stderr } = await run.ended;
    expect(stdout.match(/got .*/g)).toEqual(['got []']);
    expect(stderr.split('Debugger listening').length).toBe(name === '--inspect' ? 2 : 1);
  });

  slow('a loader is kept', async () => {
    const hook = folder({ 'hook.cjs': 'globalThis.hooked = true' })('hook.cjs');
    const source = `console.log(await new Pool({ worker: acts }).exec('return globalThis.hooked', { handler: 'evaluate' }))`;
    expect((await script(source, { flags: ['-r', hook] }).ended).stdout).toBe('true\n');
  });

  oneIn(2).each([
    [
      'a cluster child',
      `import cluster from 'node:cluster'; if (cluster.isPrimary) cluster.fork(); else { await work(); cluster.worker.disconnect(); }`,
    ],
    [
      'a thread',
      `import { isMainThread, Worker } from 'node:worker_threads'; if (isMainThread) new Worker(new URL(import.meta.url)); else await work();`,
    ],
  ])('the boss may be %s', async (_, source) => {
    const work = `async function work() { const pool = new Pool({ worker: acts }); pool.addJob({ value: 'ok' }); console.log((await pool.run())[0].value); }`;
    expect(await script(`${source}\n${work}`).ended).toMatchObject({ code: 0, stdout: 'ok\n', stderr: '' });
  });

  test.each(['esm', 'cjs'])(
    'a boss bundled as %s, with no bosswork installed, is told to mark it external',
    async (format) => {
      const path = folder({ 'boss.js': `import { Pool } from 'bosswork'; new Pool({ worker: 'w.js' });` });
      const out = path(`out/boss.${format === 'esm' ? 'mjs' : 'cjs'}`);
      execFileSync(join(ROOT, 'node_modules/.bin/esbuild'), [
        path('boss.js'),
        '--bundle',
        '--platform=node',
        `--format=${format}`,
        `--outfile=${out}`,
        '--log-level=error',
      ]);
      rmSync(path('node_modules/bosswork'));
      expect((await node([out]).ended).stderr).toContain('Mark bosswork external');
    },
  );
});

describe('under a low limit of open files', () => {
  const limited = (source, limit = 40) => {
    const path = folder({
      'boss.js': `import { Pool } from 'bosswork'; import { closeSync, openSync } from 'node:fs'; const pool = new Pool({ worker: ${JSON.stringify(fixture('acts.js'))}, workers: 50 }); ${source}`,
    });
    return start('sh', ['-c', `ulimit -n ${limit} && exec "$0" "$1"`, process.execPath, path('boss.js')]).ended;
  };

  test('fifty workers go on as fewer, keyed jobs included', async () => {
    const { stdout, code } =
      await limited(`for (let n = 0; n < 200; n++) pool.addJob({ sleep: 10 }, n % 2 ? { key: n } : {});
      const results = await pool.run();
      console.log(results.filter((r) => r.status === 'done').length, new Set(results.map((r) => r.pid)).size < 20);`);
    expect([code, stdout]).toEqual([0, '200 true\n']);
  });

  slow('so they do if the script takes the descriptors after the pool has counted them', async () => {
    const source = `await pool.exec({});
      const taken = []; try { for (;;) taken.push(openSync('/dev/null')); } catch {}
      for (const descriptor of taken.slice(0, 14)) closeSync(descriptor);
      for (let n = 0; n < 200; n++) pool.addJob({ sleep: 10 }, n % 2 ? { key: n } : {});
      const results = await pool.run();
      console.log(results.filter((r) => r.status === 'done').length, new Set(results.map((r) => r.pid)).size < 20);`;
    const { stdout, code } = await limited(source, 256);
    expect([code, stdout]).toEqual([0, '200 true\n']);
  });

  slow('a pool that gets none rejects clearly', async () => {
    const { stdout } =
      await limited(`const { log } = console; log('start'); try { for (;;) openSync('/dev/null'); } catch {}
      await pool.exec({}).catch((error) => log(error.code, error.cause.code));`);
    expect(stdout).toBe('start\nERR_WORKER_START EMFILE\n');
  });
});

test.each([
  [{ 'sys/fs/cgroup/a/b/cpu.max': '25000 100000\n' }, 1],
  [{ 'sys/fs/cgroup/a/b/cpu.max': '150000 100000\n' }, 2],
  [{ 'sys/fs/cgroup/a/b/cpu.max': 'max 100000\n' }, 8],
  [{ 'sys/fs/cgroup/a/b/cpu.max': 'max 100000\n', 'sys/fs/cgroup/cpu.max': '300000 100000\n' }, 3],
  [
    {
      'proc/self/cgroup': '4:cpu,cpuacct:/docker/x\n',
      'sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us': '400000\n',
      'sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us': '100000\n',
    },
    4,
  ],
  [
    {
      'proc/self/cgroup': '4:cpu:/\n',
      'sys/fs/cgroup/cpu/cpu.cfs_quota_us': '-1\n',
      'sys/fs/cgroup/cpu/cpu.cfs_period_us': '100000\n',
    },
    8,
  ],
  [{ 'proc/self/cgroup': '' }, 8],
])('the default size follows the CPU quota %j', (files, expected) => {
  expect(usableCpus(folder({ 'proc/self/cgroup': '0::/a/b\n', ...files })(), 8)).toBe(expected);
});
