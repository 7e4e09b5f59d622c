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

/** Ten million results are too long for one string. */
function* linesOf(bytes) {
  for (let start = 0, end; (end = bytes.indexOf(10, start)) >= 0; start = end + 1) {
    yield bytes.toString('utf8', start, end);
  }
}

/** Runs a program on a file of `count` lines, and checks that it gives the number after each line's, if it prints. */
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
  if (numberOf) {
    const numbers = Float64Array.from(linesOf(readFileSync(join(cwd, 'out'))), numberOf).sort();
    assert.ok(numbers.length === count && numbers.every((number, n) => number === n + 1));
  }
  return { rate: count / seconds, seconds };
}

const jobFile =
  (flags, options) =>
  (_pool, { count = 1_000_000 } = {}) =>
    race(
      count,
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

function words(pool) {
  const programs = {
    bosswork: [...BOSSWORK, 'run', '-j', '2', '-q', '--', '/bin/true', '{}'],
    xargs: ['xargs', '-P2', '-n1', '/bin/true'],
  };
  return race(4000, (n) => n + 1, undefined, programs[pool]);
}

const REPORT_MEMORY = `data:text/javascript,process.on('exit', () => console.error(process.resourceUsage().maxRSS / 1024))`;

/** Counts the lines of 1 GB that come through a pipe. */
function blocks(pool) {
  const [node, cli] = BOSSWORK;
  const programs = {
    bosswork: [node, '--import', REPORT_MEMORY, cli, 'run', '-j', '2', '-q', '--block', '1M', '-c', 'wc -l'],
    'GNU parallel': ['parallel', '--will-cite', '-j2', '--pipe', '--block', '1M', 'wc -l'],
  };
  const [file, lines] = [join(scratch(), 'lines'), 20_000_000];
  writeFileSync(file, Buffer.alloc(lines * 50, `${'x'.repeat(49)}\n`));
  const start = performance.now();
  const { status, stdout, stderr } = spawnSync('sh', ['-c', 'cat "$0" | "$@"', file, ...programs[pool]], {
    encoding: 'utf8',
    env: { ...process.env, PARALLEL_SHELL: '/bin/sh' },
  });
  const seconds = (performance.now() - start) / 1000;
  assert.equal(status, 0);
  assert.equal(
    stdout.split('\n').reduce((sum, count) => sum + Number(count), 0),
    lines,
  );
  return { rate: 1000 / seconds, seconds, memory: Number(stderr) };
}

/** Times a command on the journal of a finished run of tiny jobs. */
const journalCommand =
  (command) =>
  (_pool, { count = 1_000_000 } = {}) => {
    const cwd = scratch();
    const [node, cli] = BOSSWORK;
    const jobs = `seq ${count} | sed 's/.*/{"n":&}/' | "$@" >/dev/null`;
    const flags = ['--format', 'jsonl', '-w', here('workers/work.js'), '-j', '2', '-q', '--journal', 'journal'];
    assert.equal(spawnSync('sh', ['-c', jobs, 'sh', ...BOSSWORK, 'run', ...flags], { cwd }).status, 0);
    const args = [node, '--import', REPORT_MEMORY, cli, command, 'journal', '--json'];
    const start = performance.now();
    const { stdout, stderr } = spawnSync('sh', ['-c', '"$@" | tail -n 1', 'sh', ...args], { cwd, encoding: 'utf8' });
    const seconds = (performance.now() - start) / 1000;
    assert.equal(JSON.parse(stdout)[command === 'status' ? 'done' : 'id'], count);
    return { seconds, memory: Number(stderr) };
  };

export const PROGRAMS = {
  status: journalCommand('status'),
  results: journalCommand('results'),
  cli: jobFile([]),
  cliJournal: jobFile(['--journal', 'journal']),
  cliResume: jobFile(['--journal', 'journal'], { warmUp: true }),
  builtins: commands('echo'),
  commands: commands('/bin/echo'),
  words,
  blocks,
};
