// The streaming parser for CSV and TSV.
import { delimiterOf, type ReadSettings } from '../options.js';
import { type Parser, type Records, readError, TOO_LARGE } from '../records.js';
import { LineSplitter } from '../text/lines.js';
import { Header } from './header.js';
import { findLayout, type LayoutHints, type Layout } from './layout.js';
import { isEmpty, type Line, RowReader } from './rows.js';

/** How many lines with text in them decide the layout. */
const SAMPLE = 50;

export class CsvParser implements Parser {
  private readonly splitter = new LineSplitter({
    line: (text, number, before) => this.takeLine({ text, number, before }),
    tooLarge: (start, number) => this.refuseLine(start, number),
  });
  private sample: Line[] = [];
  private sampled = 0;
  private reader?: RowReader;
  private header?: Header;

  private readonly hints: LayoutHints;

  constructor(
    private readonly records: Records,
    tabs: boolean,
    options: ReadSettings,
  ) {
    this.hints = { delimiter: delimiterOf(options), tabs, header: options.header ?? true };
  }

  push(text: string): void {
    this.splitter.push(text);
    this.flush();
  }

  pause(): void {
    if (this.reader) return;
    const layout = this.layout(false);
    if (layout.ambiguity || layout.support < (this.hints.header ? 2 : 1)) return;
    this.start(layout);
    this.flush();
  }

  end(): void {
    this.splitter.end();
    this.finishRows();
  }

  private takeLine(line: Line): void {
    if (this.reader) return this.reader.push(line);
    const hasText = /[^\s,;]/.test(line.text);
    if (this.sampled === 0) {
      const declared = /^"?sep=(.)"?[\s,;]*$/i.exec(line.text)?.[1];
      this.hints.delimiter ??= declared;
      if (declared || !hasText) return;
    }
    this.sample.push(line);
    if (hasText && ++this.sampled === SAMPLE) this.start(this.layout(false));
  }

  private refuseLine(start: string, number: number): void {
    this.finishRows();
    if (this.hints.header && !this.header) throw readError(this.records.name, 'its header is over the limit of 64 MiB');
    this.records.addMalformed(TOO_LARGE, number, start);
  }

  private layout(complete: boolean): Layout {
    return findLayout(this.sample, this.hints, complete);
  }

  private start({ delimiter, line, ambiguity }: Layout): RowReader {
    if (ambiguity) throw readError(this.records.name, ambiguity);
    const reader = (this.reader = new RowReader(delimiter));
    for (const sampled of this.sample.splice(0)) if (sampled.number >= line) reader.push(sampled);
    return reader;
  }

  private finishRows(): void {
    (this.reader ?? this.start(this.layout(true))).close();
    this.flush();
  }

  private flush(): void {
    for (const row of this.reader?.take() ?? []) {
      if (isEmpty(row)) continue;
      if (this.hints.header && !this.header) {
        if (row.problem)
          throw readError(this.records.name, `the header on line ${row.line} is malformed (${row.problem})`);
        this.header = new Header(row);
      } else if (row.problem) this.records.addMalformed(row.problem, row.line, row.text);
      else if (this.header) this.header.addRecord(this.records, row);
      else this.records.add(row.cells);
    }
  }
}
