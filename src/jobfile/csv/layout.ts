// Chooses how to read a table from a sample, or says why the user has to choose.
import { optionOrFlag } from '../../core/option-names.js';
import { type BodyRules, findBodyRules, findSecondTable, repeatsHeader, rowsFrom } from './body-rules.js';
import {
  type Candidate,
  compare,
  isRegular,
  type LayoutHints,
  rankCandidates,
  RARE_DELIMITERS,
  readAsOneColumn,
  readWith,
  type Sample,
  widthOf,
} from './candidates.js';
import {
  columnTypes,
  countNames,
  filled,
  fits,
  hasCommentMark,
  hasUsualNames,
  hasValues,
  isProse,
  isUsualName,
  words,
} from './cell-types.js';
import { type Dialect, NO_DELIMITER } from './cells.js';
import { continuesHeader, firstRowKind, isUnit, secondRowKind } from './first-row.js';
import { MAX_TITLE_ROWS } from './preamble.js';
import type { Row } from './rows.js';

export interface Layout {
  dialect: Dialect;
  /** Where the table starts. What is above is a title. */
  line: number;
  rules: BodyRules;
  /** How many rows support this reading, the first included. */
  support: number;
  /** Set if the file must not be read without a flag: the cause, and that flag. */
  ambiguity?: string;
  warnings: string[];
  /** The last row may be a header below a title, or a row of units. Only more rows can tell. */
  premature: boolean;
  /** The first row is unlikely to be a line of a title. */
  hasClearHeader: boolean;
}

type Doubt = { ambiguity?: string; warning?: string } | undefined;

const MAX_HEADER_ROWS = 4;
const MAX_SYMBOLS = 5;

const noHeaderFlag = (): string => optionOrFlag('--no-header (`header: false`)', '--no-header');
const headerFlag = (): string => optionOrFlag('--header (`header: true`)', '--header');

function shown(character: string): string {
  if (character === '\t') return "'\\t'";
  if (character < ' ') return `$'\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}'`;
  return character === "'" ? `"'"` : `'${character}'`;
}

function delimiterDoubt([best, second]: Candidate[], hints: LayoutHints): Doubt {
  if (hints.quote && hints.quote === best?.dialect.delimiter) {
    const cause = `${shown(hints.quote)} cannot be both its delimiter and its quote`;
    return { ambiguity: `${cause}; see --delimiter and --quote` };
  }
  if (!best || hints.delimiter) return undefined;
  const chosen = shown(best.dialect.delimiter);
  if (hints.header !== false && second && compare(best, second) === 0) {
    const choices = `${chosen} and ${shown(second.dialect.delimiter)}`;
    return { ambiguity: `both ${choices} could separate its cells; choose one with --delimiter` };
  }
  if (!RARE_DELIMITERS.includes(best.dialect.delimiter)) return undefined;
  const flags = `use --delimiter ${chosen} if that is right, or --delimiter ',' for one column`;
  return { warning: `${chosen} is taken as the delimiter; ${flags}.` };
}

function titleDoubt({ above, preamble, rows, dialect }: Candidate, hints: LayoutHints): Doubt {
  const skip = `--skip ${(rows.at(0)?.line ?? 1) - 1}`;
  if (above === 'title-or-header') {
    const flags = `use ${skip} for a title, or ${headerFlag()}`;
    return { ambiguity: `line ${preamble[0].line} may be a title or the header; ${flags}` };
  }
  if (above !== 'title-or-column' || hints.delimiter) return undefined;
  const other = `--delimiter ${shown(dialect.delimiter === ';' ? ',' : ';')}`;
  const flags = `use ${skip} for a title, or ${other} for one column`;
  return { ambiguity: `line ${preamble[0].line} may be a title or the header of one column; ${flags}` };
}

