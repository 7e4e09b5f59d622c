// A command template. A value never becomes part of the command's text: it is put in a shell variable, and the
// placeholder becomes a reference to that. So no value can be read as code, even where the scan misjudges the quoting.
// The one exception is a whole number in `{1..{}}`, since bash expands braces before variables.
import { UsageError } from '../../core/errors.js';
import { refuseMissingSyntax } from './bash-syntax.js';
import { chunkInput, type Chunking, placeholderInChunk } from './chunk-input.js';
import {
  checkRepeatable,
  type Context,
  isContext,
  NOT_REPEATED,
  type Part,
  refuseListsInSingleWords,
  repeated,
  textOf,
  withContexts,
} from './context-replace.js';
import { EMPTY_IN_PATTERN, NEWER_FEATURES } from './features.js';
import { pidReport } from '../run/leftovers.js';
import { checkNamesOutput } from './output-placeholders.js';
import { type Braces, type Piece, type Quoting, SUBSTITUTION_END } from './pieces.js';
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
import { checkUnknownBraces } from './unknown-braces.js';

const CORRECT = 'Correct the record or the command.';

export const quote = (text: string): string => `'${text.replaceAll("'", "'\\''")}'`;

export const quoteIfNeeded = (word: string): string => (/^[\w@%+:,./-]+$/.test(word) ? word : quote(word));

