// Tells braces that were meant as a placeholder, but name no column, from the syntax of another program.
import { basename } from 'node:path';
import { UsageError } from '../../core/errors.js';
import { AWK, describeColumns, placeholderFor, type Shape, stemOf } from './placeholders.js';
import type { Scan } from './scan.js';
import { type OtherBraces, simpleCommands, type Word } from './simple-commands.js';

const NAME = /^[\p{L}_][\p{L}\d_-]*(?:\.[\p{L}\d_-]+)*$/u;
const SPACED_NAME = /^\p{L}[\p{L}\d_-]*(?: [\p{L}\d_-]+)+$/u;
const POSITION = /^-?\d+$/;

/** GNU parallel's `{%.gz}`, `{#old}`, `{/old/new}`, `{:-default}`, `{:2}` and `{^^}`. */
const EXPANSION = /^\d*(?:(?:%%?|##?)[\w.-]+|\/[#%]?[\w.-]+\/[\w.-]*|:-[\w.-]+|(?::\d+){1,2}|\^\^?\w*)$/;
const OWN_EXPANSIONS = /\b(?:printf|date|g?sed|[gmn]?awk)\s[^;&|]*$/;

/** As in `HEAD@{1}`, `%{http_code}`, `{{name}}`, `\p{L}`, `$hash{key}` and `$ref->{key}`. */
const FOREIGN_PREFIX = /(?:[$@%^#{\\]|->|\\[A-Za-z]+)$/;
const PERL_HASH = /\$\w+$/;
/** What a count such as `{2}` follows in a regular expression. */
const REGEX_ATOM = /[\p{L}\d\]).]$/u;

const FILTERS = /^(?:(?:go)?[jyx]q|jaq|[gmn]?awk|mlr)$/;
const INTERPRETERS = /^(?:python|pypy|perl|ruby|node|deno|bun|php|lua|Rscript|pwsh|psql|sqlite|tclsh|expect)[\d.]*$/;
const REGEX_PROGRAMS = /^(?:[a-z]*grep|g?sed|rg|ag|ack|find|fd|expr|rename|\[\[)$/;
const CODE_OPTION = /^(?:-[a-zA-Z]*[ceEpr]|--eval|--print|eval)$/;
const TEMPLATE_OPTION = /^--(?:jq|query|format|template|filter|pretty)\b/;

/** `words` are those of the simple command, up to and including the one that holds the braces. */
function isForeign(source: string, { braces: { name, quoting }, offset }: OtherBraces, words: string[]): boolean {
  const before = source.slice(0, offset);
  if (FOREIGN_PREFIX.test(before) || (quoting === 'single' && PERL_HASH.test(before))) return true;
  // `xargs -I {x}` and `exec {fd}>file` define the name themselves.
  if ([`-I{${name}}`, `-I {${name}}`, `-I '{${name}}'`].some((each) => source.includes(each))) return true;
  if (quoting === 'bare' && /[<>]/.test(source.charAt(offset + name.length + 2))) return true;

  const programs = quoting === 'heredoc' ? source.split(/[\s;&|()]+/) : words.slice(0, -1);
  const runs = (program: RegExp): boolean => programs.some((word) => program.test(basename(word)));
  if (quoting === 'heredoc') return runs(FILTERS) || runs(INTERPRETERS);
  const [previous = '', own = ''] = words.slice(-2);
  const quoted = quoting !== 'bare';
  if (POSITION.test(name)) {
    if (quoted && REGEX_ATOM.test(before)) return true;
    if (runs(REGEX_PROGRAMS) && !/(?:^|\s)["']?$/.test(before)) return true;
    if (runs(REGEX_PROGRAMS) && quoted && !/(?:^|\s)["']$/.test(before)) return true;
  }
  if (runs(FILTERS) && (quoting === 'single' || previous.startsWith('-') || FILTERS.test(basename(previous))))
    return true;
  if (!quoted) return false;
  // Within code for an inner shell, the words are not known.
  const innerWords = /(?:^|\s)["']([^]*)$/.exec(before)?.[1].split(/[\s;&|()"']+/) ?? [];
  if (runs(/^(?:\w*sh|eval)$/) && innerWords.some((word) => FILTERS.test(word) || INTERPRETERS.test(word))) return true;
  return (runs(INTERPRETERS) && CODE_OPTION.test(previous)) || [previous, own].some((w) => TEMPLATE_OPTION.test(w));
}

function looksLikePlaceholder({ braces: { name, quoting } }: OtherBraces, shape: Shape): boolean {
  const stem = stemOf(name);
  if (AWK.has(stem) || quoting === 'arithmetic' || placeholderFor(name, shape)) return false;
  return POSITION.test(stem) || NAME.test(stem) || (quoting === 'double' && !!shape.columns && SPACED_NAME.test(stem));
}

function checkExpansions(source: string, { lists }: Scan): string | undefined {
  const found = lists
    .flatMap(({ otherBraces }) => otherBraces)
    .find(({ braces: { name, quoting }, offset }) => {
      const before = source.slice(0, offset);
      return quoting === 'bare' && EXPANSION.test(name) && !FOREIGN_PREFIX.test(before) && !OWN_EXPANSIONS.test(before);
    });
  if (!found) return undefined;
  return (
    `{${found.braces.name}} is a placeholder of GNU parallel that bosswork does not have, so it stays as text. ` +
    `Use the shell's expansions, as in -c 'f={}; echo "\${f%.gz}"'.`
  );
}

/**
 * Returns a warning about braces that look like placeholders and are none. Throws UsageError instead if one is a whole
 * unquoted word in a command that has no placeholder.
 */
export function checkUnknownBraces(source: string, scanned: Scan, shape: Shape): string | undefined {
  const { lists, pieces } = scanned;
  const hasPlaceholder = pieces.some((piece) => typeof piece === 'object');
  const unknown = new Set<string>();
  for (const list of lists) {
    const commands = simpleCommands(list);
    for (const other of list.otherBraces.filter((each) => looksLikePlaceholder(each, shape))) {
      const holds = ({ at, text }: Word): boolean => at <= other.at && other.at < at + text.length;
      const all = commands.find(({ words }) => words.some(holds))?.words ?? [];
      const words = all.slice(0, all.findIndex(holds) + 1).map(({ text }) => text);
      if (isForeign(source, other, words)) continue;
      const text = `{${other.braces.name}}`;
      const word =
        words.at(-1) ??
        commands.flatMap(({ redirections }) => redirections).find(({ target }) => holds(target))?.target.text;
      if (word === text && !hasPlaceholder) {
        throw new UsageError(
          `${text} in the command is not a column of the input. Write \\${text} for plain braces. ${describeColumns(shape)}`,
        );
      }
      unknown.add(text);
    }
  }
  if (unknown.size === 0) return checkExpansions(source, scanned);
  const subject =
    unknown.size === 1 ? 'is not a column of the input, so it stays' : 'are not columns of the input, so they stay';
  return `${[...unknown].join(', ')} in the command ${subject} as text. ${describeColumns(shape)}`;
}
