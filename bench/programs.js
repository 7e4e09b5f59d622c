// Contenders that are whole programs. The clock runs from their start to their end.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdtempSync, openSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const here = (name) => fileURLToPath(new URL(name, import.meta.url));
export const BOSSWORK = [process.execPath, here('../dist/cli.js')];

export function scratch() {
  const folder = mkdtempSync(join(tmpdir(), 'bosswork-bench-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return String(port);
}

/** Runs a program on a file of `count` lines, and checks that it gives the number after each line's. */
function race(count, lineOf, numberOf, [program, ...args], { warmUp } = {}) {
  const cwd = scratch();
  writeFileSync(join(cwd, 'jobs'), Array.from({ length: count }, (_, n) => `${lineOf(n)}\n`).join(''));
  let seconds;
  for (let runs = warmUp ? 2 : 1; runs > 0; runs--) {
    const stdio = [openSync(join(cwd, 'jobs'), 'r'), openSync(join(cwd, 'out'), 'w'), 'inherit'];
    const start = performance.now();
    const { status, error } = spawnSync(program, args, {
      cwd,
      stdio,
      env: { ...process.env, PARALLEL_SHELL: '/bin/sh' },
    });
    seconds = (performance.now() - start) / 1000;
    assert.ifError(error);
    assert.equal(status, 0);
    stdio.slice(0, 2).forEach((descriptor) => closeSync(descriptor));
  }
  const numbers = Float64Array.from(readFileSync(join(cwd, 'out'), 'utf8').trimEnd().split('\n'), numberOf).sort();
  assert.ok(numbers.length === count && numbers.every((number, n) => number === n + 1));
  return { rate: count / seconds, seconds };
}

const jobFile = (flags, options) => () =>
  race(
    1_000_000,
    (n) => `{"n":${n}}`,
    (line) => JSON.parse(line).value,
    [...BOSSWORK, 'run', 'jobs', '--format', 'jsonl', '-w', here('workers/work.js'), '-j', '2', '-q', ...flags],
    options,
  );

const commands = (echo) => (pool) => {
  const programs = {
    bosswork: [...BOSSWORK, 'run', '-j', '2', '-q', '-c', `${echo} {}`],
    'GNU parallel': ['parallel', '--will-cite', '-j2', `${echo} {}`],
    xargs: ['xargs', '-P2', '-n1', 'sh', '-c', `${echo} "$1"`, 'sh'],
  };
  return race(2000, (n) => n + 1, Number, programs[pool]);
};

export const PROGRAMS = {
  cli: jobFile([]),
  cliJournal: jobFile(['--journal', 'journal']),
  cliResume: jobFile(['--journal', 'journal'], { warmUp: true }),
  builtins: commands('echo'),
  commands: commands('/bin/echo'),
};