/** A single line with no here-document or line continuation, which does not start as a comment. */
const SELF_CONTAINED = /^(?!.*<<)[ \t]*[^\s#].*(?<!\\)$/;

const NUMERIC: Partial<Record<Quoting, string>> = { arithmetic: 'arithmetic, such as $((…))', range: 'a range' };

function checked(word: string, { name, quoting, restriction }: Braces): string {
  if (word.includes('\0')) throw new Error(`The value of {${name}} ${HOLDS_NUL}`);
  if (quoting === 'pattern') return word.replace(/[\\*?[]/g, '\\$&');
  if (restriction?.to === 'name' && !/^\w*$/.test(word))
    throw new Error(
      `{${name}} is used in ${restriction.place}, so its value may hold only letters, digits and _. ${CORRECT}`,
    );
  const place = NUMERIC[quoting] ?? (restriction?.to === 'number' ? restriction.place : undefined);
  if (place === undefined) return word;
  // Arithmetic evaluates what a variable holds, and takes a leading zero for octal.
  if (!/^[+-]?\d+$/.test(word))
    throw new Error(`{${name}} is used in ${place}, so its value must be a whole number. ${CORRECT}`);
  // In a range, leading zeros ask for padding.
  return quoting === 'range' ? word : word.replace(/(?<!\d)0+(?=\d)/, '');
}

/** `isPlain` gives a form that relies on the scan's idea of the quoting, which is safe for an empty value. */
function reference(variable: string, { quoting }: Braces, isPlain: boolean): string {
  if (quoting === 'arithmetic' || quoting === 'heredoc' || quoting === 'pattern') return `\${${variable}}`;
  if (isPlain && quoting === 'double') return `\${${variable}}`;
  // The second form is one literal word both in and out of double quotes.
  const word = isPlain ? `"$${variable}"` : `\${${variable}+"$${variable}"}`;
  if (quoting === 'dollar') return `'${word}$'`;
  return quoting === 'single' ? `'${word}'` : word;
}

function spelled(word: string, { quoting, backticks }: Braces): string {
  let text = word;
  if (quoting === 'bare') text = quoteIfNeeded(word);
  if (quoting === 'single') text = quote(word).slice(1, -1);
  if (quoting === 'dollar') text = word.replace(/[\\']/g, '\\$&');
  // `${name:-1}` would be a default, and not an offset.
  if (quoting === 'arithmetic') text = word.replace(/^[+-]/, ' $&');
  if (quoting === 'double') text = word.replace(/[\\$`"]/g, '\\$&');
  if (quoting === 'pattern') text = word.replace(/[$`}'"]/g, '\\$&');
  if (quoting === 'heredoc') text = word.replace(/[\\$`]/g, '\\$&');
  for (let i = 0; i < backticks; i++) text = text.replace(/[\\$`]/g, '\\$&');
  return text;
}

export interface Script {
  code: string;
  /** The user's shell code in it, without the values. There is none if it only starts a program. */
  source?: string;
  /** To be called if the code exits 0. */
  succeeded?: () => void;
}

/** Makes a command of a job. */
export interface CommandTemplate {
  /** Whether the command reports the pids of its process substitutions. */
  readonly reportsPids: boolean;
  /** About braces that may not do what was meant. */
  readonly warning: string | undefined;
  /** Shell code that runs the job, with `prelude` directly before the command. Throws if the record does not fit. */
  script(job: CommandJob, prelude: string): Script;
  /** The job's command for a person to read, with the values spelled out. */
  show(job: CommandJob): string;
  /** What the command reads on stdin, if anything. */
  input(job: CommandJob): string | Buffer | undefined;
}

export class Template implements CommandTemplate {
  readonly reportsPids: boolean;
  readonly warning: string | undefined;
  readonly #pidReport: string;
  readonly #pieces: (Piece | Context)[];
  readonly #placeholders = new Map<string, Placeholder>();
  readonly #shell: Shell;
  readonly #shape: Shape;
  readonly #chunking: Chunking | undefined;
  #validated: string | undefined;

  /** Throws UsageError if the command names a column that the records lack, or uses syntax that the shell lacks. */
  constructor(command: string, shell: Shell, shape: Shape, chunking?: Chunking) {
    this.#shell = shell;
    this.#shape = shape;
    this.#chunking = chunking;
    const accepts = (braces: Braces): boolean => {
      const { name } = braces;
      const placeholder = placeholderFor(name, shape);
      if (placeholder && chunking && name !== '#' && name !== '%') {
        if (braces.quoting !== 'bare') return false;
        throw placeholderInChunk(name);
      }
      if (placeholder) this.#placeholders.set(name, placeholder);
      else refuseTypo(braces, shape);
      return placeholder !== undefined;
    };
    const scanned = scan(command, shell, accepts);
    refuseMissingSyntax(command, scanned, shell);
    if (shape.outputs) checkNamesOutput([...this.#placeholders.keys()]);
    this.warning = checkUnknownBraces(command, scanned, shape);
    let { pieces } = scanned;
    this.#pidReport = pieces.includes(SUBSTITUTION_END) ? pidReport(shell) : '';
    this.reportsPids = this.#pidReport !== '';
    if (this.#placeholders.size === 0 && !chunking) {
      pieces = scan(`${command.trimEnd()} {}`, shell, accepts).pieces;
      const appended = pieces.at(-1);
      if (typeof appended !== 'object' || appended.quoting !== 'bare') {
        throw new UsageError(
          'The command ends in a comment, a quote or a here-document. Put {} where the input belongs.',
        );
      }
    }
    if (shape.grouping?.repeatsWords) refuseListsInSingleWords(pieces, ({ name }) => isList(name, shape));
    const isRepeatable = ({ name, inSingleWord }: Braces): boolean => !inSingleWord && isList(name, shape);
    const inContexts = shape.grouping ? withContexts(pieces, isRepeatable) : pieces;
    const contexts = inContexts.filter(isContext);
    this.#pieces = shape.grouping?.repeatsWords ? inContexts : pieces;
    if (shape.grouping?.repeatsWords)
      for (const word of contexts) checkRepeatable(textOf(word.pieces), word.isSentence);
    else if (contexts.some(({ hasText, isSentence }) => hasText && !isSentence)) this.warning ??= NOT_REPEATED;
  }

  script(job: CommandJob, prelude: string): Script {
    const assignments: string[] = [];
    const command = this.#fill(job, this.#pidReport, (word, braces) => {
      if (braces.quoting === 'range') return this.#inRange(word, braces);
      const variable = `_bosswork${assignments.length}`;
      assignments.push(`${variable}=${quote(word)} `);
      return reference(variable, braces, word === '' && !this.#shell.has(EMPTY_IN_PATTERN));
    });
    // `eval` makes a syntax error fail the job and not the persistent shell, but costs an extra fork. So once a
    // single-line command has succeeded, which proves its syntax, it is sent without `eval`.
    const run = command === this.#validated ? `${prelude}${command}\n` : `eval ${quote(prelude + command)}`;
    // The assignments are one command: bash overflows its stack on a list of 20,000.
    const code = assignments.length > 0 ? `${assignments.join('')}; ${run}` : run;
    return {
      code,
      source: command,
      succeeded: () => void (SELF_CONTAINED.test(command) && (this.#validated = command)),
    };
  }

  show(job: CommandJob): string {
    return this.#fill(job, '', spelled);
  }

  input({ data }: CommandJob): string | Buffer | undefined {
    return this.#chunking && chunkInput(data, this.#shape, this.#chunking);
  }

  #inRange(word: string, { name }: Braces): string {
    if (!/^-?0\d/.test(word) || this.#shell.has(NEWER_FEATURES.paddedRange)) return word;
    throw new Error(
      `{${name}} is used in a range, where ${this.#shell.path} would drop its leading zeros. Give --shell a newer bash.`,
    );
  }

  #fill(job: CommandJob, afterSubstitution: string, render: (word: string, braces: Braces) => string): string {
    const partOf = (piece: Piece): Part => {
      if (typeof piece !== 'object')
        return { values: [piece === SUBSTITUTION_END ? afterSubstitution : piece], isList: false };
      const words = this.#placeholders.get(piece.name)?.(job) ?? [];
      const values = words.map((word) => render(checked(word, piece), piece));
      if (piece.inSingleWord && piece.quoting === 'bare')
        return { values: [values.join("' '") || "''"], isList: false };
      return { values, isList: isList(piece.name, this.#shape) };
    };
    const filled = this.#pieces.map((piece) => {
      if (typeof piece === 'string') return piece;
      return (isContext(piece) ? repeated(piece.pieces.map(partOf)) : partOf(piece).values).join(' ');
    });
    return filled.join('');
  }
}
