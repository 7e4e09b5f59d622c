// Chooses how to read a table from a sample, or says why the user has to choose.
import { type BodyRules, findBodyRules, findSecondTable } from './body-rules.js';
import {
  type Candidate,
  compare,
  isRegular,
  type LayoutHints,
  rankCandidates,
  readAsOneColumn,
  readWith,
  type Sample,
  widthOf,
} from './candidates.js';
import { columnTypes, hasCommentMark } from './cell-types.js';
import { type Dialect, NO_DELIMITER } from './cells.js';
import { firstRowKind, hasSecondHeaderRow } from './first-row.js';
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
  warning?: string;
}

type Doubt = Pick<Layout, 'ambiguity' | 'warning'> | undefined;

const NO_HEADER = '--no-header (`header: false`)';
const HEADER = '--header (`header: true`)';

function shown(character: string): string {
  if (character === '\t') return "'\\t'";
  if (character < ' ') return `$'\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}'`;
  return character === "'" ? `"'"` : `'${character}'`;
}

function delimiterDoubt([best, second]: Candidate[], hints: LayoutHints): Doubt {
  if (hints.header === false || !second || compare(best, second) !== 0) return undefined;
  const choices = `${shown(best.dialect.delimiter)} and ${shown(second.dialect.delimiter)}`;
  return { ambiguity: `both ${choices} could separate its cells; choose one with --delimiter` };
}

function titleDoubt({ above, preamble, rows, dialect }: Candidate, hints: LayoutHints): Doubt {
  const skip = `--skip ${(rows.at(0)?.line ?? 1) - 1}`;
  if (above === 'title-or-header') {
    return {
      ambiguity: `line ${preamble[0].line} may be a title or the header; use ${skip} for a title, or ${HEADER}`,
    };
  }
  if (above !== 'title-or-column' || hints.delimiter) return undefined;
  const other = `--delimiter ${shown(dialect.delimiter === ';' ? ',' : ';')}`;
  const flags = `use ${skip} for a title, or ${other} for one column`;
  return { ambiguity: `line ${preamble[0].line} may be a title or the header of one column; ${flags}` };
}

function headerDoubt([first, ...below]: Row[], { preamble }: Candidate, hints: LayoutHints): Doubt {
  const kind = firstRowKind(first, below);
  const noHeader = preamble.every(hasCommentMark) ? NO_HEADER : `--skip ${first.line - 1} ${NO_HEADER}`;
  const flags = `use ${noHeader} if it is a job, or ${HEADER} if it names the columns`;
  if (kind === 'data') return { ambiguity: `line ${first.line} looks like data, not like a header; ${flags}` };
  if (hasSecondHeaderRow(first, below)) {
    const [{ line }] = below;
    const cause = `its header seems to take two rows, lines ${first.line} and ${line}`;
    const text = `${cause}; use --skip ${line - 1} to take the names from line ${line}, or ${HEADER} if that is a job`;
    // Scripts settle this with --delimiter alone, which has to keep working.
    return hints.delimiter && hints.quote === undefined ? { warning: `${text}.` } : { ambiguity: text };
  }
  return kind === 'unsure' ? { warning: `line ${first.line} is taken as the header; ${flags}.` } : undefined;
}

function secondTableDoubt(rows: Row[], rules: BodyRules): Doubt {
  const line = findSecondTable(rows, rules);
  if (!line) return undefined;
  const flags = `split the file, use --skip ${line - 1} to read from there, or ${HEADER} if it is one table`;
  return { ambiguity: `it seems to hold two tables, with a second header on line ${line}; ${flags}` };
}

/** Spaces are too common in text to be detected as the delimiter, but a column of values between them is suspect. */
function spacesDoubt(sample: Sample, hints: LayoutHints): Doubt {
  const spaced = readWith(' ', sample, hints);
  if (!isRegular(spaced) || !columnTypes(spaced.rows.slice(1), widthOf(spaced), 1).some(Boolean)) return undefined;
  const text = "spaces may separate its cells; use --delimiter ' ' if so, or --delimiter ',' for one column";
  return widthOf(spaced) > 2 ? { ambiguity: text } : { warning: `${text}.` };
}

/** With `--header`, a row that may be the header is the header. */
function withoutDoubtfulTitle(candidate: Candidate): Candidate {
  if (candidate.above !== 'title-or-header') return candidate;
  const all = [...candidate.preamble, ...candidate.rows];
  const start = all.findIndex((row) => !hasCommentMark(row));
  return { ...candidate, above: 'table', preamble: all.slice(0, start), rows: all.slice(start) };
}

export function findLayout(sample: Sample, hints: LayoutHints): Layout {
  const ranked = rankCandidates(sample, hints);
  let best = ranked.at(0) ?? readAsOneColumn(sample, hints);
  if (hints.header) best = withoutDoubtfulTitle(best);
  const rows = best.rows.filter((row, index) => index === 0 || !hasCommentMark(row));
  const detectHeader = hints.header === undefined && rows.length > 0 && !rows[0].problem;
  const rules = findBodyRules(rows, best.preamble, detectHeader);
  const doubts = [
    delimiterDoubt(ranked, hints),
    titleDoubt(best, hints),
    detectHeader ? headerDoubt(rows, best, hints) : undefined,
    detectHeader ? secondTableDoubt(rows, rules) : undefined,
    ranked.length === 0 && !hints.delimiter && hints.header !== false ? spacesDoubt(sample, hints) : undefined,
  ];
  return {
    dialect: best.dialect,
    line: best.preamble.length > 0 ? rows[0].line : 0,
    rules,
    support: rows.length === 1 && hasCommentMark(rows[0]) ? 0 : Math.min(best.score, rows.length),
    ambiguity: doubts.find((doubt) => doubt?.ambiguity)?.ambiguity,
    warning: doubts.find((doubt) => doubt?.warning)?.warning,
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
