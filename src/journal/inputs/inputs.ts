// `results --inputs`: writes the jobs' data as a job file. It checks all of it first, so a file is whole or not written.
import { extname } from 'node:path';
import { isRecord } from '../../core/checks.js';
import { UsageError } from '../../core/errors.js';
import { dataOf, hasData } from '../format.js';
import type { JobStatus, JournalReader } from '../reader.js';
import { isUnterminated } from '../../commands/template/chunk-input.js';
import { asText } from '../../commands/template/placeholders.js';
import { plural, printable } from '../../util/text.js';
import { GzipSink } from '../../output/gzip-sink.js';
import type { Sink } from '../../output/sink.js';
import type { OutputOptions } from '../../output/formats.js';
import { WHY_NO_DATA } from '../status.js';
import { flagToReadBack, type Piece } from './read-back.js';

/** `lines` asks for plain lines, whatever the name of the file. */
type JobFileOptions = OutputOptions & { lines?: boolean };

interface JobFileFormat {
  /** What it can hold, for a message. */
  holds: string;
  /** Set for a table, whose reader skips and trims by what it detects. */
  table?: 'csv' | 'tsv';
  /** The text of a record, or undefined if it would be read back as something else. */
  write(record: unknown, isFirst: boolean): string | Buffer | undefined;
  end?(isEmpty: boolean): string;
}

function isJson(value: unknown): boolean {
  if (typeof value === 'number') return Number.isFinite(value);
  if (typeof value === 'bigint') return !Number.isSafeInteger(Number(value));
  if (typeof value !== 'object' || value === null) return value !== undefined;
  if (Array.isArray(value)) return [...(value as unknown[])].every(isJson);
  return Object.getPrototypeOf(value) === Object.prototype && Object.values(value).every(isJson);
}

function jsonOf(value: unknown): string | undefined {
  try {
    return isJson(value) ? (typeof value === 'string' ? JSON.stringify(value) : asText(value)) : undefined;
  } catch {
    // It has a cycle.
    return undefined;
  }
}

const jsonFormat = (before: (isFirst: boolean) => string, after: string): JobFileFormat => ({
  holds: 'plain JSON. Use readJournal() for other values',
  write(record, isFirst) {
    const json = jsonOf(record);
    return json && before(isFirst) + json + after;
  },
});

/** Every cell is quoted, so that no row is taken for a comment or a title. A cell is not guarded against formulas. */
function tableFormat(table: 'csv' | 'tsv', order: string[] = []): JobFileFormat {
  let columns: string[] = [];
  const row = (cells: string[]): string =>
    `${cells.map((cell) => `"${cell.replaceAll('"', '""')}"`).join(table === 'csv' ? ',' : '\t')}\n`;
  const isText = (cells: unknown[]): cells is string[] => cells.every((cell) => typeof cell === 'string');
  return {
    table,
    holds: 'rows of text with the same column names. Name a .jsonl file, or give --lines if it is text',
    write(record, isFirst) {
      if (Array.isArray(record)) return isText(record) ? row(record) : undefined;
      if (!isRecord(record)) return undefined;
      const names = Object.keys(record);
      const has = (wanted: string[]): boolean =>
        wanted.length === names.length && wanted.every((name) => Object.hasOwn(record, name));
      if (isFirst) columns = has(order) ? order : names;
      const cells = columns.map((name) => record[name]);
      return has(columns) && isText(cells) ? (isFirst ? row(columns) : '') + row(cells) : undefined;
    },
  };
}

const LINES: JobFileFormat = {
  holds: 'only strings of one line, with no white space at their ends. Name a .jsonl file, without --lines',
  write: (record) =>
    typeof record === 'string' && record !== '' && record === record.trim() && !/[\r\n\0\p{Cs}]/u.test(record)
      ? `${record}\n`
      : undefined,
};

const BLOCKS: JobFileFormat = { holds: 'bytes', write: (record) => (Buffer.isBuffer(record) ? record : undefined) };

function formatFor(
  { output = '-', outputFormat, lines }: JobFileOptions,
  columns: string[] | undefined,
): JobFileFormat {
  if (lines) return LINES;
  const name = outputFormat ?? (output === '-' ? 'jsonl' : extname(output.toLowerCase().replace(/\.gz$/, '')).slice(1));
  if (name === 'csv' || name === 'tsv') return tableFormat(name, columns);
  if (name === 'zip' || name === 'xlsm')
    throw new UsageError(`Cannot write a .${name} file. Name a .csv or .jsonl file.`);
  if (name === 'json')
    return {
      ...jsonFormat((isFirst) => (isFirst ? '[\n' : ',\n'), ''),
      end: (isEmpty) => (isEmpty ? '[]\n' : '\n]\n'),
    };
  if (name === 'yaml' || name === 'yml') return jsonFormat(() => '- ', '\n');
  return name === 'jsonl' || name === 'ndjson' ? jsonFormat(() => '', '\n') : LINES;
}

/** Throws unless all of the data is there and fits the format. Returns a function that writes it. */
export async function prepareInputs(
  journal: JournalReader,
  only: JobStatus | undefined,
  options: JobFileOptions,
  warn: (message: string) => void,
): Promise<(sink: Sink) => Promise<void>> {
  const format = journal.input === 'blocks' ? BLOCKS : formatFor(options, journal.columns);
  let [missing, malformed] = [0, 0];

  function* pieces(): Generator<Piece> {
    let isFirst = true;
    [missing, malformed] = [0, 0];
    for (const line of journal.lines(only)) {
      if (line.error?.code === 'ERR_MALFORMED_RECORD') malformed++;
      else if (!hasData(line)) missing++;
      else {
        const data = dataOf(line);
        // With the same flags, a run makes groups of these records again.
        for (const record of journal.input === 'groups' && Array.isArray(data) ? data : [data]) {
          const text = format.write(isUnterminated(record) ? String(record) : record, isFirst);
          if (text === undefined)
            throw new UsageError(`The data of job ${line.id} does not fit this job file, which holds ${format.holds}.`);
          isFirst = false;
          yield { id: line.id, record, text };
        }
      }
    }
  }

  let isEmpty = true;
  for (const check = pieces(); !check.next().done;) isEmpty = false;
  if (missing > 0)
    throw new UsageError(
      `The journal lacks the data of ${plural(missing, 'job')}. ${WHY_NO_DATA} Resume the batch with its own input instead.`,
    );
  if (journal.damaged > 0)
    throw new UsageError(
      `The journal has ${plural(journal.damaged, 'damaged line')}, so data may be missing. Resume the batch with its own input instead.`,
    );
  const flag = format.table && !isEmpty ? await flagToReadBack(pieces, format.table) : undefined;
  if (flag) warn(`Give ${flag} to the run that reads this file.`);
  if (malformed > 0)
    warn(`This leaves out ${plural(malformed, 'malformed record')}. See \`bosswork results --failed\`.`);

  return async (file) => {
    const gzip = /\.gz$/i.test(options.output ?? '') && format !== BLOCKS ? new GzipSink(file) : undefined;
    for (const { text } of pieces()) {
      (gzip ?? file).write(file.isTerminal ? String(text).split('\n').map(printable).join('\n') : text);
      if (file.backpressure) await file.backpressure;
      if (file.error) return;
    }
    if (format.end) (gzip ?? file).write(format.end(isEmpty));
    gzip?.close(true);
  };
}
