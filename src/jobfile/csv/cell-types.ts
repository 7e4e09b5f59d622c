// What cells and rows look like. This is the evidence for telling names from values.
import type { Row } from './rows.js';

/** Longer cells are text, which also bounds the time that the patterns take. */
const LONGEST_VALUE = 500;

const MISSING = /^(|-+|\*+|\?|\.|n\/?a|nan|null|none|\(none\)|nil|unknown|missing|tbd|#n\/a|\\n)$/i;
const TYPES = Object.entries({
  date: /^(\d{4}[-/]\d\d?([-/]\d\d?)?|\d\d?[-/.]\d\d?[-/.]\d{2,4})([T ]\d\d?:\d\d.*)?$|^\d\d?:\d\d(:\d\d)?$/,
  number: /^[<>≤≥]?[-+−(]?[$€£¥]? ?\.?\d[\d.,:/'’\s-]*(e[-+]?\d+)?[%$€£)]?$/i,
  url: /^[a-z][\w+]*:\/\/\S+$/i,
  email: /^[^\s@]+@[\w-]+\.[\w.-]+$/,
  boolean: /^(true|false)$/i,
  hash: /^[\da-f-]{32,}$/i,
  path: /^(\.{0,2}\/|[a-z]:\\)\w|^\S+\.(jpe?g|png|gif|tiff?|pdf|txt|csv|wav|mp[34]|gz|zip|html|log)$/i,
});
const USUAL_NAME =
  /^(id|(first|last|full|user|file)?[ _]?name|key|code|type|title|label|date|year|url|path|file|host|user|e-?mail|city|country|region|product|item|category|sku|size|price|amount|qty|quantity|count|value|status|text|description)$/i;

/** One of `TYPES`, `missing` or `text`. */
export function typeOf(cell = ''): string {
  const text = cell.trim();
  if (text.length > LONGEST_VALUE) return 'text';
  return MISSING.test(text) ? 'missing' : (TYPES.find(([, pattern]) => pattern.test(text))?.[0] ?? 'text');
}

export const isYear = (cell: string): boolean => /^(19|20)\d\d$/.test(cell.trim());
export const isUsualName = (cell: string): boolean => USUAL_NAME.test(cell.trim());

/** A year does not count, because it may well name a column. */
export const hasValues = ({ cells }: Row): boolean =>
  cells.some((cell) => !isYear(cell) && !['text', 'missing'].includes(typeOf(cell)));

/** For each column, the type other than text that at least `share` of its cells have. */
export function columnTypes(rows: Row[], width: number, share = 0.6): (string | undefined)[] {
  const sample = rows.slice(0, 30);
  return Array.from({ length: width }, (_, column) => {
    const types = sample.map(({ cells }) => typeOf(cells[column])).filter((type) => type !== 'missing');
    const type = mostCommon(types);
    return type !== 'text' && types.filter((each) => each === type).length >= types.length * share ? type : undefined;
  });
}

function mostCommon(values: string[]): string | undefined {
  const counts = new Map<string, number>();
  for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1);
  return [...counts].sort((a, b) => b[1] - a[1]).at(0)?.[0];
}

/** How many columns of values have text in this row, as they do in a header. */
export const countNames = ({ cells }: Row, types: (string | undefined)[]): number =>
  cells.filter((cell, column) => types[column] && typeOf(cell) === 'text').length;

export const hasUsualNames = ({ cells }: Row): boolean => cells.filter(isUsualName).length * 2 >= filled({ cells });
export const filled = ({ cells }: Pick<Row, 'cells'>): number => cells.filter((cell) => cell.trim() !== '').length;
export const words = (text: string): number => text.trim().split(/\s+/, 10).length;

/** Whether each delimiter is followed by a space, as punctuation is. */
export const isProse = ({ cells }: Row): boolean =>
  cells.length > 1 && cells.slice(1).every((cell) => cell.startsWith(' '));

/** Whether a row has the cells of `header`, apart from empty ones at the right of either. */
export const fits = ({ cells }: Row, header: Row): boolean =>
  cells.length > header.cells.length
    ? filled({ cells: cells.slice(header.cells.length) }) === 0
    : filled({ cells: header.cells.slice(cells.length) }) === 0;

export const mayBeComment = ({ text }: Pick<Row, 'text'>): boolean => text[0] === '#' || text.startsWith('// ');

/** Unlike `#fff` or `#12`. */
export const hasCommentMark = ({ text }: Row): boolean => /^(#+|\/\/)( |$)/.test(text);

/** Whether an empty line stands above the row. That means nothing in a file that is double-spaced. */
export const isSetApart = (rows: Row[], index: number): boolean =>
  index > 0 && rows[index].line > rows[index - 1].lastLine + 1 && rows.at(index + 1)?.line !== rows[index].lastLine + 2;
