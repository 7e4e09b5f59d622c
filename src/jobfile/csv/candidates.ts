// Reads a sample in every dialect that it could have, and ranks the readings by how regular their rows are.
import { filled, fits, hasCommentMark, hasValues, isProse, typeOf, words } from './cell-types.js';
import { type Dialect, NO_DELIMITER } from './cells.js';
import { countComments, findStart, findStartOfColumn, type PreambleKind } from './preamble.js';
import { type Line, needsQuotes, type Row, RowReader } from './rows.js';

/** What is known from the options, the file name and a `sep=` line. */
export interface LayoutHints extends Partial<Pick<Dialect, 'delimiter' | 'quote' | 'escape'>> {
  /** The format is TSV, so assume tabs unless the content clearly has another delimiter. */
  tabs: boolean;
  header?: boolean;
  headerRows?: number;
  /** The user has said where the header is, so nothing is a title. */
  untitled: boolean;
}

export interface Sample {
  lines: Line[];
  /** The file has no more lines, so a quote that is still open never closes. */
  complete: boolean;
}

export interface Candidate {
  dialect: Dialect;
  preamble: Row[];
  above: PreambleKind;
  /** From the header on. */
  rows: Row[];
  /** The lines in rows that fit the first row, itself included. A row that is too short counts half. */
  score: number;
  /** Its single quotes could as well be text. */
  doubtfulQuotes?: boolean;
}

/** In order of preference: commas are common inside the cells of the others, and not the reverse. */
const USUAL_DELIMITERS = ['\t', ';', ',', '|'];
export const RARE_DELIMITERS = ['\x1f', '\x01', '¦', '^', '~', '#', ':', '§', '，'];
const PUNCTUATION = [':', '#', ' ', '，'];

function rowsOf({ lines, complete }: Sample, dialect: Dialect): Row[] {
  const reader = new RowReader(dialect);
  for (const line of lines) reader.push(line);
  if (complete) reader.close();
  return reader.take();
}

function scoreOf(rows: Row[]): number {
  let score = 0;
  for (const row of rows) {
    if (row.problem) continue;
    if (row !== rows[0] && hasCommentMark(row) && (filled(row) < 2 || isProse(row) || !fits(row, rows[0]))) continue;
    const lines = row.lastLine - row.line + 1;
    if (fits(row, rows[0])) score += lines;
    else if (row.cells.length > 1 && row.cells.length < rows[0].cells.length) score += lines / 2;
  }
  return score;
}

function read(sample: Sample, dialect: Dialect, { header, untitled }: LayoutHints, oneColumn: boolean): Candidate {
  const all = rowsOf(sample, dialect);
  if (untitled) return { dialect, preamble: [], above: 'table', rows: all, score: scoreOf(all) };
  let start: ReturnType<typeof findStart> = { index: 0, above: 'table' };
  if (header !== false) start = oneColumn ? { index: findStartOfColumn(all), above: 'title' } : findStart(all);
  else if (!oneColumn)
    start.index = Math.max(
      countComments(all),
      all.findIndex((row) => !hasCommentMark(row)),
    );
  const rows = all.slice(start.index);
  return { dialect, preamble: all.slice(0, start.index), above: start.above, rows, score: scoreOf(rows) };
}

const countProblems = ({ rows }: Candidate): number => rows.filter((row) => row.problem ?? row.literal).length;
const countMisfits = ({ rows }: Candidate): number => rows.filter((row) => !fits(row, rows[0])).length;
const isQuoted = ({ rows }: Candidate): boolean => rows.some(({ quotedCells }) => quotedCells > 0);
const usesQuoting = ({ rows, dialect }: Candidate): boolean => rows.some((row) => needsQuotes(row, dialect));

/** Apostrophes are common in text, so they must do the work of quotes, or stand around every cell of text. */
function withSingleQuotes(single: Candidate, usual: Candidate): Candidate | undefined {
  const quotesAllText = ({ cells, quotedCells }: Row): boolean =>
    quotedCells >= cells.filter((cell) => typeOf(cell) === 'text').length;
  const [first, ...rest] = single.rows;
  // With its quotes left on, the header may pass for a row below the title.
  const titleRows = Math.max(0, single.preamble.length - usual.preamble.length);
  if (single.score + titleRows < usual.score || !isQuoted(single) || countProblems(single) > 0) return undefined;
  if (first.quotedCells > 0 && quotesAllText(first)) return single;
  if (usesQuoting(single) && (single.score > usual.score || countMisfits(single) < countMisfits(usual))) return single;
  // Lines that are sound rows by themselves stay so, between `'tis` and `the dogs'`.
  if (single.rows.some(({ line, lastLine }) => lastLine > line)) return undefined;
  const aroundText = first.cells.length > 1 && rest.length > 1 && rest.every(quotesAllText);
  return aroundText || usesQuoting(single) ? { ...single, doubtfulQuotes: true } : undefined;
}

