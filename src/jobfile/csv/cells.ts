// Cuts lines into cells. CSV libraries cannot go back to the line after a quote that never closes, which RowReader must.
import { detach } from '../records.js';

export interface Dialect {
  delimiter: string;
  /** Empty if cells are never quoted. */
  quote: string;
  escape: 'double' | 'backslash';
  /** The file may turn out to have no quoting, as many programs write TSV. */
  optionalQuotes?: boolean;
}

/** The delimiter of a table that has one column. No valid record contains it. */
export const NO_DELIMITER = '\0';

/** Collects the cells of one row from its lines. */
export class CellScanner {
  readonly cells: string[] = [];
  quotedCells = 0;
  /** The text so far of a quoted cell that is still open. */
  private open?: string;

  constructor(private readonly dialect: Dialect) {}

  /** `stray` means that text follows a closing quote. */
  scan(line: string, lineBreak: string): 'closed' | 'open' | 'stray' {
    const text = detach(line);
    const { delimiter, quote } = this.dialect;
    if (this.open !== undefined) this.open += lineBreak;
    for (let at = 0; ; at++) {
      const start = this.skipSpaces(text, at);
      if (this.open === undefined && text[start] !== quote) at = this.readPlain(text, at);
      else {
        const end = this.readQuoted(text, this.open === undefined ? start + 1 : at);
        if (end < 0) return 'open';
        at = this.skipSpaces(text, end + 1);
        if (at < text.length && text[at] !== delimiter) return 'stray';
      }
      if (at === text.length) return 'closed';
    }
  }

  private readPlain(text: string, start: number): number {
    const end = this.find(this.dialect.delimiter, text, start);
    this.cells.push(this.unescape(text.slice(start, end < 0 ? undefined : end)));
    return end < 0 ? text.length : end;
  }

  private readQuoted(text: string, start: number): number {
    const { quote } = this.dialect;
    let cell = this.open ?? '';
    let end = this.find(quote, text, start);
    while (end >= 0 && text[end + 1] === quote) {
      cell += this.unescape(text.slice(start, end)) + quote;
      end = this.find(quote, text, (start = end + 2));
    }
    cell += this.unescape(text.slice(start, end < 0 ? undefined : end));
    this.open = end < 0 ? cell : undefined;
    if (end >= 0) {
      this.cells.push(cell);
      this.quotedCells++;
    }
    return end;
  }

  private find(character: string, text: string, from: number): number {
    if (this.dialect.escape === 'double') return text.indexOf(character, from);
    for (let at = from; at < text.length; at += text[at] === '\\' ? 2 : 1) if (text[at] === character) return at;
    return -1;
  }

  /** Other backslashes stay, as in `C:\temp`. */
  private unescape(text: string): string {
    const { delimiter, quote, escape } = this.dialect;
    if (escape === 'double') return text;
    return text.replace(/\\(.)/g, (pair, next: string) => ([delimiter, quote, '\\'].includes(next) ? next : pair));
  }

  private skipSpaces(text: string, at: number): number {
    while ((text[at] === ' ' || text[at] === '\t') && text[at] !== this.dialect.delimiter) at++;
    return at;
  }
}
