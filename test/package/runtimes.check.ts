// The installed package under other runtimes and under coverage tools.
import { execFile, spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, delimiter, dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { ROOT } from '../support/helpers.ts';
import { env, projectWith } from './support.ts';

const scratch = mkdtempSync(join(tmpdir(), 'bw-runtimes-'));
afterAll(() => rmSync(scratch, { recursive: true, force: true }), 300_000);

/** Returns the folder of its `node`. As in .ci/run, npm serves only where there is no micromamba. */
async function installNode24() {
  if (process.version.startsWith('v24.')) return dirname(process.execPath);
  const prefix = join(scratch, 'node24');
  const install = (program, ...args) => promisify(execFile)(program, args, { env });
  if (!spawnSync('micromamba', ['--version']).error) {
    await install('micromamba', 'create', '-yq', '-p', prefix, '--override-channels', '-c', 'conda-forge', 'nodejs=24');
    return join(prefix, 'bin');
  }
  const name = `node-${process.platform}-${process.arch}`;
  await install('npm', 'install', '--prefix', prefix, '--no-save', '--ignore-scripts', `${name}@24`);
  return join(prefix, 'node_modules', name, 'bin');
}

/** Line 3 of the JavaScript and line 6 of the TypeScript never run. */
const handler = (type) => `export default (n${type}) => {\n  if (n < 0) {\n    return 0;\n  }\n  return n + 1;\n};\n`;

const useBoth = (options) => `for (const worker of ['covered/plain.js', 'covered/typed.js']) {
  const pool = new Pool({ worker, ...${JSON.stringify(options)} });
  await pool.exec(1);
  await pool.close();
}`;
const testOfBoth = (options) => `import { Pool } from 'bosswork';\ntest('jobs', async () => { ${useBoth(options)} });`;

const FILES = {
  'package.json': '{ "type": "module", "allowScripts": { "bun": true, "deno": true, "esbuild": true } }',
  '.env': 'GREETING=hello',
  'jobs.jsonl': '1\n',
  'node.config.json': '{ "nodeOptions": { "max-http-header-size": 9999 } }',
  'app/tsconfig.json': '{ "compilerOptions": { "paths": { "@/*": ["./lib/*"] } } }',
  'app/lib/step.ts': 'export enum Step { One = 1 }',
  'app/worker.ts': `import { maxHeaderSize } from 'node:http';
    import { Step } from '@/step.js';
    export default (n: number): number => n + Step.One;
    export const settings = (): string => [process.env.GREETING, maxHeaderSize].join();`,
  'boss.ts': `import { Pool } from 'bosswork';
    const pool = new Pool<typeof import('./app/worker.js')>({ worker: new URL('./app/worker.js', import.meta.url) });
    console.log(process.version.slice(0, 3), await pool.exec(1));`,
  'elsewhere.ts': `import { Pool } from 'bosswork';
    console.log(await new Pool({ worker: './app/worker.js', cwd: 'app' }).exec(1, { handler: 'settings' }));`,
  'refused.js': `import { Pool, serve } from 'bosswork';
    const options = { worker: 'covered/plain.js' };
    for (const start of [() => new Pool(options), () => serve(options)]) {
      try { start(); } catch (error) { console.log(error.message); }
    }`,
  'inline.js': `import { Pool } from 'bosswork';
    const pool = new Pool({ worker: 'covered/plain.js', workers: 0 });
    console.log(String(await pool.exec(1)));
    try { pool.resize(1); } catch (error) { console.log(error.message); }`,
  'covered/plain.js': handler(''),
  'covered/typed.ts': `interface Job {\n  n: number;\n}\n${handler(": Job['n']")}`,
  'script.js': `import { Pool } from 'bosswork';\n${useBoth({ cwd: 'app' })}`,
  'workers.test.js': testOfBoth({}),
  'inline.test.js': testOfBoth({ workers: 0 }),
  'inline.config.js': "export default { test: { server: { deps: { inline: ['bosswork'] } } } };",
};

let cwd, PATH;

beforeAll(async () => {
  const node24 = installNode24();
  ({ cwd } = projectWith(['bun@1', 'deno@2', 'c8@12', 'vitest@5', '@vitest/coverage-v8@5'], FILES));
  PATH = [await node24, join(cwd, 'node_modules/.bin'), env.PATH].join(delimiter);
}, 600_000);

/** Runs a program of the project. `node` is Node 24. */
function run(program, ...args) {
  const offline = { DENO_NO_UPDATE_CHECK: '1', DENO_DIR: join(scratch, 'deno'), DO_NOT_TRACK: '1' };
  const options = { cwd, env: { ...env, ...offline, PATH, NO_COLOR: '1' }, timeout: 120_000 };
  const { status, stdout, stderr } = spawnSync(program, args, options);
  return { status, stdout: String(stdout), stderr: String(stderr) };
}

describe('Node 24', () => {
  test("runs a boss.ts that names worker.js, with the paths of the worker's tsconfig", () => {
    expect(run('node', 'boss.ts')).toEqual({ status: 0, stdout: 'v24 2\n', stderr: '' });
    expect(JSON.parse(run('bosswork', 'run', 'jobs.jsonl', '-w', 'app/worker.js').stdout).value).toBe(2);
  });

  test('passes its env file and its config file to workers in another folder', () => {
    const { stdout } = run('node', '--env-file=.env', '--experimental-default-config-file', 'elsewhere.ts');
    expect(stdout).toBe('hello,9999\n');
  });
});

describe.each([
  ['Deno', ['deno', 'run', '--no-prompt'], ['deno', 'run', '--allow-all']],
  ['Bun', ['bun'], ['bun']],
])('%s', (name, runtime, withPermissions) => {
  const sentence = `bosswork needs Node\\.js and cannot run on ${name} [\\d.]+, so start this program with \`node\`\\.\n`;

  test('is named by a pool and by a service', () => {
    expect(run(...runtime, 'refused.js').stdout).toMatch(new RegExp(`^(${sentence}){2}$`));
  });

  test('is named by the command', () => {
    expect(run(...runtime, 'node_modules/bosswork/dist/cli.js', 'run', 'jobs.jsonl', '-c', 'echo {}')).toEqual({
      status: 2,
      stdout: '',
      stderr: expect.stringMatching(new RegExp(`^${sentence}$`)),
    });
  });

  test('runs a pool that has no workers', () => {
    expect(run(...withPermissions, 'inline.js').stdout).toMatch(new RegExp(`^2\n${sentence}$`));
  });
});

describe('coverage', () => {
  const C8 = ['c8', '--reporter=json', '--include=covered/**'];
  const VITEST = ['vitest', 'run', '--globals', '--coverage', '--coverage.reporter=json'];
  const VITEST_4 = join(ROOT, 'node_modules/vitest/vitest.mjs');

  /** By file, the first line that has not run. */
  function firstMisses(...command) {
    rmSync(join(cwd, 'coverage'), { recursive: true, force: true });
    const { status, stderr } = run(...command);
    expect(status, stderr).toBe(0);
    const report = JSON.parse(readFileSync(join(cwd, 'coverage/coverage-final.json'), 'utf8'));
    return Object.fromEntries(
      Object.values(report).map(({ path, s: counts, statementMap }) => [
        basename(path),
        statementMap[Object.keys(counts).find((id) => counts[id] === 0)]?.start.line,
      ]),
    );
  }

  test.each([
    ['c8 with a script', [...C8, process.execPath, 'script.js']],
    ['c8 with vitest 4', [...C8, 'node', VITEST_4, 'run', '--globals', 'workers.test']],
    ['vitest with `workers: 0`', [...VITEST, '--coverage.include=covered/**', '-c', 'inline.config.js', 'inline.test']],
  ])('%s counts the lines that jobs ran', (_, command) => {
    expect(firstMisses(...command)).toEqual({ 'plain.js': 3, 'typed.ts': 6 });
  });

  test('vitest 5 with autoAttachSubprocess counts the JavaScript that workers ran', () => {
    const flags = ['--coverage.autoAttachSubprocess', '--coverage.include=covered/*.js'];
    expect(firstMisses(...VITEST, ...flags, 'workers.test')).toEqual({ 'plain.js': 3 });
  });
});
