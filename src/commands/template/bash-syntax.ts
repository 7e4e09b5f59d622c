// Refuses a template that uses bash syntax which its shell lacks. dash runs much of it, with another meaning.
import { basename } from 'node:path';
import { UsageError } from '../../core/errors.js';
import { featuresOfRange } from './feature-patterns.js';
import {
  builtin,
  declareOption,
  type Feature,
  FEATURES,
  NEWER_FEATURES,
  readOption,
  shellOption,
  variable,
} from './features.js';
import type { Scan } from './scan.js';
import type { Shell } from '../run/shell.js';
import { type SimpleCommand, simpleCommands } from './simple-commands.js';

const BUILTINS = /^(?:source|declare|typeset|let|shopt|pushd|popd|mapfile|readarray|disown|select|coproc|compgen)$/;
const VARIABLES = /^(?:S?RANDOM|SECONDS|EPOCH(?:SECONDS|REALTIME)|BASHPID|PIPESTATUS|E?UID|HOSTNAME|OSTYPE)$/;
const BRACE_EXPANSION =
  /\{[^{}]*(?:\{[^{}]*\}[^{}]*)*,.*\}|\{(?:(?:-?\d+|")\.\.(?:-?\d+|")|[a-z]\.\.[a-z])(?:\.\.-?\d+)?\}/i;

const OPERATORS: Partial<Record<string, Feature>> = {
  '&>': FEATURES.redirectBoth,
  '&>>': FEATURES.appendBoth,
  '<<<': FEATURES.hereString,
  '|&': FEATURES.pipeBoth,
  ';&': FEATURES.fallThrough,
  ';;&': FEATURES.fallThrough,
};

