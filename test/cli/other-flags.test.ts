import { expect, test } from 'vitest';
import { cli, linesOf } from '../support/helpers.ts';
import { project } from '../support/run.ts';
import { oneIn } from '../support/suites.ts';

oneIn(3).each([
  [['--resume'], '--journal FILE --skip-failed'],
  [['--joblog=+log'], '--journal FILE'],
  [['--delay=1'], '--rate'],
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
  [['-n0'], "-c ': {}; command'"],
  [['--delimiter', '\\0'], 'use -0'],
  [['--quote', '-k'], 'Words after --'],
  [['-j+0'], '50%'],
  [['--timeout', '200%'], 'Give a duration'],
])('%j gets one line that names our way', async (flags, advice) => {
  const { code, stdout, stderr } = await project().run([...flags, '-c', 'echo'], { input: 'a\n' });
  expect([code, stdout, linesOf(stderr)]).toEqual([2, '', [expect.stringContaining(advice)]]);
});

test.each([
  [['-c', 'echo $PARALLEL_SEQ'], 'placeholder {#}'],
  [['-c', 'echo "${PARALLEL_JOBSLOT}"'], 'placeholder {%}'],
  [['echo', '{}'], 'Put a command after --'],
  [['grep', '-c', 'a b', '{}'], "as in: -- grep -c 'a b' {}"],
  [['cat', '{}', '>', '{.}'], "-c 'cat {} > {.}'"],
  [['gzip', '-c', '{}', '>{}.gz', ':::', 'a'], "-c 'gzip -c {} >{}.gz'"],
  [['echo', '$HOME', ':::', 'a'], "-c 'echo $HOME'"],
  [['-q', 'echo', '$HOME', ':::', 'a'], "-- echo '$HOME'"],
  [['--', 'echo {} | wc'], 'use -c in place of --'],
  [['-kc', 'echo', '--timeout', 'x', ':::', 'a'], 'Give a duration'],
])('%j is refused with our way', async (args, advice) => {
  const { code, stdout, stderr } = await project().run(args, { input: 'a\n' });
  expect([code, stdout, linesOf(stderr)]).toEqual([2, '', [expect.stringContaining(advice)]]);
});

test.each([
  [['--', 'echo', '{}', '>', '{.}'], "'>' goes to echo as an argument"],
  [['--', 'echo', '{}', '>{.}.out'], 'use --command'],
  [['--', 'echo', '{}', '&&', 'touch', '{}'], 'use --command'],
  [['--', 'echo', '{}', 'img{2}.png'], '{2} in the command is not a column'],
  [['--', 'echo', '{%.gz}'], '{%.gz} is a placeholder of GNU parallel'],
  [['-c', 'echo {} out/{/a/b}'], "the shell's expansions"],
  [['--delimiter', ',', '-c', 'echo'], "tr ','"],
])('%j, which GNU parallel reads otherwise, gets a warning', async (args, advice) => {
  const { code, stderr } = await project().run(['-q', ...args], { input: 'a,b\n' });
  expect([code, stderr]).toEqual([0, expect.stringContaining(advice)]);
});

oneIn(4).each([
  [['--', 'grep', '>', '{}'], '>x\n'],
  [['--', 'find', '{}', '-exec', 'echo', 'found', ';'], 'found\n'],
  [['--', 'printf', '{%s}', '{}'], '{a}'],
  [['-c', 'PARALLEL_SEQ={#}; echo $PARALLEL_SEQ'], '1\n'],
])('%j gets no message', async (args, expected) => {
  const { stdout, stderr } = await project({ a: '>x\n' }).run(['-q', ...args], { input: 'a\n' });
  expect([stdout, stderr]).toEqual([expected, '']);
});

test('one message names all that a command line of GNU parallel must change', async () => {
  const args = '--will-cite -j2 --joblog log --resume-failed squeeze {1} {2} ::: a ::: b'.split(' ');
  const { code, stderr } = await cli(args, { env: { 'BASH_FUNC_squeeze%%': '() { :; }' } }).ended;
  const advice = ['`bosswork run`', 'Leave it out', '--journal FILE', '--shell bash -- squeeze {1} {2}'];
  expect([code, linesOf(stderr)]).toEqual([2, advice.map((text) => expect.stringContaining(text))]);
});

test.each([
  [['run', '--tagstring', 'date', 'echo', ':::', 'a'], /as in: -- echo\n$/],
  [['run', '-a', 'test', 'echo', '{}'], /as in: -- echo \{\}\n$/],
  [['reload', '-p', 'app.pid'], /Did you mean `bosswork ctl reload`/],
])('the advice for %j is not misled by a word that has two meanings', async (args, advice) => {
  const { code, stderr } = await cli(args).ended;
  expect([code, stderr]).toEqual([2, expect.stringMatching(advice)]);
});
