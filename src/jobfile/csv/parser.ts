// The streaming parser for CSV and TSV. It holds back a sample, chooses a layout, and then reads every line by it.
import { delimiterOf, type ReadSettings } from '../options.js';
import { type Parser, type Records, readError, TOO_LARGE } from '../records.js';
import { LineSplitter } from '../text/lines.js';
import { isComment } from './body-rules.js';
import { TableBody } from './body.js';
import type { LayoutHints } from './candidates.js';
import { mayBeComment } from './cell-types.js';
import { describeDialect, findLayout, type Layout } from './layout.js';
import { type Line, type Row, RowReader } from './rows.js';

/** The sample ends at this many lines with text, not counting comments. */
const SAMPLE_ROWS = 200;
const MAX_SAMPLE_LINES = 10_000;
const MAX_SAMPLE_LENGTH = 1024 * 1024;
/** On a pipe, this many rows that leave a doubt are enough to refuse it. */
const ROWS_TO_REFUSE = 5;
/** On a pipe, a layout that was chosen from fewer rows is checked against each later row, up to this many. */
const ROWS_TO_CONFIRM = 20;

const QUOTES_AS_TEXT = `quotes around several rows are read as text; if they enclose one cell, use --quote '"'.`;

export class CsvParser implements Parser {
  private readonly splitter = new LineSplitter({
    line: (text, number, before) => this.takeLine({ text, number, before }),
    tooLarge: (start, number) => this.refuseLine(start, number),
  });
  private readonly hints: LayoutHints;
  private sample: Line[] = [];
  private sampledRows = 0;
  private sampledLength = 0;
  /** The table is in a Markdown code block. */
  private fenced = false;
  /** The `sep=` line, which comes again in files that were joined. */
  private declaration?: string;
  private table?: { reader: RowReader; layout: Layout };
  private body?: TableBody;
  /** How many lines of the sample have gone to the table's reader. The sample is dropped once the layout is final. */
  private linesRead = 0;
  private isFinal = false;
  private unterminatedLine?: number;

  constructor(
    private readonly records: Records,
    private readonly format: 'csv' | 'tsv' | 'xlsx',
    options: ReadSettings,
  ) {
    const { escape, skip, headerRows } = options;
    const header = headerRows ? true : options.header;
    const quote = options.quote === 'none' ? '' : options.quote;
    const untitled = header === true && (skip ?? headerRows) !== undefined;
    const tabs = format === 'tsv';
    this.hints = { delimiter: delimiterOf(options), tabs, header, headerRows, untitled, quote, escape };
  }

  push(text: string): void {
    this.splitter.push(text);
    this.flush();
  }

  isInDoubt(): boolean {
    if (this.isFinal || this.sampledRows >= ROWS_TO_CONFIRM) return false;
    const layout = this.detect(false);
    return this.table ? layout.line > this.table.layout.line : this.isEnough(layout) && !layout.hasClearHeader;
  }

  pause(): void {
    if (!this.isFinal) {
      const layout = this.detect(false);
      if (!this.table && !this.isEnough(layout)) return;
      this.readSample(layout, this.hints.header === false || this.sampledRows >= ROWS_TO_CONFIRM);
      this.flush();
    }
    this.body?.flush();
  }

  end(): void {
    this.unterminatedLine = this.splitter.number;
    this.splitter.end();
    this.finishRows();
    this.body?.end();
  }

