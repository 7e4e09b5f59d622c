import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { CLI, folder, linesOf, node, readLines, ROOT, start } from '../support/helpers.ts';

/** `sum  file` lines from a program that is not Node. */
const independentSums = (directory) =>
  linesOf(
    execFileSync(
      'sh',
      ['-c', 'find "$0" -type f -exec $(command -v sha256sum || echo shasum -a 256) {} +', directory],
      { cwd: ROOT, encoding: 'utf8', maxBuffer: 1e8 },
    ),
  ).sort();

test('npm start checksums every file of a folder', async () => {
  const path = folder({
    'in/empty': '',
    'in/a b/ü.txt': 'text\n'.repeat(1000),
    'in/large.bin': randomBytes(9 * 2 ** 20),
  });
  const { code, stdout, stderr } = await start('npm', ['start', '--silent', '--', path('in'), path('sums')], {
    cwd: ROOT,
  }).ended;
  expect(code).toBe(0);
  expect(stdout).toMatch(/Files +3 of 3\nDistinct +3\nSize +9\.0 MiB/);
  expect(stderr).toContain('3 of 3 files');
  const sums = readLines(path('sums')).map((line) => JSON.parse(line));
  expect(sums.map(({ sha256, file }) => `${sha256}  ${file}`).sort()).toEqual(independentSums(path('in')));
});

test('find piped into bosswork run gives the checksums of sha256sum', async () => {
  const pipeline = 'find node_modules/typescript -type f | "$0" "$1" run --worker examples/checksum-worker.js';
  const { code, stdout } = await start('sh', ['-c', pipeline, process.execPath, CLI], { cwd: ROOT }).ended;
  const records = linesOf(stdout).map((line) => JSON.parse(line));
  expect(code).toBe(0);
  expect(records.map(({ data, value }) => `${value.sha256}  ${data}`).sort()).toEqual(
    independentSums('node_modules/typescript'),
  );
});

test('log-through-boss.js logs 300 jobs, with at most 10 to a worker', async () => {
  const { code, stdout } = await node(['examples/log-through-boss.js'], { cwd: ROOT }).ended;
  const pids = [...stdout.matchAll(/^worker (\d+) squares \d+$/gm)].map(([, pid]) => pid);
  expect([code, pids.length]).toEqual([0, 300]);
  expect(Math.max(...pids.map((pid) => pids.filter((other) => other === pid).length))).toBe(10);
  expect(stdout).toContain('The sum is 9045050');
});
