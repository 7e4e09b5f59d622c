// A first pass over a sheet, so that its problems are reported before the first job.
import { type Records, readError } from '../records.js';
import { columnName, type MergeListener, type SheetRow } from './rows.js';
import type { Workbook } from './workbook.js';

/** Starts a pass over the rows. */
export type Rows = (onMerge?: MergeListener) => AsyncIterable<SheetRow[]>;

/** The columns that have data. `end` is exclusive. */
export interface Columns {
  start: number;
  end: number;
}

const RECALCULATE = 'recalculate the file in a spreadsheet program and save it';

/** Also finds the columns, since the size that a sheet declares is often wrong. */
export async function inspect(rows: Rows, book: Workbook, records: Records): Promise<Columns | undefined> {
  const columns = { start: Infinity, end: 0 };
  const warnings: Partial<Record<'error' | 'long' | 'hidden' | 'merged', string>> = {};
  const filledRows: boolean[] = [];
  const merges: string[] = [];
  let firstZero: string | undefined;
  let hasCalculated = false;
  for await (const batch of rows((range) => merges.push(range))) {
    for (const { number, cells, hidden, error, long, unsaved, zero, calculated } of batch) {
      const cell = (column: number): string => `${columnName(column)}${number}`;
      if (unsaved !== undefined) {
        throw readError(records.name, `the formula in cell ${cell(unsaved)} has no saved value; ${RECALCULATE}`);
      }
      if (error !== undefined) {
        warnings.error ??= `Cell ${cell(error)} has the error ${cells[error]}. Errors are read as text, so correct them or let the job check for them.`;
      }
      if (long !== undefined) {
        warnings.long ??= `Cell ${cell(long)} is a number of more than 15 digits, which a spreadsheet rounds. Store IDs as text.`;
      }
      if (hidden)
        warnings.hidden ??= `Row ${number} is hidden or filtered out. Such rows are read too, so delete those that are no jobs.`;
      if (zero !== undefined) firstZero ??= cell(zero);
      hasCalculated ||= calculated !== undefined;
      filledRows[number] = true;
      columns.start = Math.min(columns.start, cells.findIndex(Boolean));
      columns.end = Math.max(columns.end, cells.length);
    }
  }
  // Libraries that cannot calculate save each formula as 0, unless their caller gives a value.
  if (firstZero && book.uncalculated) {
    const problem = `formula in cell ${firstZero} is saved as 0, and may never have been calculated; ${RECALCULATE}`;
    if (!hasCalculated) throw readError(records.name, `the ${problem}`);
    records.warn(`The ${problem}.`);
  }
  const merged = merges.find((range) => {
    const [top = 0, bottom = 0] = range.match(/\d+/g)?.map(Number) ?? [];
    return bottom > top && filledRows[bottom];
  });
  if (merged)
    warnings.merged = `Cells ${merged} are merged. Only the first of their rows gets the value, so unmerge and fill them if all need it.`;
  for (const warning of Object.values(warnings)) records.warn(warning);
  return columns.end > 0 ? columns : undefined;
}
