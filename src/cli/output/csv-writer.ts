// Writes results as CSV or TSV that is safe to open in a spreadsheet. The first records decide which fields of data and values
// become columns. Fields that first appear later go into the last column, as JSON.
import { isRecord } from '../../core/checks.js';
import type { JobResult } from '../../core/result.js';
import { Timer } from '../../util/clock.js';
import { printable } from '../../util/text.js';
import { simplify } from '../../wire/plain-json.js';
import { CapturedOutput } from './captured-output.js';
import { roundedDuration } from './json-writer.js';
import type { Sink } from './sink.js';
import { escapeFormula } from './spreadsheet-text.js';
import type { CommandResult, Writer } from './writer.js';

/** The columns are fixed after this many records, or this many milliseconds after the first successful one. */
const SAMPLE = 200;
const SAMPLE_TIME = 5000;
const MAX_COLUMNS = 1000;
/** Failed records do not show the columns, so this many are held back while there is no other. */
const MAX_SAMPLE = 10_000;

type Row = Map<string, unknown>;

export interface TableOptions {
  delimiter: ',' | '\t';
  /** Whether it may start with one, as a file for Excel should. */
  byteOrderMark: boolean;
}

/** A semicolon is quoted too, since spreadsheets in many countries split a .csv file there. */
const NEEDS_QUOTES = { ',': /[",;\t\r\n]/, '\t': /["\t\r\n]/ };

function fieldsOf(name: string, value: unknown): [string, unknown][] {
  const fields = isRecord(value) ? Object.entries(value) : [];
  return fields.length > 0 ? fields.map(([key, field]) => [`${name}.${key}`, field]) : [[name, value]];
}

function rowOf(record: JobResult, command: CommandResult | undefined): Row {
  const { id, status, attempts, error, host } = record;
  const value = command ? fieldsOf('value', command) : error ? [] : fieldsOf('value', simplify(record.value));
  const data = 'data' in record ? fieldsOf('data', simplify(record.data)) : [];
  const row: Row = new Map([['id', id], ['status', status], ...data, ...value]);
  for (const [name, field] of value) {
    if (field instanceof CapturedOutput && field.encoding === 'base64') row.set(`${name}Encoding`, 'base64');
  }
  if (host !== undefined) row.set('host', host);
  row.set('error', error && `${error.name}: ${error.message}`);
  return row.set('duration', roundedDuration(record)).set('attempts', attempts);
}

export class CsvWriter implements Writer {
  readonly #sink: Sink;
  readonly #options: TableOptions;
  readonly #timer = new Timer(() => this.#writeHeader(true));
  #sample: Row[] = [];
  #columns: Set<string> | undefined;

  constructor(sink: Sink, options: TableOptions) {
    this.#options = options;
    this.#sink = sink;
  }

  write(record: JobResult, command?: CommandResult): Promise<void> | undefined {
    const row = rowOf(record, command);
    if (this.#columns) {
      this.#writeRow(row, this.#columns);
      return this.#sink.backpressure;
    }
    if (!record.error && !this.#timer.running) this.#timer.start(SAMPLE_TIME);
    // A command's output is only available during this call. A malformed record has none.
    const hasOutput = command && record.error?.code !== 'ERR_MALFORMED_RECORD';
    if (this.#sample.push(row) >= (this.#timer.running ? SAMPLE : MAX_SAMPLE) || hasOutput) this.#writeHeader(true);
    return undefined;
  }

  end(): void {
    if (!this.#columns && this.#sample.length > 0) this.#writeHeader(false);
  }

  #writeHeader(moreFollow: boolean): void {
    this.#timer.stop();
    const seen = [...new Set(this.#sample.flatMap((row) => [...row.keys()]))];
    const starting = (prefix: string): string[] => seen.filter((name) => name.startsWith(prefix)).slice(0, MAX_COLUMNS);
    const own = [...starting('data'), ...starting('value'), 'error', 'duration', 'attempts', ...starting('host')];
    const columns = (this.#columns = new Set(['id', 'status', ...own]));
    // Without a byte-order mark, Excel reads UTF-8 as its own code page.
    const { delimiter, byteOrderMark } = this.#options;
    const marked = byteOrderMark && (moreFollow || /[^ -~]/.test(JSON.stringify(this.#sample.map((row) => [...row]))));
    this.#sink.write(
      `${marked ? '\ufeff' : ''}${[...columns, 'other'].map((name) => this.#cell(name)).join(delimiter)}\n`,
    );
    for (const row of this.#sample) this.#writeRow(row, columns);
    this.#sample = [];
  }

  #writeRow(row: Row, columns: Set<string>): void {
    for (const name of columns) {
      const value = row.get(name);
      if (value instanceof CapturedOutput) this.#writeCaptured(value);
      else this.#sink.write(this.#cell(value) + this.#options.delimiter);
    }
    const whole = (value: unknown): unknown => (value instanceof CapturedOutput ? [...value.text()].join('') : value);
    const others = [...row].flatMap(([name, value]) => (columns.has(name) ? [] : [[name, whole(value)]]));
    this.#sink.write(`${others.length > 0 ? this.#cell(Object.fromEntries(others)) : ''}\n`);
  }

  #writeCaptured(output: CapturedOutput): void {
    let first = true;
    this.#sink.write('"');
    for (const piece of output.text()) {
      this.#sink.write(this.#escaped(first ? escapeFormula(piece) : piece));
      first = false;
    }
    this.#sink.write(`"${this.#options.delimiter}`);
  }

  #cell(value: unknown): string {
    const text = escapeFormula(typeof value === 'string' ? value : value == null ? '' : JSON.stringify(value));
    return NEEDS_QUOTES[this.#options.delimiter].test(text) ? `"${this.#escaped(text)}"` : this.#escaped(text);
  }

  #escaped(text: string): string {
    return (this.#sink.isTerminal ? printable(text) : text).replaceAll('"', '""');
  }
}