/** A title that touches the header and has its width may be the header itself. */
function wideTitleDoubt({ preamble, rows: [header] }: Candidate): Doubt {
  const title = preamble.at(-1);
  if (!title || title.lastLine + 1 < header.line || title.cells.length !== header.cells.length) return undefined;
  if (title.cells.length < 2 || (hasCommentMark(title) && isProse(title))) return undefined;
  if (filled(title) < 2 && !(title.cells.length === 2 && title.cells[0] === '')) return undefined;
  const flags = `use --skip ${title.line} --header if it is one, or --skip ${title.line - 1} --header if it is the header`;
  return { warning: `line ${title.line} is skipped as a title; ${flags}.` };
}

/** Whether each backslash stands before another or before a quote, and each quote after a backslash. */
function looksEscaped({ rows, dialect }: Candidate): boolean {
  if (dialect.quote !== '"' || dialect.escape === 'backslash') return false;
  const cells = rows.flatMap((row) => row.cells).filter((cell) => /["\\]/.test(cell));
  return cells.length > 0 && cells.every((cell) => !/["\\]/.test(cell.replace(/\\["\\]/g, '')));
}

function dialectDoubt(best: Candidate, hints: LayoutHints): Doubt {
  if (best.doubtfulQuotes) {
    return { warning: `single quotes around cells are removed; use --quote "'" if that is right, or --quote none.` };
  }
  if (hints.escape || !looksEscaped(best)) return undefined;
  return { warning: 'backslashes are kept; use --escape backslash if they are escapes, or --escape double.' };
}

/** The extra cell may be a row name, or come from a delimiter that lacks its quotes. */
function rowNamesDoubt([header, ...rows]: Row[]): Doubt {
  if (rows.length < 2 || rows.some(({ cells }) => cells.length !== header.cells.length + 1)) return undefined;
  if (header.problem || rows.filter((row) => fits(row, header)).length * 2 >= rows.length) return undefined;
  const flags = `add a name for it to line ${header.line}, or use --skip ${header.lastLine} ${noHeaderFlag()}`;
  return { ambiguity: `every row has one cell more than the header, as when R writes row names first; ${flags}` };
}

function headerDoubt([first, ...below]: Row[], { preamble }: Candidate, hints: LayoutHints, rules: BodyRules): Doubt {
  const kind = firstRowKind(first, below);
  const noHeader = preamble.every(hasCommentMark) ? noHeaderFlag() : `--skip ${first.line - 1} ${noHeaderFlag()}`;
  const flags = `use ${noHeader} if it is a job, or ${headerFlag()} if it names the columns`;
  if (kind === 'data') return { ambiguity: `line ${first.line} looks like data, not like a header; ${flags}` };
  const second = secondRowKind(first, below);
  if (second !== 'data' || continuesHeader(first, below)) {
    const [{ line }] = below;
    const cause = `its header seems to take two rows, lines ${first.line} and ${line}`;
    const count = rowsFrom(first, below[0], rules) + 1;
    const skip = preamble.length > 0 ? `--skip ${first.line - 1} ` : '';
    const both = `${skip}--header-rows ${count}${optionOrFlag(' (`headerRows`)', '')}`;
    const text = `${cause}; use ${both} to take the names from the first, --skip ${line - 1} for the second, or ${headerFlag()} if that is a job`;
    // Scripts settle this with --delimiter alone, which has to keep working.
    const settled = hints.delimiter && hints.quote === undefined;
    return settled || second !== 'header' ? { warning: `${text}.` } : { ambiguity: text };
  }
  const taken = `line ${first.line} is taken as the header`;
  // Such as `Report for Acme, Inc.` above rows that have no spaces after their commas.
  if (isProse(first) && words(first.cells[0]) > 2 && below.length > 1 && !hasValues(below[0]) && !below.some(isProse)) {
    return { warning: `${taken}; use --skip ${first.line} if it is a title, or ${headerFlag()}.` };
  }
  return kind === 'unsure' ? { warning: `${taken}; ${flags}.` } : undefined;
}

