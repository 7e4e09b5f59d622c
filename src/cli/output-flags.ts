// Chooses where results go, and in which format, from the flags and the name of the output file.
import { type Command, Option } from 'commander';
import { UsageError } from '../core/errors.js';
import type { RunFlags } from './run/flags.js';
import { readReporterFor } from './run/read-reporter.js';
import { parseText } from './values.js';
import { parseColumns } from '../output/columns.js';
import { CsvWriter } from '../output/csv-writer.js';
import { GzipSink } from '../output/gzip-sink.js';
import { JsonWriter } from '../output/json-writer.js';
import { RawWriter } from '../output/raw-writer.js';
import { FileSink, type Sink, StdoutSink } from '../output/sink.js';
import type { Writer } from '../output/writer.js';

const FORMATS = ['json', 'jsonl', 'csv', 'tsv'] as const;
type OutputFormat = (typeof FORMATS)[number];

export interface OutputFlags {
  output?: string;
  outputFormat?: OutputFormat;
  json?: boolean;
  columns?: string[];
  escapeFormulas?: boolean;
}

export function addOutputFlags(command: Command, printsOnlyRecords = false): Command {
  return command
    .option('-o, --output <file>', 'in place of stdout: .csv, .tsv, .jsonl, .gz', parseText)
    .addOption(new Option('--output-format <format>', 'jsonl, json (one array), csv or tsv').choices(FORMATS))
    .addOption(
      new Option('--columns <list>', "of a table: 'data.*,value.geo.lat,error'")
        .argParser(parseColumns)
        .conflicts('inputs'),
    )
    .option('--no-escape-formulas', "no ' before cells such as =A1 or +33 1 23")
    .addOption(new Option('--json', "print records in place of a command's output").hideHelp(printsOnlyRecords));
}

function tableDelimiterOf({ output = '', outputFormat }: OutputFlags): ',' | '\t' | undefined {
  const format = outputFormat ?? /\.(csv|tsv)(\.gz)?$/i.exec(output)?.[1].toLowerCase();
  return format === 'csv' ? ',' : format === 'tsv' ? '\t' : undefined;
}

export function checkOutputFlags(flags: OutputFlags): void {
  const { output = '', columns } = flags;
  if (columns && !tableDelimiterOf(flags))
    throw new UsageError('--columns is for a table. Add -o FILE.csv or --output-format csv.');
  if (!/\.(xlsx?|ods|numbers)$/i.test(output)) return;
  throw new UsageError(`Cannot write ${output} in a spreadsheet's own format. Name a .csv file, which it opens.`);
}

export const openSink = ({ output = '-' }: OutputFlags): Sink =>
  output === '-' ? new StdoutSink() : new FileSink(output);

export function recordWriter(flags: OutputFlags, sink: Sink): Writer {
  const { output = '-', outputFormat, columns, escapeFormulas = true } = flags;
  const delimiter = tableDelimiterOf(flags);
  const gzip = /\.gz$/i.test(output) ? new GzipSink(sink) : undefined;
  const { warn } = readReporterFor(flags as RunFlags);
  const writer: Writer = delimiter
    ? new CsvWriter(gzip ?? sink, { delimiter, byteOrderMark: output !== '-', columns, escapeFormulas, warn })
    : new JsonWriter(gzip ?? sink, outputFormat === 'json');
  if (!gzip) return writer;
  return {
    write: (record, command) => writer.write(record, command),
    end: (complete) => (writer.end(complete), gzip.close(complete)),
  };
}

/** The flag that asks for records in place of the output of commands, if any does. */
export function flagForRecords({ json, outputFormat, columns, output = '' }: OutputFlags): string | undefined {
  if (json) return '--json';
  if (outputFormat) return '--output-format';
  if (columns) return '--columns';
  return /\.csv$/i.test(output) ? `-o ${output}` : undefined;
}

/** `runsCommands` is false for a queue, where only the results show whether its nodes run commands. */
export function writerFor(flags: OutputFlags, sink: Sink, runsCommands: boolean): Writer {
  const records = recordWriter(flags, sink);
  return flagForRecords(flags) ? records : new RawWriter(sink, records, runsCommands);
}
