import { expect, test } from 'vitest';
import { Descendants } from '../../src/os/posix/descendants.ts';
import { CLI, folder, range, readLines, start, until } from '../support/helpers.ts';
import { isAlive } from '../support/processes.ts';
import { slow } from '../support/suites.ts';

test('searches for many workers pass over the process table once, and read each environment once', () => {
  const FIRST = 5_000_000;
  let [passes, environments] = [0, 0];
  const entry = (pid, parent, session, id) => [
    pid,
    { pid, parent, session, startTime: 10, environment: () => (environments++, `BOSSWORK_WORKER_IDS=${id}\0`) },
  ];
  const workers = range(200).map((i) => ({ pid: FIRST + 3 * i, id: `id${i}x` }));
  const table = new Map(
    workers.flatMap(({ pid, id }) => [
      entry(pid, 1, pid, id),
      entry(pid + 1, pid, pid + 1, id),
      entry(pid + 2, 1, pid + 2, id),
    ]),
  );
  table.values = () => (passes++, Map.prototype.values.call(table));
  for (const { pid, id } of workers) {
    const record = { pid, id, started: [10, 10], killDetached: true, detached: [], jobStart: 9, lastPid: 0 };
    const found = new Descendants(record).find(table).map((each) => each.pid - pid);
    expect(found.sort()).toEqual([0, 1, 2]);
  }
  expect(passes).toBe(1);
  // Once for the ids of each orphan, and once for each other session that may be a daemon.
  expect(environments).toBe(800);
});

slow('the children and orphans of 200 commands end with a killed boss', async () => {
  const path = folder();
  const command = 'sleep 100 & child=$!; (sleep 100 & echo $child $! >> pids); wait; : {}';
  const args = [CLI, 'run', '-j200', '-c', command, ':::', ...range(200).map(String)];
  const run = start('sh', ['-c', 'ulimit -n 4096 && exec "$@"', '-', process.execPath, ...args], { cwd: path() });
  await until(() => readLines(path('pids')).length === 200);
  const pids = readLines(path('pids')).flatMap((line) => line.split(' ').map(Number));
  expect(pids.filter(isAlive)).toHaveLength(400);
  run.kill('SIGKILL');
  await until(() => !pids.some(isAlive));
});
