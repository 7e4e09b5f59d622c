// Distinguishes title lines from the header. Mistaking a header for a title would lose a job, so that needs evidence.
import type { Row } from './rows.js';

/** What the rows above some row are. `maybe` is a title or the header of one column; `groups` may be a second header. */
export type PreambleKind = 'title' | 'table' | 'maybe' | 'groups';

const filled = ({ cells }: Row): number => cells.filter((cell) => cell.trim() !== '').length;
const words = ({ text }: Row): number => text.trim().split(/\s+/).length;

/** A number, date, URL or mail address. A year may well name a column. */
const isData = (cell: string): boolean => /^(?!(19|20)\d\d$)[-+$€£]?\d[\d.,:/ %-]*$|:\/\/|\w@\w/.test(cell.trim());
const hasData = ({ cells }: Row): boolean => cells.some(isData);

/** Whether each delimiter is followed by a space, as punctuation is. */
export const isProse = ({ cells }: Row): boolean =>
  cells.length > 1 && cells.slice(1).every((cell) => cell.startsWith(' '));

/** An empty line counts only if the file is not double-spaced. */
const isSetApart = (rows: Row[], index: number): boolean =>
  rows[index].line > rows[index - 1].lastLine + 1 && rows.at(index + 1)?.line !== rows[index].lastLine + 2;

/** Classifies the rows above `index`, assuming that the row at `index` is a header of several columns. */
export function classifyPreamble(rows: Row[], index: number): PreambleKind {
  const [above, header, below] = [rows.slice(0, index), rows[index], rows.slice(index + 1)];
  const width = header.cells.length;
  const fitting = below.filter(({ cells }) => cells.length === width);
  if (filled(header) < 2 || fitting.length * 2 < below.length) return 'table';
  const apart = isSetApart(rows, index);
  if (!apart && above.some(({ problem }) => problem)) return 'table';
  if (hasData(header)) return apart && above.every(({ cells }) => cells.length === 1) ? 'maybe' : 'table';
  // Pandas leaves the first name of a header empty.
  if (above[0].cells[0]?.trim() === '' && !apart) return 'table';
  // A header may start with `#` too, so a line that is as wide as the table is no comment.
  const isText = (row: Row): boolean =>
    filled(row) <= 1 ||
    (row.cells.length !== width && (row.text.startsWith('#') || (isProse(row) && !isProse(header))));
  if (!above.every((row) => isText(row) || (apart && filled(row) < filled(header)))) {
    const sparse = index === 1 && above[0].cells.length === width && filled(above[0]) < filled(header);
    return sparse && below.length > 0 && below.every(hasData) ? 'groups' : 'table';
  }
  if (apart) return 'title';
  if (isProse(header)) return above.some((row) => words(row) > 2) ? 'maybe' : 'table';
  if (below.some(hasData) || above.some((row) => words(row) > (width > 2 ? 1 : 2))) return 'title';
  if (above[0].cells.length < width) return 'maybe';
  return words(above[0]) > 1 || width > 2 ? 'title' : 'groups';
}

/** The same for a table of one column, where a title has the shape of a header. */
export function isTitleOfColumn(rows: Row[], index: number): boolean {
  const [above, header, next] = [rows.slice(0, index), rows[index], rows.at(index + 1)];
  if (!next || hasData(header) || words(header) > 2 || words(above[0]) < 2) return false;
  if (above.every(({ text }) => text.startsWith('# '))) return !header.text.startsWith('#');
  return isSetApart(rows, index) && (hasData(next) || words(above[0]) > 2) && index <= 3;
}
