// bash evaluates some words even in quotes, as arithmetic or as a variable name. Either may contain a subscript, which
// may run a command substitution. So placeholders in such words are restricted to numbers or names.
import type { Restriction } from './pieces.js';
import { type CommandList, simpleCommands } from './simple-commands.js';

const COMPARISON = /^-(?:eq|ne|lt|le|gt|ge)$/;
const DECLARES = /^(?:declare|typeset|local)$/;

/** Whether the template declares a variable with this option, as `declare -A name` does. */
export const isDeclared = (source: string, option: string, name: string): boolean =>
  new RegExp(
    `\\b(?:declare|typeset|local)(?: +-\\w+)* +-\\w*${option}\\w* (?:[^;&|\\n]* )?${name}(?=[\\s=;&|]|$)`,
  ).test(source);

export function restrictEvaluatedWords(source: string, list: CommandList): void {
  if (list.placeholders.length === 0) return;
  const restrict = (at: number, length: number, to: Restriction['to'], place: string): void => {
    for (const each of list.placeholders)
      if (each.at >= at && each.at < at + length) each.braces.restriction ??= { to, place };
  };

  for (const { assignments, words, redirections } of simpleCommands(list)) {
    const texts = words.map(({ text }) => text);
    const [name = ''] = texts;
    const declares = DECLARES.test(name);
    words.forEach(({ text, at }, i) => {
      const [before = '', after = ''] = [texts[i - 1], texts[i + 1]];
      if (name === '[[' && (COMPARISON.test(before) || COMPARISON.test(after)))
        restrict(at, text.length, 'number', 'a comparison of numbers in [[ … ]]');
      if (name === 'let') restrict(at, text.length, 'number', '`let`');
      if (declares && texts.some((each) => /^-\w*i/.test(each))) restrict(at, text.length, 'number', `\`${name} -i\``);
      const isName =
        name === 'unset' ||
        (before === '-v' &&
          (name === '[[' || (/^(?:\[|test|printf)$/.test(name) && i <= (name === 'printf' ? 2 : 3)))) ||
        (name === 'read' && !/^-\w*[dinNptu]$/.test(before)) ||
        (declares && texts.some((each) => /^-\w*[aAn]/.test(each)));
      if (isName) restrict(at, text.length, 'name', `a word that \`${name}\` evaluates`);
      if (declares && text.includes('=')) restrict(at, text.indexOf('='), 'name', "a variable's name");
    });

    let variable = '';
    for (const { text, at } of assignments) {
      const [target = '', own = '', subscript = ''] = /^(\w*)(\[.*?\])?\+?=/.exec(text) ?? [];
      variable = own || variable;
      if (!isDeclared(source, 'A', variable))
        restrict(at + own.length, subscript.length, 'number', 'an array subscript');
      if (isDeclared(source, 'i', variable))
        restrict(at + target.length, text.length - target.length, 'number', 'the value of an integer variable');
    }
    // bash expands the word after `>&` twice, if it is not a number.
    for (const { operator, target } of redirections) {
      if (/^1?>&$/.test(operator)) restrict(target.at, target.text.length, 'number', '`>&…` (for a file, write `&>`)');
    }
  }
  // Blanks in a subscript would split the assignment into words above.
  for (const { 1: array, 2: subscript, index } of list.text.matchAll(/\b(\w+)(\[[^\]\n;]*\s[^\]\n;]*\])\+?=/g)) {
    if (!isDeclared(source, 'A', array))
      restrict(index + array.length, subscript.length, 'number', 'an array subscript');
  }
  for (const { 1: array, 2: elements, index } of list.text.matchAll(/\b(\w+)\+?=(\([^)]*)/g)) {
    if (isDeclared(source, 'A', array)) continue;
    const start = list.text.indexOf('(', index);
    for (const each of elements.matchAll(/\[[^\]]*\]\+?=/g))
      restrict(start + each.index, each[0].length, 'number', 'an array subscript');
  }
}
