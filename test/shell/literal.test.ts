// Values stay literal to the real shells, and placeholders mean what they do to the real GNU parallel.
import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { linesOf, start } from '../support/helpers.ts';
import { jsonLines, project, recordsOf, runCommand } from '../support/run.ts';
import { oneIn, withPrograms } from '../support/suites.ts';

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
  'a[$(touch hit)]',
  '{a,b}',
  '<(touch hit)',
  '@(a)',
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
  'x=a{}; case $x in a{}) printf "<%s>" {};; esac',
  'printf %s "$(: case; printf %s \'<{}>\')" # in',
  'x=a{}; cat <<END\n<{}>${x##a{}}\nEND',
  'cat <<END\n${unset:-<{}>}\nEND',
  'cat <<END\n<{}>\nEND',
  "cat <<'END'\n<{}>\nEND",
  'sh -c \'printf "<%s>" "$1"\' - {}',
];

const BASH_PLACES = [
  "printf %s $'\\x3c{}\\x3e'",
  "printf %s $'<{}>'",
  ": $'\\''; printf '<%s>' {}",
  'x={}; [[ $x == {} && a$x != {} ]] && printf "<%s>" "$x"',
  'x={}; [[ ! b$x =~ ^{}$ && a$x =~ ^a({})$ ]] && printf "<%s>" "${BASH_REMATCH[1]}"',
  '[[ $(printf %s {} | wc -c) -ge 0 ]] && printf "<%s>" {}',
  'cat <<< \\<{}\\>',
  'cat <<< "<{}>"',
  'set -- {}{a,b}; printf "<%s>" "${2%b}"',
  'set -- {a,b{}}; printf "<%s>" "${2#b}"',
  'a=(x {} y); printf "<%s>" "${a[1]}"',
  'a[1]={}; a+=([2]={}); printf "<%s>" "${a[2]}"',
  'declare -A m; m[k{}]={}; printf "<%s>" "${m[k{}]}"',
  'x=-; printf "<%s>" "${x/-/{}}"',
  'x=-; y=${x/-/{}}; printf "<%s>" "$y"',
  'x=Z{}Y; printf "<%s>" {}"${x/Z{}Y}"',
  'x=-; cat <<END\n<${x/-/{}}>\nEND',
  'x=Z{}; cat <<END\n<{}>${x/Z{}}\nEND',
  '((1 << 2)); printf "<%s>" {}',
  'cat <(printf "<%s>" {})',
  'printf %s "$(cat <(printf "<%s>" {}))"',
  'printf %s "`cat <(printf \'<%s>\' {})`"',
];

async function expectLiteral(command, flags) {
  const { path, run } = project({ 'jobs.jsonl': jsonLines(VALUES) });
  const { stdout } = await run(['jobs.jsonl', '-k', '--json', '-c', command, ...flags]);
  const printed = recordsOf(stdout).map(({ value }) => value.stdout);
  expect(printed).toEqual(VALUES.map((value) => `<${value}>${/<<\S/.test(command) ? '\n' : ''}`));
  expect(readdirSync(path())).not.toContain('hit');
}

oneIn(8).each(PLACES)('a value is literal in %j', (command) => expectLiteral(command, ['--shell', 'dash']));

oneIn(20).each([...PLACES, ...BASH_PLACES])('a value is literal to bash in %j', (command) =>
  expectLiteral(command, ['--shell', 'bash']),
);

withPrograms('busybox').each([...PLACES, ...BASH_PLACES.slice(0, 3)])(
  'a value is literal to BusyBox in %j',
  (command) => expectLiteral(command, ['--shell', 'busybox']),
);

const EACH = "printf '<%s>'";

