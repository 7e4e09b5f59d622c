// Finds the pairs of braces in a shell command, and the quoting that each stands in.
import { isDeclared, restrictEvaluatedWords } from './evaluated-words.js';
import {
  ARITHMETIC,
  BRACKETS_WITH_OPERATOR,
  DOLLAR_QUOTE_WITH_ESCAPE,
  DOLLAR_QUOTE_WITH_UNICODE,
  featuresOfRange,
  looksArithmetic,
  NEGATIVE_LENGTH,
  NEGATIVE_SUBSCRIPT,
  OPERATORS,
} from './feature-patterns.js';
import { type Feature, FEATURES, NEWER_FEATURES } from './features.js';
import { type Braces, type Piece, type Quoting, SUBSTITUTION_END } from './pieces.js';
import type { Shell } from '../run/shell.js';
import { type CommandList, MASK } from './simple-commands.js';
import { markSingleWords } from './single-words.js';
import { SourceReader } from './source-reader.js';

export interface Scan {
  pieces: Piece[];
  /** The list of the whole command, followed by one for each substitution in it. */
  lists: CommandList[];
  /** The bash features that its quotes and expansions use. */
  features: Set<Feature>;
  /** The variables that it expands. */
  variables: Set<string>;
}

const BRACES = /\{([^{}\n]*)\}/y;
const CASE = /(?<=(?:^|[;&|(){`!\n]|\b(?:then|do|else|elif|if|while|until)\s)\s*)(?:case(?=\s+\S[^]*?\sin\b)|esac\b)/y;
const WORD_END = /[\s;&|<>()]/y;
const TRIM = /\w+[#%]/y;
const HEREDOC = /<<(-?)[ \t]*(?:'([^'\n]*)'|"([^"\n]*)"|(\\?)([\w.-]+))/y;
const VARIABLE = /\$\{?([A-Za-z_]\w*)/y;
const PARAMETER = /([!#](?=[\w@*]))?(\w+|[@*#?$!-])/y;
const RANGE = /\{(?:-?\d+|\{[^{}\n]*\})(?:\.\.(?:-?\d+|\{[^{}\n]*\})){1,2}\}/y;
const UNQUOTED_END = 'BOSSWORK_END_OF_TEXT';

interface Heredoc {
  delimiter: string;
  stripsTabs: boolean;
  quoted: boolean;
}

class Scanner extends SourceReader implements Scan {
  readonly lists: CommandList[] = [];
  readonly features = new Set<Feature>();
  readonly variables = new Set<string>();
  readonly #shell: Shell;
  readonly #accepts: (braces: Braces) => boolean;
  readonly #heredocs: Heredoc[] = [];
  #list: CommandList = { text: '', placeholders: [], otherBraces: [] };
  /** The placeholders whose word has not ended, by their position in the pieces. */
  readonly #open: { braces: Braces; position: number }[] = [];
  #backticks = 0;
  /** Whether the current list ends at a parenthesis. */
  #inSubstitution = false;

  constructor(source: string, shell: Shell, accepts: (braces: Braces) => boolean) {
    super(source);
    this.#shell = shell;
    this.#accepts = accepts;
  }

  /** Scans commands up to and including `closer`, as a list of their own. */
  commands(closer = ''): void {
    const outer = [this.#list, this.#inSubstitution] as const;
    this.#inSubstitution = closer === ')';
    this.lists.push((this.#list = { text: '', placeholders: [], otherBraces: [] }));
    this.#commands(closer);
    [this.#list, this.#inSubstitution] = outer;
  }

  #commands(closer: string): void {
    // Within `case … esac`, a lone parenthesis ends a pattern.
    let cases = 0;
    let wordStart = this.length;
    while (this.hasMore) {
      const closes = closer !== '' && (closer !== ')' || cases === 0) && this.sees(closer);
      if (cases > 0 && this.#inSubstitution && this.sees(')')) this.features.add(NEWER_FEATURES.caseInSubstitution);
      const separates = this.match(WORD_END) !== null;
      if (closes || separates) this.#endWord(wordStart);
      if (closes) return this.#unquoted();
      const [keyword] = this.match(CASE) ?? [];
      if (keyword) cases = Math.max(0, cases + (keyword === 'case' ? 1 : -1));
      if (this.#heredocOperator()) {
        wordStart = this.length;
        continue;
      }
      if (this.take('\\\n')) continue;
      if (this.#range() || this.#braces('bare') || this.#expansion('bare') || this.#quotation())
        this.#list.text += MASK;
      else if (this.#processSubstitution() || this.#arithmeticCommand()) this.#list.text += MASK;
      else if (this.sees('#') && /^[\s;&|(]?$/.test(this.source.charAt(this.at - 1)) && !this.#list.text.endsWith(MASK))
        this.copy(this.restOfLine().length);
      else {
        const char = this.source[this.at];
        this.#unquoted();
        if (char === '(') this.#commands(')');
        if (char === '\n') this.#heredocBodies();
      }
      if (separates) wordStart = this.length;
    }
    this.#endWord(wordStart);
  }

  #endWord(start: number): void {
    const word = { start, end: this.length };
    for (let last = this.#open.at(-1); last && last.position >= start; last = this.#open.at(-1)) {
      last.braces.word = word;
      this.#open.pop();
    }
  }

  #unquoted(): void {
    this.#list.text += this.source[this.at];
    this.copy(1);
  }

  #quotation(): boolean {
    if (this.match(DOLLAR_QUOTE_WITH_ESCAPE)) this.features.add(FEATURES.dollarQuote);
    if (this.match(DOLLAR_QUOTE_WITH_UNICODE)) this.features.add(NEWER_FEATURES.unicodeEscape);
    if (this.sees("$'") && this.#shell.has(FEATURES.dollarQuote)) this.#dollarQuoted();
    else if (this.take("'")) this.#single();
    else if (this.take('"')) this.#text('double', () => this.take('"'));
    else return false;
    return true;
  }

  #dollarQuoted(): void {
    this.copy(2);
    while (this.hasMore && !this.take("'")) {
      if (!this.#bracesInLiteral('dollar')) this.copy(this.sees('\\') ? 2 : 1);
    }
  }

  #processSubstitution(): boolean {
    if (!this.sees('<(') && !this.sees('>(')) return false;
    // In a redirection, zsh allows no text after a substitution that starts its word, and the pid's report will follow.
    if (this.#shell.isZsh && /[<>][&|!]?\s*$/.test(this.#list.text)) this.copy(0, "''");
    this.copy(2);
    this.features.add(FEATURES.processSubstitution);
    this.commands(')');
    this.pieces.push(SUBSTITUTION_END);
    this.length++;
    return true;
  }

  /** As in bash, `((` opens two subshells unless one `))` closes both. */
  #arithmeticCommand(): boolean {
    if (!this.sees('((')) return false;
    let end = this.at + 2;
    for (let depth = 1; depth > 0 && end < this.source.length; end++) {
      if (this.source[end] === '(') depth++;
      if (this.source[end] === ')') depth--;
    }
    if (this.source[end] !== ')') return false;
    if (/\bfor\s*$/.test(this.#list.text) || looksArithmetic(this.source.slice(this.at + 2, end - 1)))
      this.features.add(FEATURES.arithmeticCommand);
    if (!this.#shell.has(FEATURES.arithmeticCommand)) return false;
    this.copy(2);
    this.#arithmetic('(', ')', 2);
    // `do` may follow `for ((…))` with no separator.
    this.#list.text += ';';
    return true;
  }

  /** A range with a placeholder for an end. */
  #range(): boolean {
    const [range] = this.match(RANGE) ?? [];
    if (!range?.includes('{', 1)) return false;
    this.features.add(FEATURES.braceExpansion);
    for (const feature of featuresOfRange(range)) this.features.add(feature);
    const end = this.at + range.length;
    this.copy(1);
    while (this.at < end) if (!this.#braces('range')) this.copy(1);
    return true;
  }

  #braces(quoting: Quoting): boolean {
    const match = this.match(BRACES);
    const braces = match && { name: match[1], quoting, backticks: this.#backticks };
    if (!braces) return false;
    if (!this.#accepts(braces)) {
      this.#list.otherBraces.push({ braces, at: this.#list.text.length, offset: this.at });
      return false;
    }
    this.pieces.push(braces);
    this.#open.push({ braces, position: this.length++ });
    this.#list.placeholders.push({ at: this.#list.text.length, braces });
    this.at += match[0].length;
    return true;
  }

  /** What has a meaning both in and out of double quotes. */
  #expansion(quoting: Quoting): boolean {
    const variable = this.match(VARIABLE);
    if (variable) this.variables.add(variable[1]);
    if (this.match(BRACKETS_WITH_OPERATOR)) this.features.add(FEATURES.arithmeticBrackets);
    if (this.sees('\\') || this.sees('$$')) this.copy(2);
    else if (this.take('$((')) this.#arithmetic('(', ')', 2);
    else if (this.sees('$[') && this.#shell.has(FEATURES.arithmeticBrackets) && this.take('$['))
      this.#arithmetic('[', ']', 1);
    else if (this.take('$(')) this.commands(')');
    else if (this.take('${')) this.#parameter(quoting);
    else if (this.take('`')) this.#backquoted();
    else return false;
    return true;
  }

  /** Scans what follows `${`. */
  #parameter(quoting: Quoting): void {
    let inner = quoting === 'heredoc' && this.match(TRIM) ? 'pattern' : quoting;
    const [whole = '', prefix, name = ''] = this.match(PARAMETER) ?? [];
    this.copy(whole.length);
    if (prefix === '!') this.features.add(FEATURES.indirect);
    const isNegative = this.match(NEGATIVE_SUBSCRIPT);
    if (this.take('[')) {
      this.features.add(FEATURES.array);
      if (isNegative) this.features.add(NEWER_FEATURES.negativeSubscript);
      const hasKeys = /^\w+$/.test(name) && isDeclared(this.source, 'A', name);
      if (hasKeys) this.#text(quoting === 'bare' ? 'bare' : 'double', () => this.take(']'));
      else this.#arithmetic('[', ']', 1);
      if (quoting === 'heredoc' && (this.sees('#') || this.sees('%'))) inner = 'pattern';
    }
    const feature = OPERATORS.find(([operator]) => this.match(operator))?.[1];
    if (feature) this.features.add(feature);
    if (this.match(NEGATIVE_LENGTH)) this.features.add(NEWER_FEATURES.negativeLength);
    if (feature === FEATURES.substring) inner = 'arithmetic';
    else if (feature && quoting === 'heredoc') inner = 'double';
    this.#text(inner, () => this.take('}'));
  }

  #backquoted(): void {
    this.#backticks++;
    this.commands('`');
    this.#backticks--;
  }

  #text(quoting: Quoting, ends: () => boolean): void {
    while (this.hasMore && !ends()) {
      if (this.#braces(quoting) || this.#expansion(quoting)) continue;
      // Within `${…}`, quotes still count.
      if (quoting !== 'bare' || !this.#quotation()) this.copy(1);
    }
  }

  /** `${name}` in quotes is meant for an inner shell. */
  #bracesInLiteral(quoting: Quoting): boolean {
    return (this.source[this.at - 1] !== '$' || this.sees('{}')) && this.#braces(quoting);
  }

  #single(): void {
    while (this.hasMore && !this.take("'")) if (!this.#bracesInLiteral('single')) this.copy(1);
  }

  #arithmetic(opener: string, closer: string, depth: number): void {
    let own = '';
    this.#text('arithmetic', () => {
      own += this.source[this.at];
      if (this.sees(opener)) depth++;
      return this.sees(closer) && --depth === 0 && this.take(closer);
    });
    for (const [pattern, feature] of ARITHMETIC) if (pattern.test(own)) this.features.add(feature);
  }

  #heredocOperator(): boolean {
    if (this.take('<<<')) return ((this.#list.text += '<<<'), true);
    const match = this.match(HEREDOC) as (string | undefined)[] | null;
    if (!match) return false;
    const [operator = '', dash, single, double, backslash, word] = match;
    const delimiter = single ?? double ?? word ?? '';
    const quoted = word === undefined || backslash !== '';
    this.#heredocs.push({ delimiter, stripsTabs: dash === '-', quoted });
    this.#list.text += `<<${MASK}`;
    this.copy(operator.length, quoted ? `<<${dash}${UNQUOTED_END}` : operator);
    return true;
  }

  #heredocBodies(): void {
    const { length } = this.#list.placeholders;
    for (const heredoc of this.#heredocs.splice(0)) this.#heredocBody(heredoc);
    // They are no part of the next word.
    this.#list.placeholders.length = length;
  }

  /** Nothing expands in a quoted here-document, so it is rewritten as an unquoted one with its text escaped. */
  #heredocBody({ delimiter, stripsTabs, quoted }: Heredoc): void {
    const ends = (): boolean => {
      if (this.source[this.at - 1] !== '\n') return false;
      const line = this.restOfLine();
      if ((stripsTabs ? line.replace(/^\t+/, '') : line) !== delimiter) return false;
      this.copy(line.length, quoted ? UNQUOTED_END : line);
      this.take('\n');
      return true;
    };
    if (!quoted) return this.#text('heredoc', ends);
    while (this.hasMore && !ends()) {
      if (!this.#bracesInLiteral('heredoc')) this.copy(1, this.source[this.at].replace(/[\\$`]/, '\\$&'));
    }
  }
}

/** Splits the command into text and the braces that `accepts` recognizes as placeholders. */
export function scan(source: string, shell: Shell, accepts: (braces: Braces) => boolean): Scan {
  const scanner = new Scanner(source, shell, accepts);
  scanner.commands();
  for (const list of scanner.lists) {
    restrictEvaluatedWords(source, list);
    markSingleWords(list);
  }
  // Only shells with arrays evaluate words.
  const restricted = scanner.pieces.filter((piece) => typeof piece === 'object' && piece.restriction) as Braces[];
  if (restricted.length > 0 && !shell.has(FEATURES.array)) for (const braces of restricted) delete braces.restriction;
  return scanner;
}
