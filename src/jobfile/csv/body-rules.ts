// What a sample says about the rows below the header, and the tests for rows that are not jobs.
import {
  columnTypes,
  countNames,
  filled,
  fits,
  hasCommentMark,
  hasValues,
  isProse,
  isUsualName,
  mayBeComment,
  typeOf,
} from './cell-types.js';
import type { Row } from './rows.js';

export interface BodyRules {
  types: (string | undefined)[];
  /** The fewest cells that a row may have, if the file leaves out empty cells at the right. */
  minWidth?: number;
  /** What the sample has in its last column. */
  lastCells: Set<string | undefined>;
  /** The lines of the title and further rows of the header, which come again in files that were joined. */
  preamble: Set<string>;
  hasComments: boolean;
  /** Some rows start with a value such as `#fff`. */
  hasHashValues: boolean;
  /** Whether to look for a second table. An empty line announces one only in a file that is not double-spaced. */
  secondTables: boolean;
  doubleSpaced: boolean;
}

/** `cat` leaves the byte-order mark of each later file in the text. */
const nameIn = (cell = ''): string => cell.replace(/^\ufeff(["'])(.*)\1$/, '$2').trim();

/** How many rows further down a row is. Empty rows count, except those of double spacing. */
export const rowsFrom = (previous: Row, row: Row, rules: BodyRules): number =>
  Math.ceil((row.line - previous.lastLine) / (rules.doubleSpaced ? 2 : 1));

export const repeatsHeader = (row: Row, header: Row): boolean =>
  row.cells.length > 0 &&
  header.cells.every((cell, index) => nameIn(row.cells[index]) === cell.trim()) &&
  fits(row, header);

export function isComment(row: Row, header: Row | undefined, rules: BodyRules): boolean {
  if (!mayBeComment(row)) return false;
  if (!header || header.cells.length < 2)
    return (rules.hasComments || (header !== undefined && rules.types[0] !== undefined)) && hasCommentMark(row);
  if (!hasCommentMark(row)) {
    return row.cells.length === 1 && rules.minWidth !== 1 && !rules.hasHashValues && !/^#\S*\d/.test(row.text);
  }
  if (row.cells.length < (rules.minWidth ?? 0) || filled(row) < 2 || (isProse(row) && !isProse(header))) return true;
  const short = rules.minWidth !== undefined && row.cells.length < header.cells.length;
  return !(short || fits(row, header)) || (rules.types[0] !== undefined && !/^# \d/.test(row.text));
}

/** Whether a row names the columns of another table. `apart` says that an empty line or a title stands above it. */
export function isOtherHeader(row: Row, header: Row, rules: BodyRules, apart: boolean): boolean {
  const count = filled(row);
  if (count < 2 || hasValues(row)) return false;
  const names = new Set(header.cells.map((cell) => cell.trim().toLowerCase()));
  const shared = new Set(row.cells.map((cell) => nameIn(cell).toLowerCase()).filter((cell) => cell && names.has(cell)));
  const named = countNames(row, rules.types);
  const usual = row.cells.filter(isUsualName).length;
  // Some of the names in another case, such as `a,b,` below `A,B,C`, may well be data.
  const isLikeHeader = apart || count >= filled(header) || header.cells.includes(row.cells[0]);
  if (shared.size > 1 && ((shared.size === count && isLikeHeader) || named > 0)) return true;
  const known = row.cells.filter((cell) => isUsualName(cell) || shared.has(nameIn(cell).toLowerCase())).length;
  if (named > 0 && known === count) return true;
  if (!apart || isProse(row) !== isProse(header)) return false;
  if (!fits(row, header) && (rules.minWidth === undefined || row.cells.length > header.cells.length)) return true;
  return (usual === count && new Set(row.cells).size >= count) || named > 1 || (named > 0 && known > 0);
}

/** The line of a second header that has a row below it. The same header counts only below a new title. */
export function findSecondTable(rows: Row[], rules: BodyRules): number | undefined {
  const [header] = rows;
  let titled = false;
  for (let index = 2; index < rows.length - 1; index++) {
    const row = rows[index];
    const apart: boolean = titled || rowsFrom(rows[index - 1], row, rules) > 1;
    const starts = repeatsHeader(row, header) ? titled : isOtherHeader(row, header, rules, apart);
    if (starts && fits(rows[index + 1], row)) return row.line;
    titled = apart && header.cells.length > 1 && filled(row) === 1 && !rules.preamble.has(row.text.trim());
  }
  return undefined;
}

/** A few short rows are damage. They are a style if there are many, or if no row ends in an empty cell. */
function findMinWidth([header, ...rows]: Row[], types: BodyRules['types']): number | undefined {
  // Single cells at the end are notes.
  const body = rows.slice(0, rows.findLastIndex(({ cells }) => cells.length > 1) + 1).filter((row) => !row.problem);
  const misfits = body.filter((row) => !fits(row, header));
  const short = misfits.filter(({ cells }) => cells.length < header.cells.length);
  if (short.length < 2 || (misfits.length - short.length) * 10 > short.length) return undefined;
  const full = body.filter((row) => fits(row, header));
  const writesEmptyCells = full.some(({ cells }) => cells.at(-1) === '');
  if (short.length * (writesEmptyCells ? 3 : 10) < body.length) return undefined;
  // Text in a column of values, or the reverse, shows that a cell is missing from the middle.
  const fullTypes = full.length > 0 ? columnTypes(full, header.cells.length, 1) : types;
  const isShifted = ({ cells }: Row): boolean => {
    const [last, type] = [cells.length - 1, typeOf(cells.at(-1))];
    return type !== 'missing' && type !== (fullTypes[last] ?? 'text') && type === (fullTypes.at(-1) ?? 'text');
  };
  if (short.filter(isShifted).length * 2 > short.length) return undefined;
  return short.some(({ cells }) => cells.length === 1) ? 1 : 2;
}

/** Whether the cells of a short row belong where they stand, and the last was not moved there by a missing one. */
export function lacksOnlyLastCells(row: Row, { types, lastCells }: BodyRules): boolean {
  const [width, last] = [row.cells.length, row.cells.at(-1)];
  if (row.mayBeCut || filled(row) < 2 || countNames(row, types) > 0) return false;
  return typeOf(last) === 'missing' || (typeOf(last) === (types[width - 1] ?? 'text') && !lastCells.has(last));
}

/** `rows` starts with the header. */
export function findBodyRules(rows: Row[], preamble: Row[], secondTables: boolean): BodyRules {
  const gap = rows.findIndex((row, index) => index > 1 && row.line > rows[index - 1].lastLine + 1);
  const doubleSpaced = rows.length > 2 && rows.every((row, index) => !index || row.line > rows[index - 1].lastLine + 1);
  const types = columnTypes(rows.slice(1, gap < 0 || doubleSpaced ? undefined : gap), rows.at(0)?.cells.length ?? 0);
  return {
    types,
    minWidth: rows.length > 0 ? findMinWidth(rows, types) : undefined,
    lastCells: new Set(rows.map(({ cells }) => cells[types.length - 1])),
    preamble: new Set(preamble.map(({ text }) => text.trim())),
    hasComments: preamble.some(hasCommentMark),
    hasHashValues: rows.slice(1).some((row) => row.text[0] === '#' && fits(row, rows[0])),
    secondTables,
    doubleSpaced,
  };
}
