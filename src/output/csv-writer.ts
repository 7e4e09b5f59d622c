// Writes results as CSV or TSV that is safe to open in a spreadsheet. The first records decide which fields of data and values
// become columns. Fields that first appear later go into the column `other`, as JSON.
import { withLastLine } from '../causes/retried-jobs.js';
import { isRecord } from '../core/checks.js';
import type { JobResult } from '../core/result.js';
import { quote } from '../commands/template/template.js';
import { Timer } from '../util/clock.js';
import { excerpt, printable } from '../util/text.js';
import { errorJson, simplify } from '../codec/plain-json.js';
import { CapturedOutput } from './captured-output.js';
import { covers, DEFAULT_COLUMNS, expandColumns, fieldsAt, formatColumns, isErrorField, isField } from './columns.js';
import { roundedDuration } from './json-writer.js';
import type { Sink } from './sink.js';
import { escapeFormula } from './spreadsheet-text.js';
import type { CommandResult, Writer } from './writer.js';

/** The columns are fixed after this many records, or this many milliseconds after the first successful one. */
const SAMPLE = 200;
const SAMPLE_TIME = 5000;
/** Failed records do not show the columns, so this many are held back while there is no other. */
const MAX_SAMPLE = 10_000;

type Row = Map<string, unknown>;
/** A write that can pause after each piece of a command's output, which may be larger than memory. */
type Steps = Generator<void, void>;

const atOnce = (steps: Steps): void => void [...steps];

interface TableOptions {
  delimiter: ',' | '\t';
  /** Whether it may start with one, as a file for Excel should. */
  byteOrderMark: boolean;
  /** As `--columns` gives them. */
  columns: string[] | undefined;
  escapeFormulas: boolean;
  /** Whether jobs are known to have outputs, which a failed one does not show. */
  hasWrites?: boolean;
  warn: (message: string) => void;
}

/** A semicolon is quoted too, since spreadsheets in many countries split a .csv file there. */
const NEEDS_QUOTES = { ',': /[",;\t\r\n]/, '\t': /["\t\r\n]/ };

function fieldsOf(name: string, value: unknown): [string, unknown][] {
  const fields = isRecord(value) ? Object.entries(value) : [];
  return fields.length > 0 ? fields.map(([key, field]) => [`${name}.${key}`, field]) : [[name, value]];
}

const errorText = ({ name, message }: Error): string => `${name}: ${message}`;

function rowOf(record: JobResult, command: CommandResult | undefined, named: string[]): Row {
  const { id, status, attempts, error, host, writes, earlierErrors } = record;
  const plain = {
    data: simplify(record.data),
    value: command || error ? undefined : simplify(record.value),
    // By way of its JSON, in which credentials are redacted.
    error: error && named.some(isErrorField) ? (JSON.parse(errorJson(error)) as unknown) : undefined,
  };
  const value = command ? fieldsOf('value', command) : error ? [] : fieldsOf('value', plain.value);
  const data = 'data' in record ? fieldsOf('data', plain.data) : [];
  const row: Row = new Map([['id', id], ['status', status], ...data, ...value]);
  for (const [name, field] of value) {
    if (field instanceof CapturedOutput && field.encoding === 'base64') row.set(`${name}Encoding`, 'base64');
  }
  for (const column of named) {
    for (const [name, field] of fieldsAt(plain, column)) if (!row.has(name)) row.set(name, field);
  }
  if (host !== undefined) row.set('host', host);
  if (writes) row.set('writes', writes);
  if (earlierErrors)
    row.set(
      'earlierErrors',
      earlierErrors.map((each) => errorText(withLastLine(each, each.lastLine))),
    );
  row.set('error', error && errorText(error));
  return row.set('duration', roundedDuration(record)).set('attempts', attempts);
}

/** The JSON of an object with these fields, of which at least one is a command's output. */
function* jsonPieces(fields: [string, unknown][]): Generator<string> {
  for (const [i, [name, value]] of fields.filter(([, value]) => value !== undefined).entries()) {
    yield `${i === 0 ? '{' : ','}${JSON.stringify(name)}:`;
    if (value instanceof CapturedOutput) {
      yield '"';
      for (const piece of value.text()) yield JSON.stringify(piece).slice(1, -1);
      yield '"';
    } else yield JSON.stringify(value);
  }
  yield '}';
}

const hasField = (row: Row, column: string): boolean =>
  row.has(column) || (column.endsWith('.*') && [...row.keys()].some((field) => covers(column, field)));

export class CsvWriter implements Writer {
  readonly #sink: Sink;
  readonly #options: TableOptions;
  readonly #timer = new Timer(() => atOnce(this.#writeSample(true)));
  /** The fields that `--columns` names, and those of them that no record has had yet. */
  readonly #named: string[];
  readonly #unseen: Set<string>;
  readonly #warned = new Set<'formula' | 'late'>();
  #sample: Row[] = [];
  #columns: Set<string> | undefined;

  constructor(sink: Sink, options: TableOptions) {
    this.#options = options;
    this.#sink = sink;
    this.#named = options.columns?.filter((column) => isField(column) || isErrorField(column)) ?? [];
    // A run may have no error, or none with that field.
    this.#unseen = new Set(this.#named.filter(isField));
  }

