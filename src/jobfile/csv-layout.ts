// Works out a table's delimiter, and the line of its header, from its first lines.
import { isEmpty, type Line, NO_DELIMITER, type Row, RowReader } from './csv-rows.js';

export interface Layout {
  delimiter: string;
  /** Where the table starts. What is above is a title. */
  line: number;
  /** How many rows are as wide as the first, itself included. */
  support: number;
  /** Why the person has to choose, if the file can be read in two ways. */
  doubt?: string;
}

interface Candidate extends Layout {
  first: Row;
}

/** In order of preference: commas are common inside the cells of the others, and not the reverse. */
const DELIMITERS = ['\t', ';', ',', '|'];
const LONGEST_TITLE = 10;

const filled = ({ cells }: Row): number => cells.filter((cell) => cell.trim() !== '').length;
const isData = (cell: string): boolean => /^(?!(19|20)\d\d$)[-+$€£]?\d[\d.,:/ %-]*$|:\/\/|\w@\w/.test(cell.trim());
const isProse = ({ cells }: Row): boolean => cells.length > 1 && cells.slice(1).every((cell) => cell.startsWith(' '));

function rowsOf(lines: Line[], delimiter: string, complete: boolean): Row[] {
  const reader = new RowReader(delimiter);
  for (const line of lines) reader.push(line);
  if (complete) reader.close();
  return reader.take().filter((row) => !isEmpty(row));
}

/** Whether the rows above `index` are a title. Taking a header for one would lose a job, so it takes evidence. */
function titleAbove(rows: Row[], index: number): 'yes' | 'no' | 'maybe' {
  const [above, header, below] = [rows.slice(0, index), rows[index], rows.slice(index + 1)];
  const fitting = below.filter(({ cells }) => cells.length === header.cells.length);
  if (filled(header) < 2 || fitting.length * 2 < below.length) return 'no';
  const gap = header.line > above[index - 1].lastLine + 1 && below.at(0)?.line !== header.lastLine + 2;
  const isText = (row: Row): boolean => filled(row) <= 1 || (isProse(row) && !isProse(header));
  if (!above.every((row) => isText(row) || (gap && filled(row) < filled(header)))) return 'no';
  // A table's own header may lack its first name, as pandas writes it.
  if (above[0].cells[0]?.trim() === '' && !gap) return 'no';
  if (header.cells.some(isData)) return gap && above.every(({ cells }) => cells.length === 1) ? 'maybe' : 'no';
  if (gap || below.some(({ cells }) => cells.some(isData))) return 'yes';
  const isPhrase = above.some(({ text }) => /\S\s+\S/.test(text));
  if (isPhrase && !isProse(header)) return 'yes';
  return above[0].cells.length === header.cells.length ? 'no' : 'maybe';
}

function candidateFor(rows: Row[], delimiter: string, header: boolean): Candidate | undefined {
  const verdicts = rows.slice(0, header ? LONGEST_TITLE : 1).map((_, index) => index > 0 && titleAbove(rows, index));
  const titled = verdicts.findIndex((verdict) => verdict === 'yes' || verdict === 'maybe');
  const [first, ...rest] = rows.slice(Math.max(titled, 0));
  if (!first || first.cells.length < 2) return undefined;
  const support = 1 + rest.filter(({ cells }) => cells.length === first.cells.length).length;
  const doubt =
    verdicts[titled] === 'maybe'
      ? `line ${rows[0].line} may be a title or the header of a single column; ` +
        `use --delimiter '${shown(delimiter)}' for a title, or --delimiter '${delimiter === ';' ? ',' : ';'}' for one column`
      : undefined;
  return { delimiter, line: first.line, support, doubt, first };
}

const shown = (delimiter: string): string => (delimiter === '\t' ? '\\t' : delimiter);

function compare(a: Candidate, b: Candidate): number {
  return (
    b.support - a.support ||
    Number(isProse(a.first)) - Number(isProse(b.first)) ||
    b.first.cells.length - a.first.cells.length
  );
}

/** `complete` says that the file has no more lines, so a quote that is still open never closes. */
export function findLayout(lines: Line[], known: string | undefined, header: boolean, complete: boolean): Layout {
  const [best, second] = (known ? [known] : DELIMITERS)
    .flatMap((delimiter) => candidateFor(rowsOf(lines, delimiter, complete), delimiter, header) ?? [])
    .sort(compare) as (Candidate | undefined)[];
  if (!best) {
    const delimiter = known ?? (header ? NO_DELIMITER : ',');
    const rows = rowsOf(lines, delimiter, complete);
    const titled = header && rows.length > 2 && hasGapOnlyAfterFirst(rows);
    return { delimiter, line: titled ? rows[1].line : 0, support: rows.length };
  }
  if (known) return { ...best, doubt: undefined };
  if (!header || !second || compare(best, second) !== 0) return best;
  const choices = `'${shown(best.delimiter)}' and '${shown(second.delimiter)}'`;
  return { ...best, doubt: `both ${choices} could separate its cells; choose one with --delimiter` };
}

/** In one column, only a phrase set apart from a name below it is a title. */
function hasGapOnlyAfterFirst([title, header, next]: Row[]): boolean {
  const apart = header.line > title.lastLine + 1 && next.line === header.lastLine + 1;
  return apart && title.text.trim().split(/\s+/).length > 2 && /^[\p{L}_]+$/u.test(header.text.trim());
}
