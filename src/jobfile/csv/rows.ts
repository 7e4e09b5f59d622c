// Finds where rows end. csv-parse cannot go back to the line after a quote that never closes, so it gets whole rows.
import type * as Csv from 'csv-parse/sync';
import { loadPackage } from '../../core/installation.js';
import { findCorruption, detach, MAX_RECORD } from '../records.js';
import { isBlank } from '../text/lines.js';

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
  problem?: string;
}

/** The delimiter of a table that has one column. No valid record contains it. */
export const NO_DELIMITER = '\0';

const UNCLOSED = 'A quote opens a cell and never closes.';
const STRAY = 'Text follows a closing quote; a quote inside a quoted cell is written twice.';

export const isEmpty = ({ cells, problem }: Row): boolean => !problem && cells.every((cell) => isBlank(cell.trim()));

let csv: typeof Csv | undefined;

export class RowReader {
  private rows: Row[] = [];
  private quoted: { row: Row; source: string }[] = [];
  /** The lines of a row whose quote is still open. */
  private open: Line[] = [];
  private openLength = 0;
  /** The row so far without the spaces around its quoted cells, which csv-parse would take for text. */
  private source = '';

  constructor(private readonly delimiter: string) {}

  push(line: Line): void {
    const { text, before } = line;
    const continued = this.open.length > 0;
    if (!continued && !text.includes('"')) return void this.addRow([line], undefined, true);
    if (continued) this.source += before;
    const outcome = this.scan(text, continued);
    this.open.push(line);
    this.openLength += text.length + 1;
    if (outcome === 'closed') {
      const { source } = this;
      const row = this.addRow(this.takeOpen());
      if (!row.problem) this.quoted.push({ row, source });
    } else if (outcome === 'stray' || this.openLength > MAX_RECORD) {
      this.rejectOpenRow(outcome === 'stray' && !continued ? STRAY : UNCLOSED);
    }
  }

  /** No more lines can belong to the open row. */
  close(): void {
    while (this.open.length > 0) this.rejectOpenRow(UNCLOSED);
  }

  take(): Row[] {
    if (this.quoted.length > 0) {
      csv ??= loadPackage('csv-parse/sync') as typeof Csv;
      const options = {
        delimiter: this.delimiter,
        record_delimiter: '\n',
        relax_quotes: true,
        relax_column_count: true,
      };
      const parsed = csv.parse(this.quoted.map(({ source }) => `${source}\n`).join(''), options);
      this.quoted.splice(0).forEach(({ row }, index) => (row.cells = parsed[index]));
    }
    return this.rows.splice(0);
  }

  private scan(text: string, continued: boolean): 'closed' | 'open' | 'stray' {
    for (let at = 0, inQuotes = continued; ; at++, inQuotes = false) {
      const start = inQuotes ? at : this.skipSpaces(text, at);
      if (inQuotes || text[start] === '"') {
        let quote = text.indexOf('"', inQuotes ? start : start + 1);
        while (quote >= 0 && text[quote + 1] === '"') quote = text.indexOf('"', quote + 2);
        this.source += text.slice(start, quote < 0 ? undefined : quote + 1);
        if (quote < 0) return 'open';
        at = this.skipSpaces(text, quote + 1);
        if (at < text.length && text[at] !== this.delimiter) return 'stray';
      } else {
        const end = text.indexOf(this.delimiter, at);
        this.source += text.slice(at, end < 0 ? undefined : end);
        at = end < 0 ? text.length : end;
      }
      if (at === text.length) return 'closed';
      this.source += this.delimiter;
    }
  }

  private skipSpaces(text: string, at: number): number {
    while ((text[at] === ' ' || text[at] === '\t') && text[at] !== this.delimiter) at++;
    return at;
  }

  private takeOpen(): Line[] {
    this.openLength = 0;
    this.source = '';
    return this.open.splice(0);
  }

  /** Reports only the first line as malformed, and parses the others again as rows of their own. */
  private rejectOpenRow(problem: string): void {
    const [first, ...others] = this.takeOpen();
    // Many programs write TSV with no quoting at all.
    const literal = this.delimiter === '\t' && problem === STRAY;
    this.addRow([first], literal ? undefined : problem, literal);
    for (const line of others) this.push(line);
  }

  private addRow(lines: Line[], fault?: string, unquoted = false): Row {
    let { text } = lines[0];
    for (let index = 1; index < lines.length; index++) text += lines[index].before + lines[index].text;
    const problem = findCorruption(text) ?? fault;
    const cells = unquoted ? detach(text).split(this.delimiter) : [];
    const row = { text, line: lines[0].number, lastLine: lines[lines.length - 1].number, cells, problem };
    this.rows.push(row);
    return row;
  }
}