  write(record: JobResult, command?: CommandResult): Promise<void> | undefined {
    const row = rowOf(record, command, this.#named);
    for (const name of this.#unseen) if (hasField(row, name)) this.#unseen.delete(name);
    if (this.#columns) return this.#atReadersPace(this.#writeRow(row, this.#columns));
    if (!record.error && !this.#timer.running) this.#timer.start(SAMPLE_TIME);
    // A command's output is only available during this call. A malformed record has none.
    const hasOutput = command && record.error?.code !== 'ERR_MALFORMED_RECORD';
    if (this.#sample.push(row) < (this.#timer.running ? SAMPLE : MAX_SAMPLE) && !hasOutput) return undefined;
    return this.#atReadersPace(this.#writeSample(true));
  }

  end(): void {
    if (!this.#columns && this.#sample.length > 0) atOnce(this.#writeSample(false));
    if (this.#columns && this.#unseen.size > 0)
      this.#options.warn(`No record has ${[...this.#unseen].join(' or ')}. Check the spelling in --columns.`);
  }

  #atReadersPace(steps: Steps): Promise<void> | undefined {
    while (!steps.next().done) {
      if (this.#sink.error) return void steps.return();
      const behind = this.#sink.backpressure;
      if (behind) return behind.then(() => this.#atReadersPace(steps));
    }
    return this.#sink.backpressure;
  }

  /** Fixes the columns, and writes the header and the rows that were held back. */
  *#writeSample(moreFollow: boolean): Steps {
    this.#timer.stop();
    const seen = [...new Set(this.#sample.flatMap((row) => [...row.keys()]))];
    if (this.#options.hasWrites) seen.push('writes');
    const usual = DEFAULT_COLUMNS.toSpliced(-1, 0, ...['host', 'writes'].filter((name) => seen.includes(name)));
    const columns = (this.#columns = expandColumns(this.#options.columns ?? usual, seen));
    // Without a byte-order mark, Excel reads UTF-8 as its own code page.
    const { delimiter, byteOrderMark } = this.#options;
    const isAscii = (): boolean => !/[^ -~]/.test(JSON.stringify([...columns, this.#sample.map((row) => [...row])]));
    const marked = byteOrderMark && (moreFollow || !isAscii());
    this.#sink.write(`${marked ? '\ufeff' : ''}${[...columns].map((name) => this.#quoted(name)).join(delimiter)}\n`);
    for (const row of this.#sample) yield* this.#writeRow(row, columns);
    this.#sample = [];
  }

  *#writeRow(row: Row, columns: Set<string>): Steps {
    const others = [...row].filter(([name]) => !columns.has(name));
    for (const [name, value] of others) if (value != null) this.#warnIfLate(name, row, columns);
    const otherIsLong = others.some(([, value]) => value instanceof CapturedOutput);
    if (others.length > 0 && columns.has('other')) row.set('other', Object.fromEntries(others));
    let left = columns.size;
    for (const name of columns) {
      const value = row.get(name);
      const end = --left > 0 ? this.#options.delimiter : '\n';
      if (value instanceof CapturedOutput || (name === 'other' && otherIsLong)) {
        yield* this.#writeLongCell(value instanceof CapturedOutput ? value.text() : jsonPieces(others), name, row);
        this.#sink.write(end);
      } else {
        const text = typeof value === 'string' ? value : value == null ? '' : JSON.stringify(value);
        // Readers skip a blank line.
        this.#sink.write((this.#quoted(this.#guarded(text, name, row)) || (columns.size === 1 ? '""' : '')) + end);
      }
    }
  }

  *#writeLongCell(pieces: Iterable<string>, column: string, row: Row): Steps {
    let first = true;
    this.#sink.write('"');
    for (const piece of pieces) {
      this.#sink.write(this.#escaped(first ? this.#guarded(piece, column, row) : piece));
      first = false;
      yield;
    }
    this.#sink.write('"');
  }

  #warnIfLate(field: string, row: Row, columns: Set<string>): void {
    if (this.#warned.has('late') || !field.includes('.')) return;
    const wanted = this.#options.columns ?? DEFAULT_COLUMNS;
    const marksBase64 = row.get(field) === 'base64' && columns.has(field.replace(/Encoding$/, ''));
    if (!marksBase64 && !wanted.some((column) => covers(column, field))) return;
    this.#warned.add('late');
    const fate = columns.has('other') ? 'in the column "other"' : 'left out';
    const flag = `--columns ${quote(formatColumns([...wanted, field]))}`;
    this.#options.warn(
      `${field} of job ${String(row.get('id'))} has no column, so it is ${fate}, like any field that first appears late. To give it one, use ${flag}.`,
    );
  }

  #guarded(text: string, column: string, row: Row): string {
    const guarded = this.#options.escapeFormulas ? escapeFormula(text) : text;
    if (guarded === text || this.#warned.has('formula')) return guarded;
    this.#warned.add('formula');
    this.#options.warn(
      `Cells that a spreadsheet would run as a formula get a leading ', first "${excerpt(text, 30)}" in ${column} of job ${String(row.get('id'))}. If a program reads the table, use --no-escape-formulas.`,
    );
    return guarded;
  }

  #quoted(text: string): string {
    return NEEDS_QUOTES[this.#options.delimiter].test(text) ? `"${this.#escaped(text)}"` : this.#escaped(text);
  }

  #escaped(text: string): string {
    return (this.#sink.isTerminal ? printable(text) : text).replaceAll('"', '""');
  }
}
