// The options of `readJobs()`, and the choice of format.
import { extname } from 'node:path';
import { UsageError } from '../core/errors.js';
import type { ReadReporter } from './reporter.js';

export type Format = 'jsonl' | 'json' | 'csv' | 'tsv' | 'yaml' | 'lines' | 'xlsx';

/** Overrides for what `readJobs()` would detect. */
export interface ReadJobsOptions {
  /** Default: by the file's extension, and `lines` for any other file and for stdin. */
  format?: Format;
  /** The character between the cells of a table. Default: detected. Makes `csv` the format of an unknown extension. */
  delimiter?: string;
  /** Such as `utf-16le` or `shift_jis`. Default: UTF-8, UTF-16 or Windows-1252, as detected. */
  encoding?: string;
  /** Whether a table starts with its column names. With `false`, a job is an array of cells. Default: the first row, unless it looks like data. */
  header?: boolean;
  /** How many rows the header takes, from the top or from `skip`. The first has the names, and the others are dropped. Default: one row, below any title. */
  headerRows?: number;
  /** The character around cells, or `none`. Default: detected. */
  quote?: string;
  /** How a quote inside a quoted cell is written: twice (`double`) or after a `backslash`. Default: detected. */
  escape?: 'double' | 'backslash';
  /** Drops this many lines, or rows of a sheet, from the start of the file. Default: 0. */
  skip?: number;
  /** The name or number, from 1, of a sheet in an .xlsx file. Default: the first with data. */
  sheet?: string | number;
  /** The path of the list of jobs in a JSON or YAML document, such as `data.items`. Default: the document. */
  pick?: string;
  /** With `false`, lines are taken exactly as they are. Default: `true`. */
  trim?: boolean;
  /** Lines end with NUL, as `find -print0` writes them, and are not trimmed. Default: `false`. */
  null?: boolean;
  /** Makes each job an array of this many records; the last may be shorter. Default: a job per record. */
  chunk?: number;
}

/** The options, and what only the command gives. */
export interface ReadSettings extends ReadJobsOptions {
  reporter?: ReadReporter;
  /** Whether the jobs are given to shell commands, which take bytes and not text. */
  forCommand?: boolean;
}

const BY_EXTENSION: Record<string, Format | undefined> = {
  '.jsonl': 'jsonl',
  '.ndjson': 'jsonl',
  '.json': 'json',
  '.csv': 'csv',
  '.tsv': 'tsv',
  '.yaml': 'yaml',
  '.yml': 'yaml',
  '.xlsx': 'xlsx',
  '.xlsm': 'xlsx',
};

/** By the options and the name alone. */
export function formatOf(file: string, options: ReadJobsOptions = {}): Format {
  if (options.format) return options.format;
  if (options.null) return 'lines';
  const extension = extname(file.toLowerCase().replace(/\.(gz|zip)$/, ''));
  return BY_EXTENSION[extension] ?? impliedFormat(options);
}

function impliedFormat({ delimiter, pick, sheet }: ReadJobsOptions): Format {
  if (sheet !== undefined) return 'xlsx';
  if (pick !== undefined) return 'json';
  return delimiter ? 'csv' : 'lines';
}

/** An option that selects a part of a file cannot be ignored: other jobs would run. */
export function checkSelection(name: string, format: Format, options: ReadJobsOptions): void {
  if (options.sheet !== undefined && format !== 'xlsx') {
    throw new UsageError(
      `--sheet is for .xlsx files, but ${name} is read as ${format}. Leave it out, or add --format xlsx.`,
    );
  }
  if (options.pick !== undefined && !['json', 'jsonl', 'yaml'].includes(format)) {
    throw new UsageError(
      `--pick is for JSON and YAML, but ${name} is read as ${format}. Leave it out, or add --format json or yaml.`,
    );
  }
}

/** A tab is hard to type, so it may be spelled out. */
export function delimiterOf({ delimiter }: ReadJobsOptions): string | undefined {
  return delimiter === 'tab' || delimiter === '\\t' ? '\t' : delimiter;
}