/** Each is matched against the words of a simple command. */
const COMMANDS: [RegExp, Feature][] = [
  [/^\[\[ /, FEATURES.conditional],
  [/^function /, FEATURES.functionKeyword],
  [/^(?:\[|test)(?: \S+)* (?<!= )\S+(?<! !?=) == (?!\]$)/, FEATURES.doubleEquals],
  [/^(?:\[|test)(?: !)? -v \S+(?: \])?$/, FEATURES.testVariable],
  [/^echo(?: -n)? -n?en? /, FEATURES.echoEscapes],
  [/^printf -v /, FEATURES.printfVariable],
  [/^set .*o pipefail\b/, FEATURES.pipefail],
  [/^trap .* ERR\b/, FEATURES.errorTrap],
  [/^export -f /, FEATURES.exportFunction],
  [/^wait -n\b/, FEATURES.waitAny],
  [/^echo -n\b/, NEWER_FEATURES.echoWithoutNewline],
  [/^\[\[(?: .*(?:&&|\|\||[!(]))? -v /, NEWER_FEATURES.conditionalVariable],
];

/** Programs whose own syntax uses braces, and the arguments in which braces are not a shell expansion. */
const OWN_BRACES: [RegExp, RegExp][] = [
  [/^(?:[jy]q|[gm]?awk)$/, /^(?:\.\S*|\[)?\{.*\}\]?$/],
  [/^curl$/, /:\/\/|^\{.*:.*\}$/],
  [/^(?:e?grep|sed|rg)$/, /^[^{]*(?:\{\d*,?\d*\}[^{]*)+$/],
];

function* featuresOfCommand(
  source: string,
  { assignments, words, redirections, end }: SimpleCommand,
): Generator<Feature | undefined> {
  const texts = words.map(({ text }) => text);
  const [name = '', ...args] = texts;
  yield OPERATORS[end];
  for (const { operator, target } of redirections) {
    yield OPERATORS[operator.replace(/^\d+/, '')];
    if (/^1?>&$/.test(operator) && !/^[\d"$<>-]/.test(target.text)) yield FEATURES.duplicateToFile;
    // After any other command, dash takes the number for an argument, which may be what was meant.
    if (/^\d\d/.test(operator) && /^(?:exec|\}|done|fi|)$/.test(texts.join(' '))) yield FEATURES.highDescriptor;
  }
  if (name === 'exec' && /^\{\w+\}$/.test(args[0] ?? '')) yield FEATURES.namedDescriptor;
  for (const { text } of assignments) {
    if (text === '(' || /^\w+\[/.test(text)) yield FEATURES.array;
    if (/^\w+\+=/.test(text)) yield FEATURES.append;
  }
  for (const [pattern, feature] of COMMANDS) if (pattern.test(texts.join(' '))) yield feature;
  if (name === 'read') {
    for (const arg of args) yield* (/^-r?([adnNstu])/.exec(arg)?.slice(1) ?? []).map(readOption);
  }
  if (name === 'printf' && /%[-\d.]*\([^)]*\)T/.test(source)) yield NEWER_FEATURES.printfTime;
  if (/^(?:declare|typeset|local|readonly)$/.test(name)) {
    for (const arg of args) if (/^-\w+$/.test(arg)) yield* (arg.match(/[Aglnu]/g) ?? []).map(declareOption);
  }
  if (name === 'shopt' && args[0] === '-s') yield* args.filter((arg) => /^\w+$/.test(arg)).map(shellOption);
  if (end === '(' && /[?*+@!]$/.test(args.at(-1) ?? '')) yield FEATURES.extendedGlob;
  if (name === '[[') return;
  const own = OWN_BRACES.find(([program]) => program.test(basename(name)))?.[1];
  for (const text of texts) {
    if (!BRACE_EXPANSION.test(text) || own?.test(text)) continue;
    yield FEATURES.braceExpansion;
    yield* featuresOfRange(text);
  }
}

function* featuresOf(source: string, { features, lists, variables }: Scan): Generator<Feature | undefined> {
  yield* features;
  const commands = lists.flatMap(simpleCommands);
  if (lists.slice(1).some(({ text }) => /^\s*<\s*[^\s;&|<>]+\s*\)$/.test(text))) yield FEATURES.readFile;

  const names = commands.map(({ words }) => words.at(0)?.text ?? '');
  const provides = (name: string): boolean =>
    new RegExp(`\\b${name}\\s*\\(\\s*\\)|\\b(?:alias|command -v|type) ${name}\\b`).test(source);
  for (const name of names) if (BUILTINS.test(name) && !provides(name)) yield builtin(name);
  for (const command of commands) yield* featuresOfCommand(source, command);
  // A file or a string of code may set any variable.
  if (names.includes('.') || names.includes('eval')) return;
  for (const name of variables) {
    const setsOrChecks = new RegExp(`(?<![$\\w{])${name}\\b|\\{${name}:?[-=+?]|-[nz] "?\\$\\{?${name}\\b`);
    if (VARIABLES.test(name) && !setsOrChecks.test(source)) yield variable(name);
  }
}

/** Throws UsageError for the first feature that the template uses and the shell lacks. */
export function refuseMissingSyntax(source: string, scan: Scan, shell: Shell): void {
  // A template that checks which shell it runs in is assumed to handle each.
  if (scan.variables.has('BASH_VERSION') || scan.variables.has('BASH')) return;
  const triesPipefail = /\(\s*set -o pipefail\b[^;\n()]*\)|\bcommand set -o pipefail|set -o\s*\|/.test(source);
  for (const feature of featuresOf(source, scan)) {
    if (!feature || (feature === FEATURES.pipefail && triesPipefail) || shell.has(feature)) continue;
    const fix =
      shell.has(variable('BASH_VERSION')) && basename(shell.path) !== 'sh'
        ? 'Give --shell a newer bash'
        : 'Use --shell bash';
    throw new UsageError(
      `The command uses ${feature.name}, which ${shell.path} does not have. ${fix}${feature.advice ? `, or ${feature.advice}` : ''}.`,
    );
  }
}
