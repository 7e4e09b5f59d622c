// The command in a real terminal, whose screen tmux reads back.
import { execFileSync, spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { expect } from 'vitest';
import { cleanups, CLI, linesOf, range, readLines, until } from '../support/helpers.ts';
import { project } from '../support/run.ts';
import { withPrograms } from '../support/suites.ts';

const WORKER = `import { appendFileSync, existsSync } from 'node:fs';
  export default async (line, job) => {
    process.stdout.write('hello from ');
    await new Promise((resolve) => setTimeout(resolve, 150));
    console.log('job ' + job.id);
    if (job.id < 3) return;
    job.progress('half\\x1b[2Jway');
    appendFileSync('log', 'waiting\\n');
    for (let i = 0; i < 3000 && !existsSync('gate'); i++) await new Promise((resolve) => setTimeout(resolve, 20));
  };`;

function terminal(columns, { env = '' } = {}) {
  const { path } = project({
    'w.js': WORKER,
    'jobs.txt': range(6)
      .map((i) => `name\x1b[2J${i}\n`)
      .join(''),
  });
  const tmux = (...args) =>
    execFileSync('tmux', ['-u', '-f', '/dev/null', '-S', path('tmux'), ...args], { encoding: 'utf8' });
  const command = `${env} "$0" "$1" run jobs.txt -w w.js -j 2 -o out --log-file events; echo "status $?" | tee status; exec sleep 60`;
  const size = ['-x', String(columns), '-y', '24'];
  tmux('new', '-d', ...size, '-c', path(), 'sh', '-c', `trap : INT HUP; ${command}`, process.execPath, CLI);
  const shell = Number(tmux('display', '-p', '#{pane_pid}'));
  const hangUp = () => spawnSync('tmux', ['-S', path('tmux'), 'kill-server']);
  cleanups.push(() => (process.kill(-shell, 'SIGKILL'), hangUp()));
  const shows = (pattern, ...flags) =>
    until(() => {
      const screen = tmux('capture-pane', '-p', ...flags);
      return pattern.test(screen) && screen;
    });
  return { path, tmux, shows, shell, hangUp };
}

const inTmux = withPrograms('tmux');

inTmux.each([100, 40])('at %i columns the display shows each worker, and leaves nothing behind', async (columns) => {
  const { path, shows } = terminal(columns, { env: 'NO_COLOR=1' });
  const busy = await shows(/2\/6 done {2}0 failed[^]*left\n 1 {2}#[34].*name.*half.*\n 2 {2}#[34].*name.*half/, '-e');
  expect(busy).not.toContain('\x1b');
  writeFileSync(path('gate'), '');
  const lines = linesOf(await shows(/status 0/));
  expect(lines.slice(0, 6).sort()).toEqual(range(6, 1).map((id) => `hello from job ${id}`));
  expect(lines.slice(6)).toEqual([expect.stringMatching(/^6 done in /), 'status 0']);
});

inTmux('Ctrl-C says what a second one will do, and the summary how to resume', async () => {
  const { path, tmux, shows } = terminal(100, { env: 'NO_COLOR=' });
  await until(() => readLines(path('log')).length === 2);
  expect(await shows(/2\/6 done/, '-e')).toContain('\x1b[32m');
  tmux('send-keys', 'C-c');
  await shows(/Finishing 2 running jobs. Ctrl-C again aborts.\n.*stopping/);
  writeFileSync(path('gate'), '');
  expect(await shows(/status 130/)).toMatch(/aborts.\n4 done, 2 not started in .*\nStopped by SIGINT/);
});

inTmux('a terminal that hangs up stops the run as TERM does', async () => {
  const { path, shell, hangUp } = terminal(80);
  await until(() => readLines(path('log')).length === 2);
  hangUp();
  // An interactive shell passes the hang-up on to its jobs.
  process.kill(-shell, 'SIGHUP');
  await until(() => readLines(path('events')).some((line) => line.includes('stopping')));
  writeFileSync(path('gate'), '');
  await until(() => readLines(path('status')).length === 1);
  expect([readLines(path('status')), readLines(path('out')).length]).toEqual([['status 129'], 4]);
});

const LIMITED_SCRIPT = `import { Pool } from 'bosswork';
  const pool = new Pool({ worker: './w.js', progress: true, limits: [{ count: 1, interval: 3_600_000 }] });
  for await (const _ of pool.map([1, 2]));`;

inTmux.each([
  ['a run', [CLI, 'run', '-w', 'w.js', '--limit', '1/hour', ':::', '1', '2']],
  ['a script', ['boss.mjs']],
])('the display of %s says what it waits for', async (_, args) => {
  const { path } = project({ 'w.js': WORKER, 'boss.mjs': LIMITED_SCRIPT });
  const tmux = (...words) =>
    execFileSync('tmux', ['-u', '-f', '/dev/null', '-S', path('tmux'), ...words], { encoding: 'utf8' });
  tmux('new', '-d', '-c', path(), process.execPath, ...args);
  cleanups.push(() => tmux('kill-server'));
  await until(() => /1\/2 done.*\nwaiting for the limit of 1\/hour/.test(tmux('capture-pane', '-p')));
});