/** A lone row with text in every column of values may be a header with no empty line above it, or a job. */
function namesDoubt(rows: Row[], { types }: BodyRules): Doubt {
  const typed = types.filter(Boolean).length;
  if (typed < 2) return undefined;
  const named = rows.filter((row, index) => index > 0 && countNames(row, types) > 0 && !repeatsHeader(row, rows[0]));
  const [row] = named;
  if (named.length !== 1 || row === rows[1] || row === rows.at(-1) || countNames(row, types) < typed) return undefined;
  if (!fits(row, rows[0]) || hasValues(row) || new Set(row.cells).size < row.cells.length) return undefined;
  const flags = `split the file if it is a second header, or use ${headerFlag()}`;
  return { warning: `line ${row.line} is read as a job; ${flags}.` };
}

/** A spreadsheet pads settings in two columns to the width of the table below them. */
function settingsDoubt(rows: Row[]): Doubt {
  const isWide = ({ cells }: Row): boolean => filled({ cells: cells.slice(2) }) > 0;
  const index = rows.findIndex(isWide);
  const [row, ...below] = rows.slice(index);
  if (index < 1 || filled(row) < 3 || hasValues(row) || below.filter(isWide).length * 2 <= below.length) return;
  const flags = `use --skip ${row.line - 1} if it is the header, below settings, or ${headerFlag()}`;
  return { warning: `line ${row.line} is read as a job; ${flags}.` };
}

/** A title of several rows can have the width of the table. Its header is then the last row above the values. */
function lowerHeaderDoubt(rows: Row[]): Doubt {
  const start = rows.findIndex((row, index) => index > 2 && hasValues(row) && !hasValues(rows[index - 1]));
  if (start < 0 || start > MAX_TITLE_ROWS) return undefined;
  const below = rows.slice(start);
  if (below.filter(hasValues).length * 2 <= below.length) return undefined;
  const [first, row] = [rows[0], rows[start - 1]];
  const names = countNames(row, columnTypes(below, row.cells.length));
  const isNamed = names > 1 || (names > 0 && hasUsualNames(row)) || (isProse(first) && !isProse(row));
  if (!isNamed || filled(row) < 2 || first.cells.every(isUsualName) || repeatsHeader(row, first)) return undefined;
  const flags = `use --skip ${row.line - 1} if it is the header, or ${headerFlag()}`;
  return { warning: `line ${row.line} is read as a job; ${flags}.` };
}

function secondTableDoubt(rows: Row[], rules: BodyRules): Doubt {
  const line = findSecondTable(rows, rules);
  if (!line) return settingsDoubt(rows) ?? lowerHeaderDoubt(rows) ?? namesDoubt(rows, rules);
  const flags = `split the file, use --skip ${line - 1} to read from there, or ${headerFlag()} if it is one table`;
  return { ambiguity: `it seems to hold two tables, with a second header on line ${line}; ${flags}` };
}

/** Spaces are too common in text to be detected as the delimiter, but a column of values between them is suspect. */
function spacesDoubt(sample: Sample, hints: LayoutHints): Doubt {
  const spaced = readWith(' ', sample, hints);
  if (!isRegular(spaced) || !columnTypes(spaced.rows.slice(1), widthOf(spaced), 1).some(Boolean)) return undefined;
  const text = "spaces may separate its cells; use --delimiter ' ' if so, or --delimiter ',' for one column";
  // Such as `Full street address`.
  const isPhrase = /^\p{Lu}\p{Ll}*( \p{Ll}+)+$/u.test(spaced.rows[0].text);
  return widthOf(spaced) > 2 && !isPhrase ? { ambiguity: text } : { warning: `${text}.` };
}

