// The options of `readJobs()`, and the choice of format.
import { extname } from 'node:path';
import { check, checkOptions, flag, oneOf, text, wholeFrom } from '../core/checks.js';
import { UsageError } from '../core/errors.js';

export const FORMATS = ['jsonl', 'json', 'csv', 'tsv', 'yaml', 'lines'] as const;
export type Format = (typeof FORMATS)[number];

/** Overrides for what `readJobs()` would detect. */
export interface ReadJobsOptions {
  /** Default: by the file's extension, and `lines` for any other file and for stdin. */
  format?: Format;
  /** The character between the cells of a table. Default: detected. Makes `csv` the format of an unknown extension. */
  delimiter?: string;
  /** Such as `utf-16le` or `shift_jis`. Default: UTF-8, UTF-16 or Windows-1252, as detected. */
  encoding?: string;
  /** Whether a table starts with its column names. With `false`, a job is an array of cells. Default: `true`. */
  header?: boolean;
  /** Lines end with NUL, as `find -print0` writes them, and are not trimmed. Default: `false`. */
  null?: boolean;
  /** Makes each job an array of this many records; the last may be shorter. Default: a job per record. */
  chunk?: number;
}

const RULES = {
  format: oneOf(...FORMATS),
  delimiter: check(
    'one character other than a quote or a line break',
    (value) => typeof value === 'string' && /^([^"\r\n\0]|\\t|tab)$/.test(value),
  ),
  encoding: text,
  header: flag,
  null: flag,
  chunk: wholeFrom(1),
};

const BY_EXTENSION: Record<string, Format | undefined> = {
  '.jsonl': 'jsonl',
  '.ndjson': 'jsonl',
  '.json': 'json',
  '.csv': 'csv',
  '.tsv': 'tsv',
  '.yaml': 'yaml',
  '.yml': 'yaml',
};

export function checkReadOptions(options: ReadJobsOptions): void {
  checkOptions('readJobs()', options, RULES);
  const { format = 'lines' } = options;
  if (options.null && format !== 'lines' && format !== 'jsonl') {
    throw new UsageError(`-0 separates lines, so it does not go with --format ${format}.`);
  }
}

export function formatOf(file: string, options: ReadJobsOptions = {}): Format {
  if (options.format) return options.format;
  if (options.null) return 'lines';
  const extension = extname(file.toLowerCase().replace(/\.gz$/, ''));
  return BY_EXTENSION[extension] ?? (options.delimiter ? 'csv' : 'lines');
}

/** A tab is hard to type, so it may be spelled out. */
export function delimiterOf({ delimiter }: ReadJobsOptions): string | undefined {
  return delimiter === 'tab' || delimiter === '\\t' ? '\t' : delimiter;
}
