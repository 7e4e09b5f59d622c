// Finds the pairs of braces in a shell command, and the quoting that each stands in.

/** `pattern` is the one of `${name#…}` in a here-document, where dash ignores quotes. */
export type Quoting = 'bare' | 'double' | 'single' | 'heredoc' | 'pattern' | 'arithmetic';

export interface Braces {
  /** What stands between them. */
  name: string;
  quoting: Quoting;
  /** How many pairs of backticks are around them. */
  backticks: number;
}

export type Piece = string | Braces;

const BRACES = /\{([^{}\n]*)\}/y;
const CASE = /(?<=(?:^|[;&|(){`!\n]|\b(?:then|do|else|elif|if|while|until)\s)\s*)(?:case(?=\s+\S[^]*?\sin\b)|esac\b)/y;
const TRIM = /\w+[#%]/y;
const HEREDOC = /<<(-?)[ \t]*(?:'([^'\n]*)'|"([^"\n]*)"|(\\?)([\w.-]+))/y;

interface Heredoc {
  delimiter: string;
  stripsTabs: boolean;
  quoted: boolean;
}

class Scanner {
  readonly pieces: Piece[] = [];
  readonly #source: string;
  readonly #accepts: (braces: Braces) => boolean;
  readonly #heredocs: Heredoc[] = [];
  #at = 0;
  #backticks = 0;

  constructor(source: string, accepts: (braces: Braces) => boolean) {
    this.#source = source;
    this.#accepts = accepts;
  }

  /** Scans commands up to and including `closer`. */
  commands(closer = ''): void {
    // Within `case … esac`, a lone parenthesis ends a pattern.
    let cases = 0;
    while (this.#at < this.#source.length) {
      if (closer && (closer !== ')' || cases === 0) && this.#take(closer)) return;
      const [keyword] = this.#match(CASE) ?? [];
      if (keyword) cases = Math.max(0, cases + (keyword === 'case' ? 1 : -1));
      if (this.#braces('bare') || this.#expansion('bare') || this.#heredocOperator()) continue;
      if (this.#take("'")) this.#single();
      else if (this.#take('"')) this.#text('double', () => this.#take('"'));
      else if (this.#take('(')) this.commands(')');
      else if (this.#take('\n')) for (const heredoc of this.#heredocs.splice(0)) this.#heredocBody(heredoc);
      else if (this.#sees('#') && /^[\s;&|(]?$/.test(this.#source.charAt(this.#at - 1)))
        this.#copy(this.#line().length);
      else this.#copy(1);
    }
  }

  #sees(text: string): boolean {
    return this.#source.startsWith(text, this.#at);
  }

  #take(text: string): boolean {
    if (!this.#sees(text)) return false;
    this.#copy(text.length);
    return true;
  }

  #line(): string {
    return this.#source.slice(this.#at).split('\n', 1)[0];
  }

  #copy(length: number, text = this.#source.slice(this.#at, this.#at + length)): void {
    this.#at += length;
    const last = this.pieces.at(-1);
    if (typeof last === 'string') this.pieces[this.pieces.length - 1] = last + text;
    else this.pieces.push(text);
  }

  #match(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.#at;
    return pattern.exec(this.#source);
  }

  #braces(quoting: Quoting): boolean {
    const match = this.#match(BRACES);
    const braces = match && { name: match[1], quoting, backticks: this.#backticks };
    if (!braces || !this.#accepts(braces)) return false;
    this.pieces.push(braces);
    this.#at += match[0].length;
    return true;
  }

  /** What has a meaning both in and out of double quotes. */
  #expansion(quoting: Quoting): boolean {
    if (this.#sees('\\') || this.#sees('$$')) this.#copy(2);
    else if (this.#take('$((')) this.#arithmetic(2);
    else if (this.#take('$(')) this.commands(')');
    else if (this.#take('${'))
      this.#text(quoting === 'heredoc' && this.#match(TRIM) ? 'pattern' : quoting, () => this.#take('}'));
    else if (this.#take('`')) this.#backquoted();
    else return false;
    return true;
  }

  #backquoted(): void {
    this.#backticks++;
    this.commands('`');
    this.#backticks--;
  }

  #text(quoting: Quoting, ends: () => boolean): void {
    while (this.#at < this.#source.length && !ends()) {
      if (this.#braces(quoting) || this.#expansion(quoting)) continue;
      // Within `${…}`, quotes still count.
      if (quoting === 'bare' && this.#take("'")) this.#single();
      else if (quoting === 'bare' && this.#take('"')) this.#text('double', () => this.#take('"'));
      else this.#copy(1);
    }
  }

  /** `${name}` in quotes is meant for an inner shell. */
  #bracesInLiteral(quoting: Quoting): boolean {
    return (this.#source[this.#at - 1] !== '$' || this.#sees('{}')) && this.#braces(quoting);
  }

  #single(): void {
    while (this.#at < this.#source.length && !this.#take("'")) if (!this.#bracesInLiteral('single')) this.#copy(1);
  }

  #arithmetic(depth: number): void {
    this.#text('arithmetic', () => {
      if (this.#sees('(')) depth++;
      return this.#sees(')') && --depth === 0 && this.#take(')');
    });
  }

  #heredocOperator(): boolean {
    if (this.#take('<<<')) return true;
    const match = this.#match(HEREDOC) as (string | undefined)[] | null;
    if (!match) return false;
    const [operator = '', dash, single, double, backslash, word] = match;
    const delimiter = single ?? double ?? word ?? '';
    const quoted = word === undefined || backslash !== '';
    this.#heredocs.push({ delimiter, stripsTabs: dash === '-', quoted });
    this.#copy(operator.length, quoted ? `<<${dash}${UNQUOTED_END}` : operator);
    return true;
  }

  /** Nothing expands in a quoted here-document, so it is rewritten as an unquoted one with its text escaped. */
  #heredocBody({ delimiter, stripsTabs, quoted }: Heredoc): void {
    const ends = (): boolean => {
      if (this.#source[this.#at - 1] !== '\n') return false;
      const line = this.#line();
      if ((stripsTabs ? line.replace(/^\t+/, '') : line) !== delimiter) return false;
      this.#copy(line.length, quoted ? UNQUOTED_END : line);
      this.#take('\n');
      return true;
    };
    if (!quoted) return this.#text('heredoc', ends);
    while (this.#at < this.#source.length && !ends()) {
      if (!this.#bracesInLiteral('heredoc')) this.#copy(1, this.#source[this.#at].replace(/[\\$`]/, '\\$&'));
    }
  }
}

const UNQUOTED_END = 'BOSSWORK_END_OF_TEXT';

/** The command as text and those braces that `accepts` takes for placeholders. */
export function scan(source: string, accepts: (braces: Braces) => boolean): Piece[] {
  const scanner = new Scanner(source, accepts);
  scanner.commands();
  return scanner.pieces;
}
