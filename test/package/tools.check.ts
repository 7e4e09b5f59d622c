// The package under Jest, in bundlers, with OpenTelemetry, and with a native addon.
import { cpSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { cleanups, fixture, linesOf, node, ROOT } from '../support/helpers.ts';
import { queue, withRedis } from '../support/queues.ts';
import { place, projectWith } from './support.ts';

const filesOf = (folder, ...names) =>
  Object.fromEntries(names.map((name) => [name, readFileSync(fixture(`${folder}/${name}`))]));

test('Jest can require it, with real and with fake timers', () => {
  const run = projectWith(['jest@30', 'bullmq@6', 'ioredis'], filesOf('jest', 'pool.spec.cjs', 'worker.cjs'));
  for (const config of [{}, { fakeTimers: { enableGlobally: true } }]) {
    const json = JSON.stringify({ testRegex: 'spec.cjs$', ...config });
    expect(JSON.parse(run('npx', 'jest', '--json', '--config', json))).toMatchObject({
      success: true,
      numPassedTests: 6,
    });
  }
});

test('import and require share their classes', () => {
  const source = `import { createRequire } from 'node:module';
    import * as imported from 'bosswork';
    const required = createRequire(import.meta.url)('bosswork');
    console.log(Object.keys(imported).every((name) => imported[name] === required[name]));`;
  expect(projectWith([], { 'both.mjs': source })('node', 'both.mjs')).toBe('true\n');
});

describe('bundled into an app', () => {
  const FILES = {
    'app.mjs': `import { Pool, readJobs } from 'bosswork';
      const pool = new Pool({ worker: 'worker.mjs', rateLimit: { count: 9, interval: 9 } });
      (async () => { for await (const value of pool.mapValues(readJobs('jobs.yaml'))) console.log(String(value)); })();`,
    'worker.mjs': 'export default (text) => new RegExp(text);',
    'jobs.yaml': '- a\n',
    'vite.config.mjs': "export default { build: { ssr: 'app.mjs', outDir: 'out' }, ssr: { noExternal: true } };",
  };
  const esbuild = (format, file) => [
    'esbuild',
    'app.mjs',
    '--bundle',
    '--platform=node',
    `--format=${format}`,
    `--outfile=${file}`,
  ];
  let run;

  test.each([
    ['esbuild, as ESM', esbuild('esm', 'out/esm.mjs'), 'out/esm.mjs'],
    ['esbuild, as CommonJS', [...esbuild('cjs', 'out/cjs.cjs'), '--minify'], 'out/cjs.cjs'],
    ['Vite', ['vite', 'build'], 'out/app.mjs'],
    [
      'webpack',
      ['webpack', '--mode', 'production', '--target', 'node', '--entry', './app.mjs', '-o', 'out'],
      'out/main.js',
    ],
  ])('by %s, it works beside node_modules, and elsewhere says what to do', (_, command, bundle) => {
    run ??= projectWith(['esbuild', 'vite', 'webpack@5', 'webpack-cli'], FILES);
    run('npx', ...command);
    expect(run('node', bundle)).toBe('/a/\n');
    const elsewhere = place(FILES);
    cpSync(join(run.cwd, 'out'), join(elsewhere.cwd, 'out'), { recursive: true });
    const installed = join(run.cwd, 'node_modules/bosswork');
    renameSync(installed, `${installed}-gone`);
    try {
      expect(() => elsewhere('node', bundle)).toThrow('Mark bosswork external');
    } finally {
      renameSync(`${installed}-gone`, installed);
    }
  });
});

describe('with OpenTelemetry', () => {
  const PACKAGES = ['@opentelemetry/api@1', '@opentelemetry/sdk-trace-node@2', 'bullmq@6', 'ioredis'];
  let run;
  const project = () => (run ??= projectWith(PACKAGES, filesOf('tracing', 'setup.mjs', 'boss.mjs', 'worker.mjs')));
  const EXPECTED = { exec: 'child', untraced: 'root', run: ['child', 'child'], map: ['child'], generator: ['child'] };

  test.each([{}, { concurrency: 4 }, { workers: 0 }])("a job's span is a child of its caller's, with %j", (options) => {
    const output = project()('node', '--import', './setup.mjs', 'boss.mjs', JSON.stringify(options));
    expect(JSON.parse(output)).toEqual(EXPECTED);
  });

  withRedis('it is one through a queue too', async () => {
    const { url } = await queue();
    const cli = join(project().cwd, 'node_modules/bosswork/dist/cli.js');
    const work = node(['--import', './setup.mjs', cli, 'work', '--queue', url, '-w', 'worker.mjs'], { cwd: run.cwd });
    cleanups.push(() => (work.kill('SIGTERM'), work.ended));
    const boss = node(['--import', './setup.mjs', 'boss.mjs', JSON.stringify({ url })], { cwd: run.cwd });
    expect(JSON.parse((await boss.ended).stdout)).toEqual(EXPECTED);
  });

  test('a journal knows a job in another trace, and one in none', () => {
    const args = ['boss.mjs', JSON.stringify({ journal: 'journal' })];
    for (const flags of [['--import', './setup.mjs'], ['--import', './setup.mjs'], []])
      project()('node', ...flags, ...args);
    const done = linesOf(readFileSync(join(run.cwd, 'journal'), 'utf8')).filter((line) => line.includes('"done"'));
    expect(done).toHaveLength(3);
  });
});

test('the example with a native addon runs', () => {
  const run = projectWith(['better-sqlite3@12'], {
    'package.json': '{"private":true,"allowScripts":{"better-sqlite3":true}}',
    'example.mjs': readFileSync(join(ROOT, 'examples/database-per-worker.js')),
  });
  expect(run('node', 'example.mjs', 'squares.db')).toMatch(
    /^1000 rows with the sum 333833500, written over [1-3] connections\n$/,
  );
});
