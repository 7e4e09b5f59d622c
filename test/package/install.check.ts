// The package, installed in empty folders in each of the ways that people do. The git URL gives the last commit.
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { linesOf, readLines, ROOT, until } from '../support/helpers.ts';
import { isAlive } from '../support/processes.ts';
import { KILLS_BOSS, place, tarball } from './support.ts';

const FILES = {
  'jobs.csv': 'n\n20\n',
  'worker.ts': 'enum Step { One = 1 }\nexport default (row: { n: string }): number => Number(row.n) + Step.One;',
  'esm.mjs': "import { Pool } from 'bosswork';\nconsole.log(await new Pool({ worker: 'worker.ts' }).exec({ n: 1 }));",
  'trace.mjs':
    "import { Pool } from 'bosswork';\ntry { new Pool({ worker: 'worker.ts', workers: -1 }); } catch (error) { console.log(error.stack); }",
  'cjs.cjs': "new (require('bosswork').Pool)({ worker: 'worker.ts' }).exec({ n: 2 }).then(console.log);",
};

const tool = (name) => join(ROOT, 'node_modules/.bin', name);
const valueOf = (output) => JSON.parse(output).value;

test.each([
  ['npm, from the tarball', (run) => run('npm', 'install', tarball())],
  ['npm, from the git URL', (run) => run('npm', 'install', `git+${pathToFileURL(ROOT).href.replace(/\/$/, '')}`)],
  ['pnpm', (run) => run('npx', '--yes', 'pnpm@10', 'add', tarball())],
])('after an install by %s, import, require and the command work', (_, install) => {
  const run = place(FILES);
  install(run);
  expect([run('node', 'esm.mjs'), run('node', 'cjs.cjs')]).toEqual(['2\n', '3\n']);
  expect(valueOf(run('npx', 'bosswork', 'run', 'jobs.csv', '-w', 'worker.ts'))).toBe(21);
  expect(() => run('npx', 'bosswork', 'run', 'jobs.csv', '--queue', 'redis://127.0.0.1:1')).toThrow(
    'npm install bullmq@6 ioredis',
  );
});

test("under Yarn's Plug'n'Play, jobs run, and a killed boss leaves no process", async () => {
  const run = place({ ...FILES, 'yarn.lock': '', 'kills-boss.mjs': KILLS_BOSS });
  const registry = run('npm', 'config', 'get', 'registry').trim();
  const settings = { npmRegistryServer: registry, globalFolder: 'cache', enableTelemetry: false };
  const unsafeHttpWhitelist = [new URL(registry).hostname];
  writeFileSync(join(run.cwd, '.yarnrc.yml'), JSON.stringify({ ...settings, unsafeHttpWhitelist }));
  const tools = place();
  tools('npm', 'install', '@yarnpkg/cli-dist@4');
  const yarn = (...args) => run(join(tools.cwd, 'node_modules/.bin/yarn'), ...args);
  yarn('add', `bosswork@file:${tarball()}`);
  expect(existsSync(join(run.cwd, '.pnp.cjs'))).toBe(true);
  expect([yarn('node', 'esm.mjs'), yarn('node', 'cjs.cjs')]).toEqual(['2\n', '3\n']);
  expect(() => yarn('bosswork', 'run', 'jobs.csv', '-w', 'kills-boss.mjs')).toThrow();
  const pids = readLines(join(run.cwd, 'pids')).map(Number);
  expect(pids).toHaveLength(2);
  await until(() => !pids.some(isAlive), 20_000);
});

test('with --enable-source-maps, a stack trace names the source files', () => {
  const run = place(FILES);
  run('npm', 'install', tarball());
  const stack = run('node', '--enable-source-maps', 'trace.mjs');
  const files = stack.match(/\/[^\s():]*\/node_modules\/bosswork\/[^:]+/g);
  expect(files).toContainEqual(expect.stringMatching(/\/bosswork\/src\/pool\/pool\.ts$/));
  expect(files.filter((file) => !file.includes('/bosswork/src/'))).toEqual([]);
});

test('after a global install, the command works', () => {
  const run = place(FILES);
  run('npm', 'install', '--global', '--prefix', join(run.cwd, 'global'), tarball());
  expect(valueOf(run(join(run.cwd, 'global/bin/bosswork'), 'run', 'jobs.csv', '-w', 'worker.ts'))).toBe(21);
});

test('the types compile for ESM and CommonJS users who have no BullMQ', () => {
  const run = place(FILES);
  run('npm', 'install', tarball(), '@types/node@20');
  const source = `import { Pool, serve } from 'bosswork';
    export const value: Promise<number> = new Pool<{ default: (n: string) => number }>({ worker: 'w' }).exec('1');
    export const killed = async (): Promise<number> => (await (await serve({ worker: 'w' })).stop()).killed;`;
  for (const name of ['a.mts', 'b.cts']) writeFileSync(join(run.cwd, name), source);
  expect(run(tool('tsc'), '--noEmit', '--strict', '--module', 'node16', '--types', 'node', 'a.mts', 'b.cts')).toBe('');
});

test('publint and attw find nothing, and the package holds only what users need', () => {
  const run = place(FILES);
  expect(run(tool('publint'), 'run', '--strict', tarball())).toContain('All good');
  expect(run(tool('attw'), tarball())).toContain('No problems found');
  const others = linesOf(run('tar', '-tzf', tarball())).filter(
    (name) =>
      !/^package\/(dist\/.*\.(c?js|c?js\.map|d\.ts|json)|src\/.*\.ts|examples\/.*\.js|docs\/.*\.(md|svg|png))$/.test(
        name,
      ),
  );
  expect(others.sort()).toEqual(['package/LICENSE', 'package/README.md', 'package/package.json']);
});