/** The best reading with one delimiter. It is that of RFC 4180, unless the sample shows another quoting. */
export function readWith(delimiter: string, sample: Sample, hints: LayoutHints, oneColumn = false): Candidate {
  const has = (text: string): boolean => sample.lines.some((line) => line.text.includes(text));
  const withQuote = (quote: string): Candidate => {
    const optionalQuotes = delimiter === '\t' && quote === '"' && hints.quote === undefined;
    const plain = read(
      sample,
      { delimiter, quote, escape: hints.escape ?? 'double', optionalQuotes },
      hints,
      oneColumn,
    );
    if (hints.escape || !((quote && has(`\\${quote}`)) || has(`\\${delimiter}`))) return plain;
    const escaped = read(sample, { ...plain.dialect, escape: 'backslash' }, hints, oneColumn);
    const faults = (each: Candidate): number => countProblems(each) + countMisfits(each);
    const better = escaped.score > plain.score || (escaped.score === plain.score && faults(escaped) < faults(plain));
    return better ? escaped : plain;
  };
  const usual = withQuote(hints.quote ?? '"');
  if (hints.quote !== undefined) return usual;
  if (has("'") && !isQuoted(usual)) {
    const single = withSingleQuotes(withQuote("'"), usual);
    if (single) return single;
  }
  return usual.rows.some(({ literal }) => literal === 'invalid') && !usesQuoting(usual) ? withQuote('') : usual;
}

export const widthOf = ({ rows }: Candidate): number => rows.at(0)?.cells.length ?? 0;

/** A rare delimiter is also common in text, so every row must have it equally often. */
export function isRegular(candidate: Candidate): boolean {
  const { preamble, dialect } = candidate;
  const rows = candidate.rows.filter((row) => !hasCommentMark(row));
  if (rows.length < 2 || filled(rows[0]) < 2 || isProse(rows[0])) return false;
  const titled = !preamble.every(hasCommentMark);
  // Without values to show a table, the title is the header of one column.
  if (titled && dialect.delimiter >= ' ' && !rows.some(hasValues)) return false;
  if (PUNCTUATION.includes(dialect.delimiter)) {
    if (typeOf(rows[0].text) !== 'text' || candidate.above === 'title-or-column') return false;
    if (titled && (widthOf(candidate) < 3 || words(preamble[0].text) < 3)) return false;
  }
  return rows.every(({ cells }) => cells.length === widthOf(candidate));
}

export function compare(a: Candidate, b: Candidate): number {
  return b.score - a.score || Number(isProse(a.rows[0])) - Number(isProse(b.rows[0])) || widthOf(b) - widthOf(a);
}

/** The readings that give several columns, best first. */
export function rankCandidates(sample: Sample, hints: LayoutHints): Candidate[] {
  const rank = (delimiters: string[]): Candidate[] =>
    delimiters
      .filter((delimiter) => sample.lines.some(({ text }) => text.includes(delimiter)))
      .map((delimiter) => readWith(delimiter, sample, hints))
      .filter((candidate) => widthOf(candidate) > 1)
      .sort(compare);
  if (hints.delimiter) return rank([hints.delimiter]);
  let usual = rank(USUAL_DELIMITERS);
  if (hints.tabs) {
    const tabbed = usual.filter(({ dialect }) => dialect.delimiter === '\t');
    if (tabbed.length > 0 || hints.header === false) return tabbed;
    usual = usual.filter(({ above }) => above === 'title' || above === 'table');
  }
  if (usual.length > 0 && countMisfits(usual[0]) === 0 && usual[0].preamble.length === 0) return usual;
  // Without a header, `host:port` or `page#anchor` is as likely to be one value.
  const isTable = (each: Candidate): boolean =>
    hints.header !== false || each.dialect.delimiter < ' ' || (widthOf(each) > 2 && each.dialect.delimiter !== ':');
  const rare = rank(RARE_DELIMITERS).filter((each) => isRegular(each) && isTable(each));
  return rare.length > 0 && rare[0].score > (usual.at(0)?.score ?? 0) ? rare : usual;
}

export function readAsOneColumn(sample: Sample, hints: LayoutHints): Candidate {
  const delimiter = hints.delimiter ?? (hints.tabs ? '\t' : hints.header === false ? ',' : NO_DELIMITER);
  return readWith(delimiter, sample, hints, true);
}