/** Any other symbol that stands equally often in the header and in every row is suspect. */
function symbolDoubt(sample: Sample, hints: LayoutHints, { rows }: Candidate): Doubt {
  const symbols = new Set(rows.at(0)?.text.match(/[^\p{L}\p{M}\p{N} \t\-_./'"()[\]{}<>,;:|#\0]/gu));
  for (const symbol of [...symbols].filter(({ length }) => length === 1).slice(0, MAX_SYMBOLS)) {
    const cut = readWith(symbol, sample, hints);
    if (!isRegular(cut) || cut.rows[0].line !== rows[0].line) continue;
    const text = `${shown(symbol)} may separate its cells; use --delimiter ${shown(symbol)} if so, or --delimiter ',' for one column`;
    return widthOf(cut) > 2 || cut.rows.some(hasValues) ? { ambiguity: text } : { warning: `${text}.` };
  }
  return undefined;
}

/** With `--header`, a row that may be the header is the header. */
function withoutDoubtfulTitle(candidate: Candidate): Candidate {
  if (candidate.above !== 'title-or-header') return candidate;
  const all = [...candidate.preamble, ...candidate.rows];
  const start = all.findIndex((row) => !hasCommentMark(row));
  return { ...candidate, above: 'table', preamble: all.slice(0, start), rows: all.slice(start) };
}

function isPremature(rows: Row[]): boolean {
  const last = rows.at(-1);
  if (!last || rows.length > MAX_HEADER_ROWS) return false;
  // It takes two rows of values to show that the row above them holds units.
  if (rows.length > 1 && rows.length < 4 && !hasValues(rows[1]) && rows[1].cells.some(isUnit)) return true;
  if (rows.slice(1).some(hasValues)) return false;
  const belowSentence = isProse(rows[0]) && !isProse(last) && rows.length === 2;
  const named = hasUsualNames(last) && !hasUsualNames(rows[0]);
  return belowSentence || named || filled(last) > filled(rows[0]);
}

const isClearHeader = (row: Row): boolean =>
  row.cells.every(isUsualName) || (filled(row) > 2 && !isProse(row) && !hasValues(row));

export function findLayout(sample: Sample, hints: LayoutHints): Layout {
  const ranked = rankCandidates(sample, hints);
  let best = ranked.at(0) ?? readAsOneColumn(sample, hints);
  if (hints.header) best = withoutDoubtfulTitle(best);
  const rows = best.rows.filter((row, at) => at === 0 || (at >= (hints.headerRows ?? 1) && !hasCommentMark(row)));
  const detectHeader = hints.header === undefined && rows.length > 0 && !rows[0].problem;
  const rules = findBodyRules(rows, best.preamble, detectHeader);
  const mayHaveColumns = ranked.length === 0 && !hints.delimiter && hints.header !== false;
  const doubts = [
    delimiterDoubt(ranked, hints),
    titleDoubt(best, hints),
    dialectDoubt(best, hints),
    hints.header !== false ? rowNamesDoubt(rows) : undefined,
    detectHeader ? wideTitleDoubt(best) : undefined,
    detectHeader ? headerDoubt(rows, best, hints, rules) : undefined,
    detectHeader ? secondTableDoubt(rows, rules) : undefined,
    mayHaveColumns ? (symbolDoubt(sample, hints, best) ?? spacesDoubt(sample, hints)) : undefined,
  ];
  return {
    dialect: best.dialect,
    line: best.preamble.length > 0 ? rows[0].line : 0,
    rules,
    support: rows.length === 1 && hasCommentMark(rows[0]) ? 0 : Math.min(best.score, rows.length),
    ambiguity: doubts.find((doubt) => doubt?.ambiguity)?.ambiguity,
    warnings: doubts.flatMap((doubt) => doubt?.warning ?? []),
    premature: hints.header !== false && !hints.untitled && isPremature(rows),
    hasClearHeader: hints.header === false || hints.untitled || (rows.length > 0 && isClearHeader(rows[0])),
  };
}

/** For `--dry-run` and `-v`. */
export function describeDialect({ delimiter, quote, escape }: Dialect): string[] {
  return [
    delimiter === NO_DELIMITER ? 'one column' : `delimiter ${shown(delimiter)}`,
    ...(quote === '"' ? [] : [quote ? `quote ${shown(quote)}` : 'no quoting']),
    ...(escape === 'backslash' ? ['backslash escapes'] : []),
  ];
}