  private takeLine(line: Line): void {
    if (this.isFinal) return this.table?.reader.push(line);
    const hasText = /[^\s,;]/.test(line.text);
    if (this.sample.length === 0) {
      const declared = /^"?sep=(.)"?[\s,;]*$/i.exec(line.text)?.[1];
      this.hints.delimiter ??= declared;
      const fence = /^```\w*$/.test(line.text);
      this.fenced ||= fence;
      if (declared) this.declaration = line.text.trim();
      if (declared || fence || !hasText) return;
    }
    this.sample.push(line);
    this.sampledLength += line.text.length;
    if (hasText && !mayBeComment(line)) this.sampledRows++;
    const large = this.sampledLength > MAX_SAMPLE_LENGTH && this.sample.length > 2;
    if (large || this.sampledRows === SAMPLE_ROWS || this.sample.length === MAX_SAMPLE_LINES)
      this.readSample(this.detect(false), true);
  }

  private refuseLine(start: string, number: number): void {
    this.finishRows();
    if (this.hints.header !== false && !this.body) {
      throw readError(this.records.name, 'its header is over the limit of 64 MiB; if it is no table, give --format');
    }
    this.records.addMalformed(TOO_LARGE, number, start);
  }

  private detect(complete: boolean): Layout {
    return findLayout({ lines: this.sample.filter((line) => !this.isFence(line)), complete }, this.hints);
  }

  private isFence({ text }: Line | Row): boolean {
    return this.fenced && text === '```';
  }

  private isEnough({ premature, support, ambiguity }: Layout): boolean {
    return !premature && support >= (ambiguity ? ROWS_TO_REFUSE : this.hints.header === false ? 1 : 2);
  }

  private readSample(layout: Layout, isFinal: boolean): void {
    if (this.table && (isFinal || this.isEnough(layout))) this.confirm(this.table.layout, layout);
    const table = (this.table ??= this.start(layout));
    for (const line of this.sample.slice(this.linesRead)) if (line.number >= table.layout.line) table.reader.push(line);
    this.linesRead = this.sample.length;
    this.isFinal = isFinal;
    if (isFinal) this.sample = [];
  }

  /** Jobs have been read by the `early` layout, so it is too late to change it. */
  private confirm(early: Layout, later: Layout): void {
    if (later.ambiguity) return this.records.warn(`${later.ambiguity}.`);
    if (later.line > early.line && later.support > 1) {
      const cause = `its table starts on line ${later.line}, but the title above it came first and was read as jobs`;
      throw readError(this.records.name, `${cause}; use --skip ${later.line - 1}`);
    }
    const { quote, escape } = later.dialect;
    if (quote === "'" && early.dialect.quote !== quote) {
      this.records.warn(`single quotes are kept, as in the first rows; use --quote "'" to remove them.`);
    } else if (escape !== early.dialect.escape) {
      this.records.warn(`later rows are escaped in another way than the first; use --escape ${escape}.`);
    } else for (const warning of later.warnings) this.records.warn(warning);
  }

  private start(layout: Layout): { reader: RowReader; layout: Layout } {
    if (layout.ambiguity) throw readError(this.records.name, layout.ambiguity);
    for (const warning of layout.warnings) this.records.warn(warning);
    if (this.declaration) layout.rules.preamble.add(this.declaration);
    // The dialect of a sheet is that of our own conversion.
    if (this.format !== 'xlsx') for (const fact of describeDialect(layout.dialect)) this.records.detected(fact);
    if (this.hints.header === false) this.records.detected('no header');
    return { reader: new RowReader(layout.dialect), layout };
  }

  private finishRows(): void {
    if (!this.isFinal) this.readSample(this.detect(true), true);
    this.table?.reader.close();
    this.flush();
    this.body?.flush();
  }

  private flush(): void {
    if (!this.table) return;
    const { reader, layout } = this.table;
    for (const row of reader.take()) {
      if (this.isFence(row)) continue;
      if (row.literal === 'rows') this.records.warn(QUOTES_AS_TEXT);
      if (row.lastLine === this.unterminatedLine) row.mayBeCut = true;
      if (this.body) this.body.add(row);
      else if (this.hints.header !== false) this.body = this.readHeader(row, layout);
      else if (isComment(row, undefined, layout.rules)) continue;
      else if (row.problem) this.records.addMalformed(row.problem, row.line, row.text);
      else this.records.add(row.cells);
    }
  }

  private readHeader(row: Row, { rules }: Layout): TableBody {
    if (row.problem) {
      const cause = `the header on line ${row.line} is malformed (${row.problem})`;
      throw readError(this.records.name, `${cause}; if it is a title, use --skip ${row.line}`);
    }
    this.records.detected(`header ${this.format === 'xlsx' ? 'in row' : 'on line'} ${row.line}`);
    if (rules.minWidth) this.records.detected('rows without their empty last cells');
    return new TableBody(this.records, row, rules, (this.hints.headerRows ?? 1) - 1);
  }
}
