// `--colsep`: splits each line into columns.
import type { ReadSettings } from '../../jobfile/options.js';
import type { Batches } from './batches.js';
import { wholeLines } from './whole-lines.js';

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
