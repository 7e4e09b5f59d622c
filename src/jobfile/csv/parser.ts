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

  constructor(
    private readonly records: Records,
    tabs: boolean,
    options: ReadSettings,
  ) {
    const { header, escape, skip } = options;
    const quote = options.quote === 'none' ? '' : options.quote;
    const untitled = header === true && skip !== undefined;
    this.hints = { delimiter: delimiterOf(options), tabs, header, untitled, quote, escape };
  }

  push(text: string): void {
    this.splitter.push(text);
    this.flush();
  }

  pause(): void {
    if (!this.table) {
      const layout = this.detect(false);
      if (layout.premature) return;
      if (layout.support < (layout.ambiguity ? ROWS_TO_REFUSE : this.hints.header === false ? 1 : 2)) return;
      this.start(layout);
      this.flush();
    }
    this.body?.flush();
  }

  end(): void {
    this.splitter.end();
    this.finishRows();
    this.body?.end();
  }

  private takeLine(line: Line): void {
    if (this.table) return this.table.reader.push(line);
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
      this.start(this.detect(false));
  }

  private refuseLine(start: string, number: number): void {
    this.finishRows();
    if (this.hints.header !== false && !this.body) {
      throw readError(this.records.name, 'its header is over the limit of 64 MiB');
    }
    this.records.addMalformed(TOO_LARGE, number, start);
  }

  private detect(complete: boolean): Layout {
    return findLayout({ lines: this.sample.filter((line) => !this.isFence(line)), complete }, this.hints);
  }

  private isFence({ text }: Line | Row): boolean {
    return this.fenced && text === '```';
  }

  private start(layout: Layout): RowReader {
    if (layout.ambiguity) throw readError(this.records.name, layout.ambiguity);
    for (const warning of layout.warnings) this.records.warn(warning);
    if (this.declaration) layout.rules.preamble.add(this.declaration);
    for (const fact of describeDialect(layout.dialect)) this.records.detected(fact);
    if (this.hints.header === false) this.records.detected('no header');
    const reader = new RowReader(layout.dialect);
    this.table = { reader, layout };
    for (const line of this.sample.splice(0)) if (line.number >= layout.line) reader.push(line);
    return reader;
  }

  private finishRows(): void {
    (this.table?.reader ?? this.start(this.detect(true))).close();
    this.flush();
    this.body?.flush();
  }

  private flush(): void {
    if (!this.table) return;
    const { reader, layout } = this.table;
    for (const row of reader.take()) {
      if (this.isFence(row)) continue;
      if (row.literal === 'rows') this.records.warn(QUOTES_AS_TEXT);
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
    this.records.detected(`header on line ${row.line}`);
    if (rules.minWidth) this.records.detected('rows without their empty last cells');
    return new TableBody(this.records, row, rules);
  }
}
