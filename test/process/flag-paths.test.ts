import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { folder, node, ROOT } from '../support/helpers.ts';
import { oneIn, slow } from '../support/suites.ts';

const mark = (name) => `globalThis.mark = ${JSON.stringify(name)};`;
const loader = (name) => `export const load = (url, context, next) => url.endsWith('/mark.js')
  ? { format: 'module', source: ${JSON.stringify(mark(name))}, shortCircuit: true } : next(url, context);`;

/** Both the boss's folder and the workers' have these, each with its own name inside. */
const filesIn = (name) =>
  Object.entries({
    '.env': `FROM_${name.toUpperCase()}=1`,
    'options.env': 'NODE_OPTIONS="--require ./pre.cjs"',
    'pre.cjs': mark(name),
    'plain/index.js': mark(name),
    'plain/package.json': '{}',
    'pre.mjs': mark(name),
    'a "b".cjs': mark(name),
    'loader.mjs': loader(name),
    'package.json': '{ "type": "module", "imports": { "#pre": "./pre.mjs" } }',
    'node_modules/@a/pre/package.json': JSON.stringify({
      exports: { './register': { custom: './custom.mjs', import: './import.mjs', require: './require.cjs' } },
    }),
    'node_modules/@a/pre/custom.mjs': mark(`${name} custom`),
    'node_modules/@a/pre/import.mjs': mark(`${name} import`),
    'node_modules/@a/pre/require.cjs': mark(`${name} require`),
  });

const BOSS = 'the boss #1%';

/** Starts a boss whose workers are in another folder, and returns what a worker has loaded. */
async function run(flags, { env, options = { cwd: '../work' }, before = '' } = {}) {
  const path = folder({
    ...Object.fromEntries(filesIn('boss').map(([name, text]) => [`${BOSS}/${name}`, text])),
    ...Object.fromEntries(filesIn('work').map(([name, text]) => [`work/${name}`, text])),
    'work/only.cjs': mark('only'),
    'work/only.env': 'FROM_ONLY=1',
    'empty/file': '',
    [`${BOSS}/sub/file`]: '',
    'mark.js': '',
    'w.js': `import './mark.js';
      export default () => [globalThis.mark, ...Object.keys(process.env).filter((name) => /^FROM_/.test(name))];`,
    'boss.js': `import { Pool } from 'bosswork'; ${before}
      const pool = new Pool({ worker: new URL('w.js', import.meta.url), ...${JSON.stringify(options)} });
      console.log((await pool.exec(1)).filter(Boolean).join());`,
  });
  const { code, stdout, stderr } = await node([...flags, path('boss.js')], { cwd: path(BOSS), env }).ended;
  expect(code, stderr).toBe(0);
  return { loaded: stdout.trim(), path };
}

oneIn(6).each([
  ['--env-file=.env', 'FROM_BOSS'],
  ['--env-file .env', 'FROM_BOSS'],
  ['--env-file=options.env', 'boss'],
  ['-r ./pre.cjs', 'boss'],
  ['--require=./plain', 'boss'],
  ['--require @a/pre/register', 'boss require'],
  ['--require fs --import node:fs --import os', ''],
  ['--import ./pre.mjs', 'boss'],
  ['--import=./pre.mjs?query', 'boss'],
  ['--import @a/pre/register', 'boss import'],
  ['-C custom --import=@a/pre/register', 'boss custom'],
  ['--import #pre', 'boss'],
  ['--import data:text/javascript,globalThis.mark="data"', 'data'],
  ['--loader ./loader.mjs', 'boss'],
  ['--experimental_loader=./loader.mjs', 'boss'],
])('with `cwd`, %s means what it meant to the boss', async (flags, loaded) => {
  expect(await run(flags.split(' '))).toMatchObject({ loaded });
});

oneIn(4).each([
  ['--require ./pre.cjs', 'boss'],
  ['--no-warnings  --import=./pre.mjs', 'boss'],
  ['-r "./a \\"b\\".cjs"', 'boss'],
  ['--conditions=custom --import @a/pre/register', 'boss custom'],
])('with `cwd`, so does NODE_OPTIONS=%s', async (NODE_OPTIONS, loaded) => {
  expect(await run([], { env: { NODE_OPTIONS } })).toMatchObject({ loaded });
});

oneIn(2).each([
  ['that has no such package', '../empty'],
  ['that has the same one', 'sub'],
])('a package is found from a folder %s', async (_, cwd) => {
  expect(await run(['--import', '@a/pre/register'], { options: { cwd } })).toMatchObject({ loaded: 'boss import' });
});

slow("--env-file-if-exists does not read a file that only the workers' folder has", async () => {
  expect(await run(['--env-file-if-exists=only.env'])).toMatchObject({ loaded: '' });
});

slow('process.chdir() before the pool is created changes no meaning', async () => {
  expect(await run(['-r', './pre.cjs'], { options: {}, before: 'process.chdir("../work");' })).toMatchObject({
    loaded: 'boss',
  });
});

oneIn(3).each([
  ['`execArgv`', { options: { cwd: '../work', execArgv: ['-r', './pre.cjs'] } }, 'work'],
  ['`env`', { options: { cwd: '../work', env: { NODE_OPTIONS: '-r ./pre.cjs' } } }, 'work'],
  ['a variable that the boss sets for them', { before: 'process.env.NODE_OPTIONS = "-r ./only.cjs";' }, 'only'],
])("a path in %s starts at the workers' folder", async (_, settings, loaded) => {
  expect(await run([], settings)).toMatchObject({ loaded });
});

slow("the workers' profiles go where the boss's does", async () => {
  const { path } = await run(['--cpu-prof', '--cpu-prof-dir=profiles']);
  expect(readdirSync(path(`${BOSS}/profiles`))).toHaveLength(2);
});

test("under Node's permission model, workers may read what the boss may", async () => {
  const model = process.allowedNodeEnvironmentFlags.has('--permission') ? '--permission' : '--experimental-permission';
  const readable = ['..', ROOT, '/proc', '/sys', '/bin/sh'].map((path) => `--allow-fs-read=${path}`);
  const options = { cwd: 'sub' };
  const flags = [model, '--allow-child-process', ...readable, '-r', './pre.cjs'];
  expect(await run(flags, { options, env: { NODE_PATH: '../../hidden' } })).toMatchObject({ loaded: 'boss' });
});
