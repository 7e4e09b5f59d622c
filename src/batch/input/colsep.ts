// `--colsep`: splits each line into columns.
import { InvalidArgumentError } from 'commander';
import type { ReadSettings } from '../../jobfile/options.js';
import type { Batches } from './input.js';
import { wholeLines } from './whole-lines.js';

/** With the `u` flag, Perl syntax that JavaScript lacks, such as `[[:space:]]`, is an error and not another pattern. */
export function parseColsep(text: string): RegExp {
  let separator: RegExp;
  try {
    const escaped = text.replace(/\\(\W)/gu, (_, char: string) => `\\u{${char.codePointAt(0)?.toString(16)}}`);
    separator = new RegExp(escaped, 'u');
  } catch {
    throw new InvalidArgumentError("Give a JavaScript regular expression, such as ',', '\\t' or '\\s+'.");
  }
  if (separator.test(''))
    throw new InvalidArgumentError("It would split at every character. For a vertical bar, write '\\|'.");
  return separator;
}

/** As in GNU parallel, white space around each column is dropped. */
export function splitColumns(line: string, separator: RegExp, { trim = true }: ReadSettings): string[] {
  // A group that took no part in the match is undefined.
  const columns = line.split(separator) as (string | undefined)[];
  return columns.map((column = '') => (trim ? column.trim() : column));
}

export async function* columnsOfLines(files: string[], settings: ReadSettings, separator: RegExp): Batches {
  for await (const lines of wholeLines(files, settings)) {
    const rows = lines
      .filter((line) => line !== '' || settings.trim === false)
      .map((line) => (typeof line === 'string' ? splitColumns(line, separator, settings) : line));
    if (rows.length > 0) yield rows;
  }
}
