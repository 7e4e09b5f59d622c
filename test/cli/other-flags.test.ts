import { expect, test } from 'vitest';
import { linesOf } from '../support/helpers.ts';
import { project } from '../support/run.ts';

test.each([
  [['--joblog', 'log'], '--journal FILE'],
  [['--joblog=log'], '--journal FILE'],
  [['--resume-failed'], '--journal FILE'],
  [['-P4'], '-j, --workers'],
  [['-0', '-P', '4'], '-j, --workers'],
  [['--pipe'], '--block 1M'],
  [['-I{}'], 'always {}'],
  [['-N2'], '-n N'],
  [['-0r'], 'empty input runs nothing'],
  [['--keeporder'], '-k, --ordered'],
  [['-S', 'server'], '--queue'],
  [['--tagstring', '{}'], '--tag'],
  [['--semaphore'], 'no equivalent'],
  [['--header', ':'], '--header takes no value'],
  [['-j+0'], '50%'],
  [['--timeout', '200%'], 'Give a duration'],
])('%j gets one line that names our way', async (flags, advice) => {
  const { code, stdout, stderr } = await project().run([...flags, '-c', 'echo'], { input: 'a\n' });
  expect([code, stdout, linesOf(stderr)]).toEqual([2, '', [expect.stringContaining(advice)]]);
});
