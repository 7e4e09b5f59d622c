import { expect, test } from 'vitest';
import { cli, fixture, folder, readLines } from '../support/helpers.ts';
import { isAlive } from '../support/processes.ts';

const run = (args, options) => cli(['run', '--memory-limit', '200M', ...args], options).ended;

test('--memory-limit fails the large job of a module', async () => {
  const cwd = folder({ 'jobs.jsonl': '{}\n{"fill":250,"then":"block"}\n{}\n' })();
  const { code, stderr } = await run(['jobs.jsonl', '-j1', '-w', fixture('memory.js')], { cwd });
  expect([code, stderr]).toEqual([1, expect.stringMatching(/During job 2, .* --memory-limit of 200 MiB/)]);
});

test('--memory-limit kills a command, and the others go on', async () => {
  const path = folder();
  const command = `echo {}; [ {} = 0 ] || '${process.execPath}' '${fixture('memory.js')}' {} pids`;
  const args = ['-j1', '--joblog', 'log', '-c', command, ':::', '0', '250', '0'];
  const { code, stdout, stderr } = await run(args, { cwd: path() });
  expect([code, stdout, stderr]).toEqual([1, '0\n250\n0\n', expect.stringContaining('--memory-limit of 200 MiB')]);
  const signals = readLines(path('log')).map((line) => line.split('\t')[7]);
  expect([signals, isAlive(Number(readLines(path('pids'))[0]))]).toEqual([['Signal', '0', '9', '0'], false]);
});

test.each([
  [['-j0', '-w', fixture('memory.js')], '--memory-limit does not work with -j 0'],
  [['--queue', 'redis://127.0.0.1:1'], '--memory-limit does not work with a queue: it belongs to the nodes'],
])('--memory-limit is refused with %j', async (args, message) => {
  expect(await run([...args, ':::', 'a'])).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
});