oneIn(10).each(
  ['dash', 'bash'].flatMap((shell) =>
    [
      ['--', 'printf', '<%s>', '{}'],
      ['--', 'printf', '%s', '<{}>'],
      ['-n7', '--', 'printf', '<%s>', '{}'],
      ['-X', '--', 'printf', '%s', '<{}>'],
      ['-n7', '-c', EACH],
      ['-n2', '-c', `${EACH} {1} {2}`],
      ['-n7', '-c', `for x in {}; do ${EACH} "$x"; done`],
      ['-X', '-c', EACH],
      ['-X', '-c', 'printf %s \\<{}\\>'],
      ['-X', '-c', 'printf %s "<{}>"'],
      ['-X', '-c', "printf %s '<{}>'"],
      ['-X', '-c', `printf %s "$(${EACH} {})"`],
    ].map((args) => [shell, args]),
  ),
)('a value is literal to %s with %j', async (shell, args) => {
  const { path, run } = project({ 'jobs.jsonl': jsonLines(VALUES) });
  const { stdout } = await run(['jobs.jsonl', '-k', '--shell', shell, ...args]);
  expect(stdout).toBe(VALUES.map((value) => `<${value}>`).join(''));
  expect(readdirSync(path())).not.toContain('hit');
});

oneIn(2).each([[['--', 'printf', '<%s>']], [['-c', EACH, '--']]])(
  'a value after ::: is literal with %j',
  async (args) => {
    const { stdout } = await project().run(['-k', ...args, ':::', ...VALUES]);
    expect(stdout).toBe(VALUES.map((value) => `<${value}>`).join(''));
  },
);

// Each prints 2 for the value 2.
oneIn(8).each([
  '(( x = {} )); echo $x',
  '((x="{}")); echo $x',
  'for ((i = 0; i < {}; i++)) do :; done; echo $i',
  'echo $[{}]',
  'echo "$[ {} * 1 ]"',
  'a=(0 1 2); echo ${a[{}]}',
  'a=(0 1 2); echo "${a[@]:{}:1}"',
  'a=(0 1 2); cat <<END\n${a[{}]}\nEND',
  'a[{}]=x; echo ${!a[@]}',
  'a[0 + {}]=x; echo ${!a[@]}',
  'a=([{}]=x); echo ${!a[@]}',
  'declare a[{}]=x; echo ${!a[@]}',
  'x=012; echo ${x:{}}',
  'x=2; echo "${x:0:{}}"',
  '[[ {} -eq 2 ]] && echo 2',
  'if [[ a && ( 1 -lt "{}" ) ]]; then echo 2; fi',
  'a=(0 1 2); [[ -v a[{}] ]] && echo 2',
  'a=(0 1 2); [ -v "a[{}]" ] && echo 2',
  'a=(0 1 2); [[ -v {} ]]; echo 2',
  'let "x = {}"; echo $x',
  'declare -i x={}; echo $x',
  'declare -i x; x={}; echo $x',
  'a=(0 1 x 2); unset "a[{}]"; echo ${a[@]:2}',
  'printf -v "a[{}]" x; echo ${!a[@]}',
  'read "a[{}]" <<< x; echo ${!a[@]}',
  'echo {{}..2}',
  '{ echo 2 >&{}; } 2>&1',
])('bash is given no value that it would evaluate in %j', async (command) => {
  const values = ['2', 'a[$(touch hit)]', '$(touch hit)', '0]+a[`touch hit`'];
  const { path, run } = project({ 'jobs.jsonl': jsonLines(values) });
  const { stdout } = await run(['jobs.jsonl', '-k', '--json', '--shell', 'bash', '-c', command]);
  const refused = expect.stringMatching(/must be a whole number|only letters, digits/);
  const outcomes = recordsOf(stdout).map(({ error, value }) => error?.message ?? value.stdout);
  expect(outcomes).toEqual(['2\n', refused, refused, refused]);
  expect(readdirSync(path())).not.toContain('hit');
});

oneIn(6).each(BASH_PLACES.slice(0, 6))('what --dry-run prints for %j does the same in bash', async (command) => {
  const { path, run } = project({ 'jobs.jsonl': jsonLines(VALUES) });
  const { stdout } = await run(['jobs.jsonl', '--dry-run', '--shell', 'bash', '-c', command]);
  const printed = execFileSync('bash', { input: stdout, cwd: path(), encoding: 'utf8' });
  expect(printed).toBe(VALUES.map((value) => `<${value}>`).join(''));
});

oneIn(6).each(PLACES.slice(0, 7))('what --dry-run prints for %j does the same in a shell', async (command) => {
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

withPrograms('parallel')('placeholders give what GNU parallel gives', async () => {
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
