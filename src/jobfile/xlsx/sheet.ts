// Chooses a sheet and gives it as CSV text, so that titles and headers are found as in any other table.
import type { ReadSettings } from '../options.js';
import { type Records, readError } from '../records.js';
import type { ZipArchive } from '../zip.js';
import { type Columns, inspect, type Rows } from './inspect.js';
import { rowsOf } from './rows.js';
import { readWorkbook, type Sheet, type Workbook } from './workbook.js';

const PIECE = 65_536;

const namesOf = (sheets: Sheet[]): string =>
  sheets.map(({ name, hidden }) => `"${name}"${hidden ? ' (hidden)' : ''}`).join(', ');

/** A name wins over a number, since a sheet may be called 2024. */
function findSheet({ sheets, zip }: Workbook, wanted: string | number): Sheet {
  const text = String(wanted);
  const byName =
    sheets.find(({ name }) => name === text) ?? sheets.find(({ name }) => name.toLowerCase() === text.toLowerCase());
  const byNumber = /^[1-9]\d*$/.test(text) ? sheets.at(Number(text) - 1) : undefined;
  const sheet = typeof wanted === 'number' ? (byNumber ?? byName) : (byName ?? byNumber);
  if (!sheet) throw readError(zip.name, `it has no sheet "${text}"; give --sheet one of ${namesOf(sheets)}`);
  return sheet;
}

async function hasData(book: Workbook, { path }: Sheet, signal: AbortSignal): Promise<boolean> {
  for await (const batch of path ? rowsOf(book, path, signal) : []) if (batch.length > 0) return true;
  return false;
}

const quoted = (cell = ''): string => (/[",\r\n]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell);

async function* csvOf(rows: Rows, { start, end }: Columns): AsyncGenerator<string> {
  let text = '';
  let previous = 0;
  for await (const batch of rows()) {
    for (const { number, cells } of batch) {
      text += '\n'.repeat(Math.max(0, number - previous - 1));
      text += `${Array.from({ length: end - start }, (_, index) => quoted(cells[start + index])).join(',')}\n`;
      previous = number;
      if (text.length < PIECE) continue;
      yield text;
      text = '';
    }
  }
  yield text;
}

export async function* sheetAsCsv(
  zip: ZipArchive,
  records: Records,
  { sheet: wanted, skip = 0 }: ReadSettings,
  signal: AbortSignal,
): AsyncGenerator<string> {
  const book = await readWorkbook(zip);
  const candidates = wanted === undefined ? book.sheets.filter(({ hidden }) => !hidden) : [findSheet(book, wanted)];
  const filled = [];
  // A damaged sheet counts, and fails only if it is the one that is read.
  for (const sheet of candidates) if (await hasData(book, sheet, signal).catch(() => true)) filled.push(sheet);
  const { name, path } = filled.at(0) ?? {};
  if (path === undefined) {
    if (wanted !== undefined || candidates.length === book.sheets.length) return;
    throw readError(zip.name, `no visible sheet has data; give --sheet one of ${namesOf(book.sheets)}`);
  }
  if (filled.length > 1) records.warn(`Only sheet "${name}" is read. Give --sheet one of ${namesOf(filled)}.`);
  const rows: Rows = async function* (onMerge) {
    for await (const batch of rowsOf(book, path, signal, onMerge)) yield batch.filter(({ number }) => number > skip);
  };
  const columns = await inspect(rows, book, records);
  records.detected(`sheet "${name}"${book.sheets.length > 1 ? ` of ${book.sheets.length}` : ''}`);
  if (columns) yield* csvOf(rows, columns);
  else records.warn(`--skip ${skip} leaves no rows in sheet "${name}".`);
}
