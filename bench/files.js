// A run in which no file has changed, against make.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { BOSSWORK, here } from './programs.js';

const MAKEFILE = 'all: $(patsubst src/%,out/%,$(wildcard src/*))\nout/%: src/%\n\tfalse\n';
const FLAGS = ['-j', '2', '-q', '--journal', 'journal', '--reads', '{}', '--writes', 'out/{/}'];
const PROGRAMS = {
  bosswork: [...BOSSWORK, 'run', 'jobs.txt', '-w', here('workers/copy.js'), ...FLAGS],
  make: ['make', '-r', '-s'],
};

/** The rounds of one benchmark share their files, since building them takes far longer than a round. */
const folderOf = (runner) => join(tmpdir(), `bosswork-bench-files-${runner}`);

export const removeBuiltFiles = () => rmSync(folderOf(process.pid), { recursive: true, force: true });

function run(cwd, [program, ...args]) {
  const start = performance.now();
  const { status, stdout } = spawnSync(program, args, {
    cwd,
    maxBuffer: Infinity,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  assert.equal(status, 0);
  return { seconds: (performance.now() - start) / 1000, stdout: stdout.toString() };
}

function built(count) {
  const cwd = join(folderOf(process.ppid), String(count));
  if (existsSync(cwd)) return cwd;
  mkdirSync(join(cwd, 'src'), { recursive: true });
  const names = Array.from({ length: count }, (_, n) => `src/${n}.txt`);
  for (const name of names) writeFileSync(join(cwd, name), name.repeat(20));
  writeFileSync(join(cwd, 'jobs.txt'), `${names.join('\n')}\n`);
  writeFileSync(join(cwd, 'Makefile'), MAKEFILE);
  run(cwd, PROGRAMS.bosswork);
  return cwd;
}

function unchanged(pool, { count }) {
  const { seconds, stdout } = run(built(count), PROGRAMS[pool]);
  if (pool === 'bosswork') assert.equal(stdout.match(/"resumed":true/g).length, count);
  return { seconds };
}

export const FILES = { unchanged };
