// Values stay literal to the real /bin/sh, and placeholders mean what they do to the real GNU parallel.
import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { linesOf, start } from '../support/helpers.ts';
import { hasProgram } from '../support/programs.ts';
import { jsonLines, project, recordsOf, runCommand } from '../support/run.ts';

const NASTY = [
  ...'\'"`$\\\n\t *?[]{}();&|<>#~!=%-aé😀',
  '$(touch hit)',
  '`touch hit`',
  '; touch hit',
  '{}',
  '{#}',
  '$HOME',
  '\nEND\n',
  "'\\''",
  '$&',
];
const VALUES = fc.sample(
  fc.array(fc.constantFrom(...NASTY), { maxLength: 8 }).map((parts) => parts.join('')),
  { seed: 5, numRuns: 250 },
);

// Each prints the value between angle brackets.
const PLACES = [
  "printf '<%s>' {}",
  "printf '<%s>'",
  'printf %s "<{}>"',
  "printf %s '<{}>'",
  'printf %s \\<{}\\>',
  'printf %s "$(printf \'<%s>\' {})"',
  'printf %s "$(printf %s "$(printf %s \'<{}>\')")"',
  'x=`printf %s "<{}>"`; printf %s "$x"',
  'x={}; printf %s "<$x>"',
  'printf %s "${unset:-<{}>}"',
  "printf '<%s>' ${unset:-{}}",
  "# it's a comment with {}\nprintf '<%s>' {}",
  'printf %s "$(case a in a) printf \'<%s>\' {};; esac)"',
  'printf %s "$(case {} in *) printf %s \'<{}>\';; esac)"',
  'printf %s "$(: case; printf %s \'<{}>\')" # in',
  'x=a{}; cat <<END\n<{}>${x##a{}}\nEND',
  'cat <<END\n${unset:-<{}>}\nEND',
  'cat <<END\n<{}>\nEND',
  "cat <<'END'\n<{}>\nEND",
  'sh -c \'printf "<%s>" "$1"\' - {}',
];

test.each(PLACES)('a value is literal in %j', async (command) => {
  const { path, run } = project({ 'jobs.jsonl': jsonLines(VALUES) });
  const { stdout } = await run(['jobs.jsonl', '-k', '--json', '-c', command]);
  const printed = recordsOf(stdout).map(({ value }) => value.stdout);
  expect(printed).toEqual(VALUES.map((value) => `<${value}>${command.includes('<<') ? '\n' : ''}`));
  expect(readdirSync(path())).not.toContain('hit');
});

test.each(PLACES.slice(0, 7))('what --dry-run prints for %j does the same in a shell', async (command) => {
  const { path, run } = project({ 'jobs.jsonl': jsonLines(VALUES) });
  const { stdout } = await run(['jobs.jsonl', '--dry-run', '-c', command]);
  const printed = execFileSync('/bin/sh', { input: stdout, cwd: path(), encoding: 'utf8' });
  expect(printed).toBe(VALUES.map((value) => `<${value}>`).join(''));
});

test('arithmetic takes only whole numbers, and no value holds NUL', async () => {
  const { stdout } = await runCommand(
    'echo $(({} + 1))',
    ['"041"', '"a[$(id)]"', '"1\\u0000"'],
    ['--json', '--format', 'jsonl'],
  );
  expect(recordsOf(stdout).map(({ error, value }) => error?.message ?? value.stdout)).toEqual([
    '42\n',
    expect.stringContaining('must be a whole number'),
    expect.stringContaining('NUL'),
  ]);
});

test('braces that are no placeholder are left alone', async () => {
  const command = `echo {name} 2 | awk '{print $1}' | awk '{print}'; { echo \${X} "\${X:-d}" \\{name} '{"a":1}'; }`;
  const { run } = project({ 'jobs.csv': 'name,X\nn,column\n' });
  const { stdout } = await run(['jobs.csv', '-c', command], { env: { X: 'variable' } });
  expect(stdout).toBe('n\nvariable variable {name} {"a":1}\n');
});

test.skipIf(!hasProgram('parallel', 'parallel'))('placeholders give what GNU parallel gives', async () => {
  const paths = fc.sample(
    fc
      .array(fc.constantFrom('a', 'b c', '.', '/', '.gz', 'é'), { minLength: 1, maxLength: 6 })
      .map((parts) => parts.join('')),
    { seed: 3, numRuns: 120 },
  );
  const { path, run } = project({ 'jobs.tsv': `path\tn\n${paths.map((each, i) => `${each}\t${i}\n`).join('')}` });
  const command = "printf '%s|' {} {1} {2} {-1} {1.} {1/} {1//} {1/.} {path} {path.} {path/.} {n} {#} {%}; echo";
  const flags = ['--will-cite', '-k', '-j1', '--colsep', '\t', '--header', ':', '-a', 'jobs.tsv', command];
  const theirs = await start('parallel', flags, { cwd: path(), env: { HOME: path(), PARALLEL_SHELL: '/bin/sh' } })
    .ended;
  const ours = await run(['jobs.tsv', '-k', '-j', '1', '-c', command]);
  expect(linesOf(ours.stdout)).toEqual(linesOf(theirs.stdout));
  expect(linesOf(ours.stdout)).toHaveLength(paths.length);
});

test('a value in a pattern is no pattern', async () => {
  expect((await runCommand('x=abc; echo ${x##{}}; cat <<END\n${x##{}}\nEND', ['*'])).stdout).toBe('abc\nabc\n');
});
