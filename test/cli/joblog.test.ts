import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parallel, withParallel } from '../support/gnu-parallel.ts';
import { linesOf } from '../support/helpers.ts';
import { ECHO, project } from '../support/run.ts';

const rowsOf = (file) => linesOf(readFileSync(file, 'utf8')).map((line) => line.split('\t'));
const outcomesOf = (file) =>
  rowsOf(file)
    .slice(1)
    .map((row) => row.slice(6));

withParallel('the job log is that of GNU parallel, apart from the times', async () => {
  const { run, path } = project();
  const args = ['echo {1}; exit {2}', ':::', 'a', 'b c', ':::', '0', '3'];
  const theirs = await parallel(['-j1', '--joblog', path('theirs'), ...args]);
  const ours = await run(['-k', '--joblog', 'ours', '-c', ...args]);
  const shapeOf = (name) =>
    rowsOf(path(name)).map((row) => row.map((cell, i) => (i === 2 || i === 3 ? cell.replace(/[ \d]/g, '0') : cell)));
  expect([ours.stdout, shapeOf('ours')]).toEqual([theirs.stdout, shapeOf('theirs')]);
});

test('after a resumed run, the job log has each job once, by its last outcome', async () => {
  const { run, path } = project({ a: '' });
  const args = ['-k', '--joblog', 'log', '--journal', 'journal', '-c', 'test -e', ':::', 'a', 'b\tc'];
  await run(args);
  expect(outcomesOf(path('log')).map(([status]) => status)).toEqual(['0', '1']);
  writeFileSync(path('b\tc'), '');
  await run(args);
  expect(outcomesOf(path('log'))).toEqual([
    ['0', '0', 'test -e a'],
    ['0', '0', "test -e 'b\\tc'"],
  ]);
});

test.each(['sleep 20', "trap 'exit 0' TERM; sleep 20"])('`%s` is logged as failed after a timeout', async (command) => {
  const { run, path } = project();
  await run(['--joblog', 'log', '--timeout', '200ms', '--commands', ':::', command]);
  expect(outcomesOf(path('log'))).toEqual([['-1', '15', command]]);
});

test.runIf(existsSync('/dev/full'))('a job log that cannot be written ends the run with status 2', async () => {
  const { code, stderr } = await project().run(['--joblog', '/dev/full', '-c', 'echo', ':::', 'a']);
  expect([code, stderr]).toEqual([2, expect.stringMatching(/ENOSPC.*--joblog/)]);
});

test.each([
  [['--joblog', 'log', ...ECHO], '-o results.csv'],
  [['--joblog', 'log', '-c', 'echo', 'log'], 'cannot be the job log'],
  [['--joblog', 'log', '-c', 'echo', 'missing'], 'no such file'],
  [['--joblog', 'folder/log', '-c', 'echo'], 'folder does not exist. Correct that, or name another file with --joblog'],
])('%j is refused, and the earlier log stays', async (args, message) => {
  const { run, path } = project({ log: 'earlier\n' });
  const { code, stderr } = await run(args, { input: 'a\n' });
  expect([code, stderr, readFileSync(path('log'), 'utf8')]).toEqual([2, expect.stringContaining(message), 'earlier\n']);
});

test('a job log that cannot be opened leaves no empty file of results', async () => {
  const { run, path } = project();
  const { code } = await run(['--joblog', 'folder/log', '-o', 'out.txt', '-c', 'echo'], { input: 'a\n' });
  expect([code, existsSync(path('out.txt'))]).toEqual([2, false]);
});
