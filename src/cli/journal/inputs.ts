// `results --inputs`: writes the jobs' data as a job file. It checks all of it first, so a file is whole or not written.
import { extname } from 'node:path';
import { isRecord } from '../../core/checks.js';
import { UsageError } from '../../core/errors.js';
import { dataOf, hasData } from '../../journal/format.js';
import type { JobStatus, JournalReader } from '../../journal/reader.js';
import { isUnterminated } from '../../shell/chunk-input.js';
import { asText } from '../../shell/placeholders.js';
import { plural, printable } from '../../util/text.js';
import { GzipSink } from '../output/gzip-sink.js';
import type { Sink } from '../output/sink.js';
import type { ResultsFlags } from './commands.js';
import { WHY_NO_DATA } from './journal-status.js';

interface JobFileFormat {
  /** What it can hold, for a message. */
  holds: string;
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
function tableFormat(delimiter: string): JobFileFormat {
  let columns: string[] | undefined;
  const row = (cells: unknown[]): string =>
    `${cells.map((cell) => `"${String(cell).replaceAll('"', '""')}"`).join(delimiter)}\n`;
  return {
    holds: 'rows of text with the same column names. Name a .jsonl file',
    write(record, isFirst) {
      if (!isRecord(record) || !isJson(record)) return undefined;
      const [names, cells] = [Object.keys(record), Object.values(record)];
      if (isFirst) columns = names;
      const fits = names.length === columns?.length && names.every((name, i) => name === columns?.[i]);
      if (!fits || !cells.every((cell) => typeof cell === 'string') || cells.join('') === '') return undefined;
      return (isFirst ? row(names) : '') + row(cells);
    },
  };
}

const LINES: JobFileFormat = {
  holds: 'lines of text with no white space at their ends. Name a .jsonl file',
  write: (record) =>
    typeof record === 'string' && record !== '' && record === record.trim() && !/[\r\n\0\p{Cs}]/u.test(record)
      ? `${record}\n`
      : undefined,
};

const BLOCKS: JobFileFormat = { holds: 'bytes', write: (record) => (Buffer.isBuffer(record) ? record : undefined) };

function formatFor({ output = '-', outputFormat }: ResultsFlags): JobFileFormat {
  const name = outputFormat ?? (output === '-' ? 'jsonl' : extname(output.toLowerCase().replace(/\.gz$/, '')).slice(1));
  if (name === 'csv' || name === 'tsv') return tableFormat(name === 'csv' ? ',' : '\t');
  if (name === 'json')
    return {
      ...jsonFormat((isFirst) => (isFirst ? '[\n' : ',\n'), ''),
      end: (isEmpty) => (isEmpty ? '[]\n' : '\n]\n'),
    };
  if (name === 'yaml' || name === 'yml') return jsonFormat(() => '- ', '\n');
  return name === 'jsonl' || name === 'ndjson' ? jsonFormat(() => '', '\n') : LINES;
}

/** Throws unless all of the data is there and fits the format. Returns a function that writes it. */
export function prepareInputs(
  journal: JournalReader,
  only: JobStatus | undefined,
  flags: ResultsFlags,
  warn: (message: string) => void,
): (sink: Sink) => Promise<void> {
  const format = journal.input === 'blocks' ? BLOCKS : formatFor(flags);
  let [missing, malformed] = [0, 0];

  function* pieces(): Generator<string | Buffer> {
    let isFirst = true;
    for (const line of journal.lines(only)) {
      if (line.error?.code === 'ERR_MALFORMED_RECORD') malformed++;
      else if (!hasData(line)) missing++;
      else {
        const data = dataOf(line);
        // With the same flags, a run makes groups of these records again.
        for (const record of journal.input === 'groups' && Array.isArray(data) ? data : [data]) {
          const piece = format.write(isUnterminated(record) ? String(record) : record, isFirst);
          if (piece === undefined)
            throw new UsageError(`The data of job ${line.id} does not fit this job file, which holds ${format.holds}.`);
          isFirst = false;
          yield piece;
        }
      }
    }
    if (format.end) yield format.end(isFirst);
  }

  for (const check = pieces(); !check.next().done;);
  if (missing > 0) throw new UsageError(`The journal lacks the data of ${plural(missing, 'job')}. ${WHY_NO_DATA}`);
  if (journal.damaged > 0)
    throw new UsageError(`The journal has ${plural(journal.damaged, 'damaged line')}, so data may be missing.`);
  if (malformed > 0)
    warn(`This leaves out ${plural(malformed, 'malformed record')}. See \`bosswork results --failed\`.`);

  return async (file) => {
    const gzip = /\.gz$/i.test(flags.output ?? '') && format !== BLOCKS ? new GzipSink(file) : undefined;
    for (const piece of pieces()) {
      (gzip ?? file).write(file.isTerminal ? String(piece).split('\n').map(printable).join('\n') : piece);
      if (file.backpressure) await file.backpressure;
      if (file.error) return;
    }
    gzip?.close(true);
  };
}
