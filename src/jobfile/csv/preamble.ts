// Finds the row where a table starts. Mistaking a header for a title would lose a job, so a title needs evidence.
import {
  columnTypes,
  countNames,
  filled,
  fits,
  hasCommentMark,
  hasUsualNames,
  hasValues,
  isProse,
  isSetApart,
  isUsualName,
  mayBeComment,
  typeOf,
  words,
} from './cell-types.js';
import { firstRowKind } from './first-row.js';
import type { Row } from './rows.js';

/**
 * What the rows above some row are. `table` is the top of the table itself, `title-or-column` a title or the header of
 * one column, and `title-or-header` a title or a header of another width.
 */
export type PreambleKind = 'title' | 'table' | 'title-or-column' | 'title-or-header';

export const MAX_TITLE_ROWS = 10;

const rowsBelow = (rows: Row[], index: number): Row[] => rows.slice(index + 1).filter((row) => !hasCommentMark(row));

/** Whether the row reads as column names by itself, and not only by its place. */
function hasNames(rows: Row[], index: number): boolean {
  const row = rows[index];
  if (hasValues(row)) return false;
  return hasUsualNames(row) || countNames(row, columnTypes(rowsBelow(rows, index), row.cells.length)) > 0;
}

/** A title can be as wide as the table, through its own commas or a spreadsheet's padding. */
function isWideTitle(rows: Row[], index: number): boolean {
  const row = rows[index];
  const next = rows.findIndex((other, at) => at > index && filled(other) >= Math.max(2, filled(row)));
  if (next < 0 || next > index + MAX_TITLE_ROWS) return false;
  const sentence = isProse(row) && !isProse(rows[next]) && words(row.text) > row.cells.length;
  if (sentence && !hasCommentMark(row) && hasUsualNames(row)) return false;
  if (sentence && (hasCommentMark(row) ? !hasValues(rows[next]) : hasNames(rows, next))) return true;
  if (filled(row) >= filled(rows[next]) || hasValues(rows[next])) return false;
  const labelled = /:\s*$/.test(row.cells[0]) || (row.cells[0].trim() !== '' && hasValues(row));
  return (
    (labelled && hasNames(rows, next)) || (isSetApart(rows, next) && (row.cells[0] !== '' || hasNames(rows, next)))
  );
}

function startsTable(rows: Row[], index: number): boolean {
  const row = rows[index];
  if (row.cells.length < 2) return false;
  if (hasCommentMark(row) && rows[index + 1] && (hasCommentMark(rows[index + 1]) || hasNames(rows, index + 1)))
    return false;
  // Pandas leaves the first name of a header empty.
  const indexed = row.cells.length === 2 && row.cells[0] === '' && !(rows[index + 1] && hasNames(rows, index + 1));
  if (filled(row) < 2 && !(indexed && !(rows[index + 1] && isSetApart(rows, index + 1)))) return false;
  const below = rowsBelow(rows, index);
  const mayBeShort = !mayBeComment(row) && below.length > 0 && hasNames(rows, index) && hasValues(below[0]);
  const fitting = below.filter((other) => fits(other, row) || (mayBeShort && other.cells.length < row.cells.length));
  return fitting.length * 2 >= below.length && !isWideTitle(rows, index);
}

/** Settings above a table have a label in each first cell. A table has names above values. */
function isSmallTable([top, next]: Row[]): boolean {
  if (!next || filled(top) < 2 || filled(next) < 2 || hasValues(top) || !fits(next, top)) return false;
  return top.cells.every(isUsualName) || !['text', 'missing'].includes(typeOf(next.cells[0]));
}

function classify(rows: Row[], index: number): PreambleKind {
  const first = rows[index];
  const width = first.cells.length;
  const below = rowsBelow(rows, index);
  const isData = firstRowKind(first, below) === 'data' || (hasValues(first) && !hasUsualNames(first));
  const above = rows.slice(0, index).filter((row) => !(isData ? hasCommentMark(row) : mayBeComment(row)));
  if (above.length === 0) return 'title';
  const apart = isSetApart(rows, index);
  if (!apart && above.some(({ problem }) => problem)) return 'table';
  const oneCell = above.every(({ cells }) => cells.length === 1);
  const longest = Math.max(...above.map(({ text }) => words(text)));
  if (isData) {
    if (oneCell) return apart || (longest > 2 && width > 2 && !isProse(first)) ? 'title-or-column' : 'table';
    return apart && above.every((row) => filled(row) <= 1) ? 'title' : 'table';
  }
  if (isSmallTable(above)) return 'title-or-header';
  const named = hasNames(rows, index);
  const isText = (row: Row): boolean => filled(row) <= 1 || (isProse(row) && !isProse(first));
  if (apart && (named || above.every((row) => isText(row) || filled(row) < filled(first)))) return 'title';
  // Among many rows of text, a few at the end may match by chance.
  const outnumbered = !apart && above.length > below.length && !below.some(hasValues);
  if (outnumbered && (above.length > MAX_TITLE_ROWS || (above.length > 1 && !above.every(isText)))) return 'table';
  if (!above.every(isText)) {
    const [top] = above;
    const wider = top.cells.length > width;
    if (!named) return wider || fits(top, first) ? 'table' : 'title-or-header';
    const likeHeader = !/\d|:/.test(top.text) && top.cells.every((cell) => words(cell) < 3);
    return wider && likeHeader && !hasUsualNames(first) ? 'title-or-header' : 'title';
  }
  if (oneCell && isProse(first) && !hasUsualNames(first)) return longest > 2 ? 'title-or-column' : 'table';
  if (below.some(hasValues) || longest > (width > 2 ? 1 : 2)) return 'title';
  if (above[0].cells.length < width) return 'title-or-column';
  return longest > 1 || width > 2 || named ? 'title' : 'title-or-header';
}

/** The index of the first row of a table of several columns, and what stands above it. */
export function findStart(rows: Row[]): { index: number; above: PreambleKind } {
  const index = rows.findIndex((_, at) => !(mayBeComment(rows[at]) && filled(rows[at]) < 2) && startsTable(rows, at));
  const above = index > 0 ? classify(rows, index) : 'table';
  return { index: above === 'table' ? countComments(rows) : index, above };
}

/** The comments at the top. A last one that is as wide as the row below it is the header. */
export function countComments(rows: Row[]): number {
  const count = Math.max(
    0,
    rows.findIndex((row) => !hasCommentMark(row)),
  );
  return count > 0 && filled(rows[count - 1]) > 1 && rows[count - 1].cells.length >= rows[count].cells.length
    ? count - 1
    : count;
}

/** The index of the header in a table of one column, where a title has the shape of a header. */
export function findStartOfColumn(rows: Row[]): number {
  const index = rows.findIndex((header, at) => {
    const next = rows.at(at + 1);
    if (at === 0 || !next || words(rows[0].text) < 2 || mayBeComment(header)) return false;
    if (rows.slice(0, at).every(hasCommentMark)) return !hasValues(header) || at > 1 || words(rows[0].text) > 3;
    if (at > 3 || hasValues(header) || words(header.text) > 2) return false;
    if (isSetApart(rows, at)) return hasValues(next) || words(rows[0].text) > 2;
    return hasUsualNames(header) && hasValues(next) && words(rows[0].text) > 2;
  });
  return Math.max(0, index);
}
