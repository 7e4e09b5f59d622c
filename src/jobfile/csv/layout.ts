// Works out a table's delimiter, and the line of its header, from its first lines.
import { isEmpty, type Line, NO_DELIMITER, type Row, RowReader } from './rows.js';
import { type PreambleKind, isProse, isTitleOfColumn, classifyPreamble } from './title.js';

/** What is known from the options, the file name and a `sep=` line. */
export interface LayoutHints {
  delimiter?: string;
  /** The format is TSV, so assume tabs unless the content clearly has another delimiter. */
  tabs: boolean;
  header: boolean;
}

export interface Layout {
  delimiter: string;
  /** Where the table starts. What is above is a title. */
  line: number;
  /** How many rows are as wide as the first, itself included. */
  support: number;
  /** Set if the file can be read in two ways: the message that asks the user to choose. */
  ambiguity?: string;
}

interface Candidate extends Layout {
  first: Row;
}

/** In order of preference: commas are common inside the cells of the others, and not the reverse. */
const DELIMITERS = ['\t', ';', ',', '|'];
const LONGEST_TITLE = 10;

const shown = (delimiter: string): string => (delimiter === '\t' ? "'\\t'" : `'${delimiter}'`);

function rowsOf(lines: Line[], delimiter: string, complete: boolean): Row[] {
  const reader = new RowReader(delimiter);
  for (const line of lines) reader.push(line);
  if (complete) reader.close();
  return reader.take().filter((row) => !isEmpty(row));
}

function ambiguityOf(above: PreambleKind | undefined, line: number, delimiter: string): string | undefined {
  const flag = `--delimiter ${shown(delimiter)}`;
  if (above === 'groups') {
    return `its header seems to take two rows; delete line ${line}, or use ${flag} if that line alone is the header`;
  }
  if (above !== 'maybe') return undefined;
  const other = `--delimiter ${shown(delimiter === ';' ? ',' : ';')}`;
  return `line ${line} may be a title or the header of one column; use ${flag} for a title, or ${other} for one column`;
}

function candidateFor(rows: Row[], delimiter: string, header: boolean): Candidate | undefined {
  const kinds = rows.slice(1, header ? LONGEST_TITLE + 1 : 1).map((_, index) => classifyPreamble(rows, index + 1));
  const above = kinds.find((kind) => kind !== 'table');
  const [first, ...rest] = rows.slice(above === undefined || above === 'groups' ? 0 : kinds.indexOf(above) + 1);
  if (!first || first.cells.length < 2) return undefined;
  const support = 1 + rest.filter(({ cells }) => cells.length === first.cells.length).length;
  const ambiguity = ambiguityOf(above, rows[0].line, delimiter);
  return { delimiter, line: first.line, support, ambiguity, first };
}

function compare(a: Candidate, b: Candidate): number {
  return (
    b.support - a.support ||
    Number(isProse(a.first)) - Number(isProse(b.first)) ||
    b.first.cells.length - a.first.cells.length
  );
}

function oneColumn(lines: Line[], hints: LayoutHints, complete: boolean): Layout {
  const delimiter = hints.delimiter ?? (hints.tabs ? '\t' : hints.header ? NO_DELIMITER : ',');
  const rows = rowsOf(lines, delimiter, complete);
  const top = rows.slice(0, hints.header ? LONGEST_TITLE + 1 : 0);
  const index = top.findIndex((_, index) => index > 0 && isTitleOfColumn(rows, index));
  return { delimiter, line: index > 0 ? rows[index].line : 0, support: rows.length };
}

/** `complete` says that the file has no more lines, so a quote that is still open never closes. */
export function findLayout(lines: Line[], hints: LayoutHints, complete: boolean): Layout {
  let candidates = (hints.delimiter ? [hints.delimiter] : DELIMITERS).flatMap(
    (delimiter) => candidateFor(rowsOf(lines, delimiter, complete), delimiter, hints.header) ?? [],
  );
  if (hints.tabs && !hints.delimiter) {
    const tabbed = candidates.filter(({ delimiter }) => delimiter === '\t');
    candidates = tabbed.length > 0 || !hints.header ? tabbed : candidates.filter(({ ambiguity }) => !ambiguity);
  }
  const [best, second] = candidates.sort(compare) as (Candidate | undefined)[];
  if (!best) return oneColumn(lines, hints, complete);
  if (hints.delimiter) return { ...best, ambiguity: undefined };
  if (!hints.header || !second || compare(best, second) !== 0) return best;
  const choices = `${shown(best.delimiter)} and ${shown(second.delimiter)}`;
  return { ...best, ambiguity: `both ${choices} could separate its cells; choose one with --delimiter` };
}
