// Groups lines into rows, and recovers from a quote that never closes.
import { findCorruption, detach, MAX_RECORD } from '../records.js';
import { isBlank } from '../text/lines.js';
import { CellScanner, type Dialect } from './cells.js';

export interface Line {
  text: string;
  number: number;
  /** The line break before it. */
  before: string;
}

export interface Row {
  text: string;
  line: number;
  lastLine: number;
  cells: string[];
  quotedCells: number;
  problem?: string;
  /** It ends the file without a line break, as a download that was cut does. */
  mayBeCut?: boolean;
  /** Why its quotes were taken as text: they are not valid quoting, or they enclose lines that look like rows. */
  literal?: 'invalid' | 'rows';
}

const MAX_ROW_LINES = 250_000;
/** After this many characters, an open quote is given up if the lines after it look like rows. */
const LONG_CELL = 4 * 1024 * 1024;

const UNCLOSED = 'A quote opens a cell and never closes; if quotes are text, use --quote none.';
const STRAY =
  'Text follows a closing quote; a quote inside a quoted cell is written twice. See --escape backslash and --quote none.';

const isEmpty = ({ cells, problem }: Row): boolean => !problem && cells.every((cell) => isBlank(cell.trim()));

/** Whether a row has a cell that could not have been written without quotes or escapes. */
export const needsQuotes = ({ cells, quotedCells }: Row, { delimiter, quote }: Dialect): boolean =>
  quotedCells > 0 && cells.some((cell) => cell.includes(delimiter) || cell.includes(quote) || /[\r\n]/.test(cell));

export class RowReader {
  private rows: Row[] = [];
  /** The lines of a row whose quote is still open. */
  private open: Line[] = [];
  private openLength = 0;
  private scanner?: CellScanner;
  /** The number of cells in the last sound row. */
  private width = 0;
  private optionalQuotes: boolean;

  constructor(private readonly dialect: Dialect) {
    this.optionalQuotes = dialect.optionalQuotes ?? false;
  }

  push(line: Line): void {
    const { text } = line;
    if (!this.scanner && this.isPlain(text)) return void this.addRow(text, line.number, this.split(text));
    this.scanner ??= new CellScanner(this.dialect);
    const outcome = this.scanner.scan(text, line.before);
    const wasShort = this.openLength <= LONG_CELL;
    this.open.push(line);
    this.openLength += text.length + 1;
    if (outcome === 'closed') this.acceptOpenRow(this.scanner);
    else if (outcome === 'stray') this.rejectOpenRow(this.open.length === 1 ? STRAY : UNCLOSED);
    else if (this.openLength > MAX_RECORD || this.open.length > MAX_ROW_LINES) this.rejectOpenRow(UNCLOSED);
    else if (wasShort && this.openLength > LONG_CELL && this.enclosesRows()) this.rejectOpenRow(UNCLOSED);
  }

  /** No more lines can belong to the open row. */
  close(): void {
    while (this.open.length > 0) this.rejectOpenRow(UNCLOSED);
  }

  /** The rows completed since the last call, without the empty ones. */
  take(): Row[] {
    return this.rows.splice(0);
  }

  private isPlain(text: string): boolean {
    const { quote, escape } = this.dialect;
    return !(quote && text.includes(quote)) && !(escape === 'backslash' && text.includes('\\'));
  }

  /** Faster than `String.split()`. */
  private split(line: string): string[] {
    const text = detach(line);
    const cells: string[] = [];
    let start = 0;
    for (let end; (end = text.indexOf(this.dialect.delimiter, start)) >= 0; start = end + 1) {
      cells.push(text.slice(start, end));
    }
    cells.push(text.slice(start));
    return cells;
  }

  private countLinesOfWidth(width: number): number {
    return this.open.filter(({ text }) => text.split(this.dialect.delimiter).length === width).length;
  }

  private enclosesRows(): boolean {
    return this.width > 1 && this.open.length > 100 && this.countLinesOfWidth(this.width) > this.open.length * 0.9;
  }

  private takeOpen(): Line[] {
    this.openLength = 0;
    this.scanner = undefined;
    return this.open.splice(0);
  }

  private acceptOpenRow({ cells, quotedCells }: CellScanner): void {
    if (this.optionalQuotes && this.open.length > 1) {
      const width = this.width > 1 ? this.width : cells.length;
      if (width > 1 && this.countLinesOfWidth(width) === this.open.filter(({ text }) => text !== '').length) {
        for (const { text, number } of this.takeOpen()) this.addRow(text, number, this.split(text)).literal = 'rows';
        return;
      }
    }
    const lines = this.takeOpen();
    let { text } = lines[0];
    for (let index = 1; index < lines.length; index++) text += lines[index].before + lines[index].text;
    const row = this.addRow(text, lines[0].number, cells);
    row.lastLine = lines[lines.length - 1].number;
    row.quotedCells = quotedCells;
    if (this.optionalQuotes && needsQuotes(row, this.dialect)) this.optionalQuotes = false;
  }

  /** Rejects only the first line, and reads the others again as rows of their own. */
  private rejectOpenRow(problem: string): void {
    const [first, ...others] = this.takeOpen();
    this.rejectLine(first, problem);
    for (const line of others) {
      this.push(line);
      // A quote that opens here would run into the same fault, and trying each would take quadratic time.
      if (this.scanner && line !== others.at(-1)) this.rejectLine(this.takeOpen()[0], UNCLOSED);
    }
  }

  private rejectLine({ text, number }: Line, problem: string): void {
    const literal = problem === STRAY ? this.dialect.optionalQuotes : this.optionalQuotes;
    if (literal) this.addRow(text, number, this.split(text)).literal = 'invalid';
    else this.addRow(text, number, [], problem);
  }

  private addRow(text: string, line: number, cells: string[], fault?: string): Row {
    const problem = findCorruption(text) ?? fault;
    const row: Row = { text, line, lastLine: line, cells, quotedCells: 0, problem };
    if (isEmpty(row)) return row;
    if (!problem) this.width = cells.length;
    this.rows.push(row);
    return row;
  }
}
