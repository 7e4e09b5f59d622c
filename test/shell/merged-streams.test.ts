// The order of a command's stdout and stderr when both of bosswork's go to one place.
import { expect, test } from 'vitest';
import { CLI, folder, start } from '../support/helpers.ts';
import { oneIn } from '../support/suites.ts';

const COMMAND = 'echo 1; echo 2 >&2; echo 3; : {}';
const TO_FILE = '> log 2>&1; cat log';

async function printed(redirection, flags, command = COMMAND) {
  const args = [process.execPath, CLI, 'run', '-q', '-j1', ...flags, '-c', command, ':::', 'a'];
  return (await start('sh', ['-c', `"$@" ${redirection}`, '-', ...args], { cwd: folder()() }).ended).stdout;
}

test.each([
  [TO_FILE, [], '1\n2\n3\n'],
  ['2>&1 | cat', [], '1\n2\n3\n'],
  [TO_FILE, ['--tag', '--line-buffer'], 'a\t1\na\t2\na\t3\n'],
])("`%s` keeps the command's order with %j", async (redirection, flags, expected) => {
  expect(await printed(redirection, flags)).toBe(expected);
});

oneIn(5).each([
  ['> log 2> errors; cat log', [], '1\n3\n'],
  ['> log 2>&1; cat out', ['-o', 'out'], '1\n3\n'],
  ['> log 2>&1; "$@" 2>/dev/null', ['--journal', 'j'], '1\n3\n'],
  ['> log 2>&1; tail -n 1 jobs | cut -f 6', ['--joblog', 'jobs'], '4\n'],
  [TO_FILE, ['--json'], expect.stringContaining('"stdout":"1\\n3\\n","stderr":"2\\n"')],
])('`%s` keeps the streams apart with %j', async (redirection, flags, expected) => {
  expect(await printed(redirection, flags)).toEqual(expected);
});

oneIn(2).each(['', '; : $$'])('the summary still gives the cause of a failure%s', async (end) => {
  const log = await printed(TO_FILE, [], `echo 1 >&2; echo 2; echo why {} >&2${end}; exit 3`);
  expect(log).toMatch(/^1\n2\nwhy a\n.*job 1: a → why a\n/s);
});
