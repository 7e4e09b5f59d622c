// What bash 3.2, the shell of macOS, lacks. Today's bash stands in for it, and is taken to have failed one probe.
import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { Shell } from '../../src/commands/run/shell.ts';
import { declareOption, EMPTY_IN_PATTERN, NEWER_FEATURES, shellOption } from '../../src/commands/template/features.ts';
import { Template } from '../../src/commands/template/template.ts';
import { project } from '../support/run.ts';

const bash = Shell.find('bash');
const without = (...features) => ({
  path: bash.path,
  has: (feature) => features.every(({ probe }) => probe !== feature.probe) && bash.has(feature),
});
const compile = (command, shell) => new Template(`: {}; ${command}`, shell, { columns: undefined, tabular: false });
const codeOf = (template, data) => template.script({ id: 1, slot: 1, data }, '').code;

const USES = [
  ['declare -A m', declareOption('A')],
  ['f() { local -rA m; }', declareOption('A')],
  ['typeset -r -n x=y', declareOption('n')],
  ['declare -l x', declareOption('l')],
  ['declare -u x', declareOption('u')],
  ['declare -g x', declareOption('g')],
  ['shopt -s nullglob globstar', shellOption('globstar')],
  ['echo a{01..10}', NEWER_FEATURES.paddedRange],
  ['echo {01..{}}', NEWER_FEATURES.paddedRange],
  ['echo {1..9..2}', NEWER_FEATURES.steppedRange],
  ['echo {1..{}..2}', NEWER_FEATURES.steppedRange],
  ['echo ${a[-1]}', NEWER_FEATURES.negativeSubscript],
  ['echo ${x:0:-1} ', NEWER_FEATURES.negativeLength],
  ["echo $'\\t\\u00e9'", NEWER_FEATURES.unicodeEscape],
  ["printf '%(%F)T' -1", NEWER_FEATURES.printfTime],
  ['[[ a && ! -v x ]]', NEWER_FEATURES.conditionalVariable],
  ['echo "$(case a in a) :;; esac)"', NEWER_FEATURES.caseInSubstitution],
  ['echo -n a', NEWER_FEATURES.echoWithoutNewline],
];

test.each(USES)('%j is refused only for a shell that lacks it', (command, feature) => {
  expect(() => compile(command, without(feature))).toThrow(`The command uses ${feature.name}`);
  expect(() => compile(command, bash)).not.toThrow();
});

test.each([
  'declare -ai x; shopt -s nullglob; echo {0..10} {1..100} ${a[1-1]} ${x: -1} ${x:-a:-b}',
  "echo $'\\\\u00e9' -n; [[ a == -v ]]; date '+%(%F)T'",
  '(case a in a) :;; esac); echo $(case a in (a) :;; esac) `case a in a) :;; esac`',
])('%j is not refused for bash 3.2', (command) => {
  expect(() => compile(command, without(...USES.map(([, feature]) => feature)))).not.toThrow();
});

test('a value with leading zeros fails its job in a range that would drop them', () => {
  const template = compile('echo {1..{}}', without(NEWER_FEATURES.paddedRange));
  expect(() => codeOf(template, '03')).toThrow('would drop its leading zeros');
  expect(codeOf(template, '30')).toContain('{1..30}');
});

test('an empty value gets a form that bash 3.2 can match, and stays one word', () => {
  const command = `x=ZY; case $x in Z{}Y) printf '<%s>' {} "{}" '{}' $'{}' {}{} "\${x/Z{}Y}" \${u:-{}};; esac`;
  const code = codeOf(compile(command, without(EMPTY_IN_PATTERN)), '');
  expect(code).not.toContain('+"$');
  expect(execFileSync('bash', ['-c', code], { encoding: 'utf8' })).toBe('<>'.repeat(7));
});

test('`echo -n` is refused where it would print `-n`, as in the /bin/sh of macOS', async () => {
  const { run } = project({ 'env.sh': 'shopt -s xpg_echo; set -o posix' });
  const result = await run(['--shell', 'bash', '-c', 'echo -n {}', ':::', 'a'], { env: { BASH_ENV: './env.sh' } });
  expect(result).toMatchObject({ code: 2, stderr: expect.stringContaining('use printf') });
});
