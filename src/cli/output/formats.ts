// Chooses where results go, and in which format, from the flags and the name of the output file.
import { type Command, Option } from 'commander';
import { UsageError } from '../../core/errors.js';
import { parseText } from '../values.js';
import { CsvWriter } from './csv-writer.js';
import { GzipSink } from './gzip-sink.js';
import { JsonWriter } from './json-writer.js';
import { RawWriter } from './raw-writer.js';
import { FileSink, type Sink, StdoutSink } from './sink.js';
import type { Writer } from './writer.js';

const FORMATS = ['json', 'jsonl', 'csv', 'tsv'] as const;
type OutputFormat = (typeof FORMATS)[number];

export interface OutputFlags {
  output?: string;
  outputFormat?: OutputFormat;
  json?: boolean;
}

export function addOutputFlags(command: Command, printsOnlyRecords = false): Command {
  return command
    .option('-o, --output <file>', 'in place of stdout: .csv, .tsv, .jsonl, .gz', parseText)
    .addOption(new Option('--output-format <format>', 'jsonl, json (one array), csv or tsv').choices(FORMATS))
    .addOption(new Option('--json', "print records in place of a command's output").hideHelp(printsOnlyRecords));
}

export function checkOutputFlags({ output = '' }: OutputFlags): void {
  if (!/\.(xlsx?|ods|numbers)$/i.test(output)) return;
  throw new UsageError(`Cannot write ${output} in a spreadsheet's own format. Name a .csv file, which it opens.`);
}

export const openSink = ({ output = '-' }: OutputFlags): Sink =>
  output === '-' ? new StdoutSink() : new FileSink(output);

export function recordWriter({ output = '-', outputFormat }: OutputFlags, sink: Sink): Writer {
  const format = outputFormat ?? /\.(csv|tsv)(\.gz)?$/i.exec(output)?.[1].toLowerCase();
  const gzip = /\.gz$/i.test(output) ? new GzipSink(sink) : undefined;
  const writer: Writer =
    format === 'csv' || format === 'tsv'
      ? new CsvWriter(gzip ?? sink, { delimiter: format === 'csv' ? ',' : '\t', byteOrderMark: output !== '-' })
      : new JsonWriter(gzip ?? sink, format === 'json');
  if (!gzip) return writer;
  return {
    write: (record, command) => writer.write(record, command),
    writeSaved: writer.writeSaved,
    end: (complete) => (writer.end(complete), gzip.close(complete)),
  };
}

/** The flag that asks for records in place of the output of commands, if any does. */
export function flagForRecords({ json, outputFormat, output = '' }: OutputFlags): string | undefined {
  if (json) return '--json';
  if (outputFormat) return '--output-format';
  return /\.csv$/i.test(output) ? `-o ${output}` : undefined;
}

/** `runsCommands` is false for a queue, where only the results show whether its nodes run commands. */
export function writerFor(flags: OutputFlags, sink: Sink, runsCommands: boolean): Writer {
  const records = recordWriter(flags, sink);
  return flagForRecords(flags) ? records : new RawWriter(sink, records, runsCommands);
}
