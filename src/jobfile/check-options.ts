// Checks the options of `readJobs()`. This loads with the library, so it imports none of the readers.
import type Iconv from 'iconv-lite';
import { check, checkOptions, flag, oneOf, text, wholeFrom } from '../core/checks.js';
import { optionName, optionOrFlag } from '../core/option-names.js';
import { UsageError } from '../core/errors.js';
import { loadPackage } from '../core/installation.js';
import { isUtf8Name } from '../util/bytes.js';
import type { Format, ReadJobsOptions } from './options.js';

export const FORMATS = ['jsonl', 'json', 'csv', 'tsv', 'yaml', 'lines', 'xlsx'] as const satisfies Format[];

const RULES = {
  format: oneOf(...FORMATS),
  delimiter: check(
    'one character other than a quote or a line break',
    (value) => typeof value === 'string' && /^([^"\r\n\0]|\\t|tab)$/.test(value),
  ),
  encoding: text,
  header: flag,
  headerRows: wholeFrom(1),
  quote: check('one character, or none', (value) => typeof value === 'string' && /^([^\r\n\0]|none)$/.test(value)),
  escape: oneOf('double', 'backslash'),
  skip: wholeFrom(0),
  sheet: check("a sheet's name, or its number from 1", (value) => text.test(value) || wholeFrom(1).test(value)),
  pick: text,
  trim: flag,
  null: flag,
  chunk: wholeFrom(1),
};

export function checkReadOptions(options: ReadJobsOptions): void {
  checkOptions('readJobs()', options, RULES);
  if (options.header === false && options.headerRows !== undefined) {
    throw new UsageError(
      `${optionName('headerRows')} does not go with ${optionOrFlag('`header: false`', '--no-header')}. Leave one of them out.`,
    );
  }
  const { format = 'lines' } = options;
  if (options.null && format !== 'lines' && format !== 'jsonl') {
    throw new UsageError(`-0 separates lines, so it does not go with --format ${format}. Leave one of them out.`);
  }
}

export function checkEncoding(encoding: string | undefined): void {
  if (encoding === undefined || isUtf8Name(encoding)) return;
  const known: boolean = (loadPackage('iconv-lite') as typeof Iconv).encodingExists(encoding);
  if (!known) throw new UsageError(`There is no encoding "${encoding}"; try utf-8, utf-16le or windows-1252.`);
}
