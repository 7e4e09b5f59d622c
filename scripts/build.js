// Installs what is missing and builds dist/ if it is older than its sources, so that a fresh clone needs no other step.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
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

const filesIn = (folder) => readdirSync(folder, { recursive: true }).map((name) => `${folder}/${name}`);
const inputs = ['src', ...filesIn('src'), ...filesIn('scripts'), 'tsconfig.json', 'package.json'];
if (!existsSync('dist') || inputs.some((path) => changedAt(path) > changedAt(STAMP))) {
  rmSync(STAMP, { force: true });
  rmSync('dist', { recursive: true, force: true });
  // An install from git needs only the declarations. Checking the types would triple the time of this step.
  const flags = process.env.npm_lifecycle_event === 'prepare' ? ['--noCheck'] : [];
  run(process.execPath, 'node_modules/typescript/bin/tsc', ...flags);
  await (await import('./bundle.js')).bundle();
  writeFileSync(STAMP, '');
}
