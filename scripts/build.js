// Installs what is missing and builds dist/ if it is older than its sources, so that a fresh clone needs no other step.
import { spawnSync } from 'node:child_process';
import { chmodSync, existsSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const STAMP = 'dist/.built';
const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

// Tools print to stderr, because `npm pack` prints the name of the tarball on stdout.
function run(command, ...args) {
  const { status, error } = spawnSync(command, args, { stdio: ['ignore', 2, 2] });
  if (error) throw error;
  if (status !== 0) process.exit(status ?? 1);
}

if (!existsSync('node_modules/typescript')) {
  // The last two flags undo what an outer `npm install -g` or `npm pack --dry-run` passes down.
  run('npm', 'ci', '--ignore-scripts', '--include=dev', '--no-global', '--no-dry-run');
}

// Only a test needs this addon, and it may take minutes to compile.
if (
  process.argv.includes('--for-tests') &&
  !existsSync('node_modules/better-sqlite3/build/Release/better_sqlite3.node')
) {
  run('npm', 'rebuild', 'better-sqlite3');
}

/** Importing one of Node's modules runs all of its lazy getters, and so loads much that is never used. */
const lazyBuiltins = {
  name: 'lazy-builtins',
  setup(build) {
    build.onResolve({ filter: /^node:/ }, ({ path }) => ({ path, namespace: 'builtin' }));
    build.onLoad({ filter: /./, namespace: 'builtin' }, ({ path }) => ({
      contents: `module.exports = process.getBuiltinModule('${path}');`,
    }));
  },
};

/** Each entry point becomes one file. Node loads modules one by one, which would add half to a worker's start. */
async function bundle() {
  const { build } = await import('esbuild');
  const common = { bundle: true, platform: 'node', target: 'node20', packages: 'external', logLevel: 'warning' };
  await build({
    ...common,
    format: 'esm',
    plugins: [lazyBuiltins],
    outdir: 'dist',
    entryPoints: { index: 'src/index.ts', cli: 'src/cli/main.ts', 'bosswork-worker': 'src/worker/main.ts' },
  });
}

const sources = readdirSync('src', { recursive: true }).map((name) => `src/${name}`);
const inputs = ['src', ...sources, 'tsconfig.json', 'package.json', 'scripts/build.js'];
if (!existsSync('dist') || inputs.some((path) => changedAt(path) > changedAt(STAMP))) {
  rmSync(STAMP, { force: true });
  rmSync('dist', { recursive: true, force: true });
  run(process.execPath, 'node_modules/typescript/bin/tsc');
  await bundle();
  chmodSync('dist/cli.js', 0o755);
  writeFileSync(STAMP, '');
}
