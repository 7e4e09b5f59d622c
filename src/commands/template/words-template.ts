// A command given as words, as in `-- gzip -9 {}`. The shell reads none of it as code, and only starts the program.
import { chunkInput, type Chunking, placeholderInChunk } from './chunk-input.js';
import { checkRepeatable, NOT_REPEATED, repeated } from './context-replace.js';
import { isExportedFunction } from '../run/exported-functions.js';
import type { Feature } from './features.js';
import { checkNamesOutput } from './output-placeholders.js';
import {
  type CommandJob,
  HOLDS_NUL,
  isList,
  type Placeholder,
  placeholderFor,
  refuseTypo,
  type Shape,
} from './placeholders.js';
import { scan } from './scan.js';
import type { Shell } from '../run/shell.js';
import { type CommandTemplate, quote, quoteIfNeeded, type Script } from './template.js';
import { checkUnknownBraces } from './unknown-braces.js';

const BRACES = /(\\?\{[^{}\n]*\})/;
/** A word that would be typed without quotes, such as `out/{3}.txt`. */
const PLAIN_WORD = /^[\w./{][\w./{}%#^:=-]*$/;
/** `>` and `|`, and a redirection with its target such as `>{.}`. */
const OPERATOR = /^(?:\|\|?|&&|;|<|[12&]?>>?)$|^(?:[12&]?>>?|<)(?:&\d$|[\w./-]*\{[^{}]*\}[\w./-]*$|\/dev\/null$)/;
const END_OF_OPTIONS: Feature = { name: '`exec --`', probe: '(exec -- true) && echo y' };

interface Field {
  name: string;
  values: Placeholder;
}
type Word = (string | Field)[];

const isField = (part: string | Field): part is Field => typeof part !== 'string';

/** The same command as shell code, for a journal and for the check that the shell has an exported function. */
export const commandOfWords = ([name, ...args]: string[]): string =>
  [isExportedFunction(name) ? quoteIfNeeded(name) : `exec ${quote(name)}`, ...args.map(quote)].join(' ');

/** The braces follow the rules of `--command`, as if each word stood in single quotes. */
function parseWord(word: string, shape: Shape, readsStdin: boolean): Word {
  const texts = word.split(BRACES);
  const parts = texts.map((text, i): string | Field => {
    if (i % 2 === 0) return text;
    const name = text.slice(text.indexOf('{') + 1, -1);
    const values = placeholderFor(name, shape);
    if (text.startsWith('\\')) return values || text === word ? text.slice(1) : text;
    if (texts[i - 1].endsWith('$') && name !== '') return text;
    if (!values) refuseTypo({ name, quoting: 'single', backticks: 0 }, shape);
    if (!values || !readsStdin || name === '#' || name === '%') return values ? { name, values } : text;
    if (text !== word) return text;
    throw placeholderInChunk(name);
  });
  return parts.filter((part) => part !== '');
}

/**
 * GNU parallel gives its words to a shell, so that `zcat {} '>' {.}` redirects. Before the first placeholder, as in
 * `grep '>' {}`, such a word is more likely meant for the program.
 */
function checkOperators(words: string[], parsed: Word[]): string | undefined {
  const first = parsed.findIndex((word) => word.some(isField));
  const endsAction = words.some((word) => /^-(?:exec|ok)(?:dir)?$/.test(word));
  const operator = words.find((word, i) => i > first && OPERATOR.test(word) && !(word === ';' && endsAction));
  if (operator === undefined || first < 0) return undefined;
  return `${quote(operator)} goes to ${words[0]} as an argument, since no shell reads the words after --. For shell syntax, use --command.`;
}

export class WordsTemplate implements CommandTemplate {
  readonly reportsPids = false;
  readonly warning: string | undefined;
  readonly #words: Word[];
  readonly #shape: Shape;
  readonly #chunking: Chunking | undefined;
  readonly #prefix: string;

  /** Throws UsageError if a word names a column that the records lack. */
  constructor(words: string[], shell: Shell, shape: Shape, chunking?: Chunking) {
    this.#shape = shape;
    this.#chunking = chunking;
    this.#words = words.map((word) => parseWord(word, shape, chunking !== undefined));
    const fields = this.#words.flat().filter(isField);
    if (shape.outputs) checkNamesOutput(fields.map(({ name }) => name));
    if (fields.length === 0 && !chunking) this.#words.push(parseWord('{}', shape, false));
    const source = words.map((word) => (PLAIN_WORD.test(word) ? word : quoteIfNeeded(word))).join(' ');
    const scanned = scan(source, shell, ({ name }) => placeholderFor(name, shape) !== undefined);
    this.warning = checkUnknownBraces(source, scanned, shape) ?? checkOperators(words, this.#words);
    for (const [i, word] of this.#words.entries()) {
      if (word.length === 1 || !word.some((part) => isField(part) && isList(part.name, shape))) continue;
      const hasSpace = word.some((part) => !isField(part) && /\s/.test(part));
      if (shape.grouping?.repeatsWords) checkRepeatable(words[i], hasSpace);
      else if (!hasSpace) this.warning ??= NOT_REPEATED;
    }
    // `exec` finds only programs. A builtin could interpret a value, as dash's echo does with backslashes.
    const mayBeOption = /^[-{]/.test(words[0]) && shell.has(END_OF_OPTIONS);
    this.#prefix = isExportedFunction(words[0]) ? '' : mayBeOption ? 'exec -- ' : 'exec ';
  }

  script(job: CommandJob, prelude: string): Script {
    const words = this.#fill(job);
    const code = prelude + this.#prefix + words.map(quote).join(' ');
    return { code, source: this.#prefix === '' ? words[0] : undefined };
  }

  show(job: CommandJob): string {
    return this.#fill(job).map(quoteIfNeeded).join(' ');
  }

  input({ data }: CommandJob): string | Buffer | undefined {
    return this.#chunking && chunkInput(data, this.#shape, this.#chunking);
  }

  #fill(job: CommandJob): string[] {
    const shape = this.#shape;
    const words = this.#words.flatMap((word) => {
      const parts = word.map((part) =>
        isField(part)
          ? { values: part.values(job), isList: isList(part.name, shape) }
          : { values: [part], isList: false },
      );
      if (parts.length === 1) return parts[0].values;
      return shape.grouping?.repeatsWords ? repeated(parts) : [parts.map(({ values }) => values.join(' ')).join('')];
    });
    if (words.length === 0)
      throw new Error(
        'The command is empty, since its placeholders have no value. Start it with the name of a program.',
      );
    if (words.some((word) => word.includes('\0'))) throw new Error(`A value ${HOLDS_NUL}`);
    return words;
  }
}
