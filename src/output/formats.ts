// The formats of results, and the choice of a sink and a writer. A new format needs only an entry in `FORMATS`.
import { CsvWriter } from './csv-writer.js';
import { GzipSink } from './gzip-sink.js';
import { JsonWriter } from './json-writer.js';
import { RawWriter } from './raw-writer.js';
import { FileSink, type Sink, StdoutSink } from './sink.js';
import type { Writer } from './writer.js';

export interface OutputOptions {
  /** A file, or `-` for stdout. */
  output?: string;
  outputFormat?: string;
  /** Records in place of the output of commands. */
  json?: boolean;
  columns?: string[];
  escapeFormulas?: boolean;
  /** Set if the jobs have outputs. */
  writes?: string[];
}

type Warn = (message: string) => void;

interface Format {
  /** Follows its name in the help. */
  note?: string;
  /** The names of the files that get it unasked, without any `.gz`. */
  files?: RegExp;
  /** Whether it takes `columns`. */
  isTable?: boolean;
  create(sink: Sink | GzipSink, options: OutputOptions, warn: Warn): Writer;
}

const table = (delimiter: ',' | '\t', files: RegExp): Format => ({
  files,
  isTable: true,
  create: (sink, { output = '-', columns, escapeFormulas = true, writes }, warn) =>
    new CsvWriter(sink, {
      delimiter,
      byteOrderMark: output !== '-',
      columns,
      escapeFormulas,
      hasWrites: !!writes,
      warn,
    }),
});

export const DEFAULT_FORMAT = 'jsonl';

export const FORMATS: Record<string, Format> = {
  json: { note: 'one array', create: (sink) => new JsonWriter(sink, true) },
  jsonl: { create: (sink) => new JsonWriter(sink, false) },
  csv: table(',', /\.csv$/i),
  tsv: table('\t', /\.tsv$/i),
};

const GZIP = /\.gz$/i;

export function formatOf({ output = '', outputFormat }: OutputOptions): Format {
  if (outputFormat) return FORMATS[outputFormat];
  return Object.values(FORMATS).find(({ files }) => files?.test(output.replace(GZIP, ''))) ?? FORMATS[DEFAULT_FORMAT];
}

export const openSink = ({ output = '-' }: OutputOptions): Sink =>
  output === '-' ? new StdoutSink() : new FileSink(output);

export function recordWriter(options: OutputOptions, sink: Sink, warn: Warn): Writer {
  const gzip = GZIP.test(options.output ?? '') ? new GzipSink(sink) : undefined;
  const writer = formatOf(options).create(gzip ?? sink, options, warn);
  if (!gzip) return writer;
  return {
    write: (record, command) => writer.write(record, command),
    end: (complete) => (writer.end(complete), gzip.close(complete)),
  };
}

/** The flag that asks for records in place of the output of commands, if any does. */
export function flagForRecords({ json, outputFormat, columns, output = '' }: OutputOptions): string | undefined {
  if (json) return '--json';
  if (outputFormat) return '--output-format';
  if (columns) return '--columns';
  return /\.csv$/i.test(output) ? `-o ${output}` : undefined;
}

/** `runsCommands` is false for a queue, where only the results show whether its nodes run commands. */
export function writerFor(options: OutputOptions, sink: Sink, warn: Warn, runsCommands: boolean): Writer {
  const records = recordWriter(options, sink, warn);
  return flagForRecords(options) ? records : new RawWriter(sink, records, runsCommands);
}
