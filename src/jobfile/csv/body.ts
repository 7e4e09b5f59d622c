// Sorts the rows below a header into jobs, malformed records and rows to skip.
import type { Records } from '../records.js';
import { type BodyRules, isComment, isOtherHeader, lacksOnlyLastCells, repeatsHeader, rowsFrom } from './body-rules.js';
import { filled, fits } from './cell-types.js';
import { Header } from './header.js';
import { MAX_TITLE_ROWS } from './preamble.js';
import type { Row } from './rows.js';

export class TableBody {
  private readonly columns: Header;
  /** A row with none of these in its first two cells is no header, which spares most rows the slower tests. */
  private readonly names: Set<string>;
  private readonly longestName: number;
  private previous: Row;
  /** Rows of one cell below an empty line. The next row shows whether they are jobs or the title of a table. */
  private held: Row[] = [];
  /** The header of a second table, whose rows must not run under the names of the first. */
  private other?: Row;
  private warnedOfComment = false;
  private firstShortLine?: number;

  constructor(
    private readonly records: Records,
    private readonly header: Row,
    private readonly rules: BodyRules,
    private headerRowsLeft: number,
  ) {
    this.columns = new Header(header, rules.minWidth);
    this.names = new Set(header.cells.flatMap((cell) => [cell, cell.trim()]).filter(Boolean));
    this.longestName = header.cells.reduce((longest, cell) => Math.max(longest, cell.length), 0);
    this.previous = header;
  }

  add(row: Row): void {
    const { header, rules } = this;
    const distance = rowsFrom(this.previous, row, rules);
    const apart = this.held.length > 0 || (this.previous !== header && distance > 1);
    this.previous = row;
    if (this.headerRowsLeft > 0 && (this.headerRowsLeft -= distance) >= 0)
      return void rules.preamble.add(row.text.trim());
    const named = this.isName(row.cells[0]) || this.isName(row.cells[1]) || row.text[0] === '\ufeff';
    if (named && repeatsHeader(row, header)) return this.restart(row);
    if (rules.preamble.size > 0 && header.cells.length > 1 && rules.preamble.has(row.text.trim())) return;
    if (isComment(row, header, rules)) return this.skipComment(row);
    if (rules.secondTables && (apart || named) && header.cells.length > 1) {
      if (isOtherHeader(row, header, rules, apart)) this.other = row;
      else if (apart && filled(row) === 1 && this.held.length < MAX_TITLE_ROWS) return void this.held.push(row);
    }
    this.flush();
    this.addRecord(row);
  }

  end(): void {
    this.flush();
    const { cells, line } = this.previous;
    if (this.previous !== this.header && cells.length > 1 && /^(grand )?totals?:?$/i.test(cells[0].trim())) {
      this.records.warn(`line ${line} looks like a row of totals, and is a job like any other.`);
    }
  }

  /** No row is to be waited for. */
  flush(): void {
    if (this.held.length > 0) for (const row of this.held.splice(0)) this.addRecord(row);
  }

  private isName(cell: string | undefined): boolean {
    return cell !== undefined && cell.length <= this.longestName && this.names.has(cell);
  }

  private skipComment(row: Row): void {
    if (this.warnedOfComment || row.cells.length < 2 || !fits(row, this.header)) return;
    this.warnedOfComment = true;
    const skipped = `comments with as many cells as a row are skipped, first on line ${row.line}`;
    this.records.warn(`${skipped}; if one is a job, quote its first cell.`);
  }

  private restart({ line }: Row): void {
    if (this.header.cells.length === 1) this.records.warn('lines that repeat the header are skipped; see --no-header.');
    const problem = `The row seems to be the title of a second table on line ${line}.`;
    for (const title of this.held.splice(0)) this.records.addMalformed(problem, title.line, title.text);
    this.other = undefined;
  }

  private addRecord(row: Row): void {
    // A header of another width may have been a damaged row, after which the first table goes on.
    if (this.other && !fits(row, this.other) && fits(row, this.header) && filled(row) > 1) this.other = undefined;
    if (this.other) {
      const cause = `A second table seems to start on line ${this.other.line}`;
      this.records.addMalformed(`${cause}; split the file, or use --header if it is one table.`, row.line, row.text);
    } else if (row.problem) this.records.addMalformed(row.problem, row.line, row.text);
    else if (row.cells.length < this.columns.minWidth && lacksOnlyLastCells(row, this.rules)) {
      this.firstShortLine ??= row.line;
      this.records.warn(
        `the missing last cells of short rows are read as empty, first on line ${this.firstShortLine}.`,
      );
      this.columns.addRecord(this.records, row, 0);
    } else this.columns.addRecord(this.records, row);
  }
}
