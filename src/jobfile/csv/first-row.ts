// Decides whether the first row of a table is its header, by comparing each cell with the column below it.
import {
  columnTypes,
  countNames,
  filled,
  hasUsualNames,
  hasValues,
  isUsualName,
  isYear,
  typeOf,
  words,
} from './cell-types.js';
import type { Row } from './rows.js';

/** A `label` is a number that may well name a column. `text` is a name unless it stands beside a value. */
type Vote = 'name' | 'value' | 'label' | 'code' | 'text' | undefined;

const withoutDigits = (cell: string): string => cell.replace(/\d+/g, '0');

/** Such as `ARS` above `AUD` and `BSD`. A name can look so by chance, as `ISO` does. */
function isCodeLike(cell: string, column: string[]): boolean {
  const shapeOf = (text: string): string => text.replace(/[a-z]/g, 'a').replace(/[A-Z]/g, 'A');
  return cell.length > 1 && new Set(column).size > 7 && column.every((other) => shapeOf(other) === shapeOf(cell));
}

/** Such as `99%` or `10-14`, which name columns of plain numbers. */
const isRange = (cell: string): boolean => /^([\d.]+%|\d{1,3}-\d{1,3}|[<>≤≥][\d.]+)$/.test(cell);

function voteOf(cell: string, column: string[], columnType: string | undefined): Vote {
  const type = typeOf(cell);
  if (type === 'missing') return undefined;
  if (type === 'text') {
    if (isUsualName(cell)) return 'name';
    // Paths stand among other text often enough.
    if (columnType) return columnType === 'path' ? 'text' : 'name';
    const repeats = cell.length > 2 && column.filter((other) => other === cell).length > 1;
    const shape = withoutDigits(cell);
    const numbered = /\d/.test(cell) && column.length > 1 && column.every((other) => withoutDigits(other) === shape);
    if (repeats || numbered) return 'value';
    return isCodeLike(cell, column) ? 'code' : undefined;
  }
  if (isYear(cell) && column.length > 0 && column.every((other) => typeOf(other) === 'text')) return undefined;
  if (isYear(cell) && !(column.length > 0 && column.every(isYear))) return 'label';
  if (isRange(cell) && column.length > 0 && !column.some(isRange)) return 'label';
  if (column.length === 0 || type === columnType) return 'value';
  return columnType ? 'name' : undefined;
}

/** Whether the numbers of a row rise in equal steps, as in `name,2024,2025` or `,0,1,2`. */
function isSeries({ cells }: Row): boolean {
  const numbers = cells.filter((cell) => typeOf(cell) === 'number');
  const steps = numbers.slice(1).map((cell, index) => Number(cell) - Number(numbers[index]));
  const years = numbers.every(isYear);
  if (years) return steps.length > 0 && steps.every((step) => step === steps[0] && [1, 5, 10].includes(Math.abs(step)));
  const labelled = numbers.length < cells.length || Number(numbers[0]) === 0;
  return labelled && steps.length > (cells[0] === '' ? 0 : 1) && steps.every((step) => step > 0 && step === steps[0]);
}

/** Whether a line is a value, or has digits or punctuation that half the lines below it have too, as no plain word does. */
function isLikeLines(first: Row, below: Row[]): boolean {
  const marks = [...new Set(withoutDigits(first.cells[0]).match(/[^\p{L}\p{M}\s_]/gu))].slice(0, 10);
  const isLike = ({ cells: [cell = ''] }: Row): boolean =>
    words(cell) > 1 === words(first.text) > 1 && marks.some((mark) => withoutDigits(cell).includes(mark));
  return hasValues(first) || below.filter(isLike).length * 2 >= below.length;
}

/** `unsure` is read as a header, with a warning. So is a row of text above text, without one: nothing can tell. */
export function firstRowKind(first: Row, below: Row[]): 'header' | 'unsure' | 'data' {
  const rows = below.filter(({ text, problem }) => !problem && !text.endsWith(first.text)).slice(0, 50);
  const types = columnTypes(rows, first.cells.length);
  const votes = first.cells.map((cell, index) => {
    const column = rows.map(({ cells }) => cells.at(index)?.trim() ?? '');
    return voteOf(cell.trim(), column, types[index]);
  });
  const count = (vote: Vote): number => votes.filter((each) => each === vote).length;
  const series = isSeries(first) && !(rows.length > 0 && rows.every(isSeries));
  const hasJobValues = count('value') > count('name') || votes[0] === 'value';
  if (count('name') > 0 && (votes.length > 1 || below.length > 0)) return hasJobValues && !series ? 'unsure' : 'header';
  if (votes.length === 1 && count('value') === 0 && isLikeLines(first, below)) return 'unsure';
  if (count('text') > 0 && (count('value') === 0 || series)) return 'header';
  if (count('code') > 1) return 'data';
  if (count('value') === 0) return count('label') === 1 || count('code') === 1 ? 'unsure' : 'header';
  const onlyNumbers = first.cells.every((cell, index) => votes[index] !== 'value' || typeOf(cell) === 'number');
  if (series && onlyNumbers) return hasValues(first) && first.cells[0] !== '' ? 'unsure' : 'header';
  // Pandas leaves the first name of a header empty, above a column that is full.
  const indexed = first.cells[0] === '' && rows.length > 1 && rows.every(({ cells }) => cells[0] !== '');
  return indexed || (!hasValues(first) && types.some((type, index) => type && votes[index] === 'label'))
    ? 'unsure'
    : 'data';
}

export const isUnit = (cell: string): boolean => /^\s*([([].*[)\]]|[$€£%]|°[CF]?)\s*$/.test(cell);

/** Whether the second row alone asks questions, names a nameless column or lacks a first cell, as in a survey. */
export function continuesHeader(header: Row, [second, ...below]: Row[]): boolean {
  if (below.length < 2 || second.problem) return false;
  const asks = ({ cells }: Row): boolean => cells.some((cell) => /\p{L} ?\?$/u.test(cell.slice(-3)));
  if (asks(second) && !hasValues(second) && !below.some(asks)) return true;
  const isName = second.cells.map(
    (cell, at) => (typeOf(cell) === 'text' || isYear(cell)) && below.every((row) => row.cells[at] !== cell),
  );
  const hasNames = isName.filter(Boolean).length * 2 > filled(second);
  const grouped = header.cells.some((name, at) => second.cells[at] && (name === '' || name === header.cells[at - 1]));
  if (second.cells[0] === '' && below.every(({ cells }) => cells[0] !== '')) return hasNames || grouped;
  const types = hasNames ? columnTypes(below, header.cells.length) : [];
  return types.some((type, at) => type && typeOf(second.cells[at]) === 'text' && header.cells[at] === '');
}

/** Whether the row below the header holds more names, or units. `unsure` is read as data, with a warning. */
export function secondRowKind(header: Row, [second, ...below]: Row[]): 'header' | 'unsure' | 'data' {
  if (below.length === 0 || second.problem || hasValues(second) || second.text.endsWith(header.text)) return 'data';
  if (second.cells.every((cell) => /^[\s:=-]*$/.test(cell))) return 'unsure';
  const types = columnTypes(below, second.cells.length, 0.9);
  const names = countNames(second, types);
  if (names === 0) return 'data';
  const grouped = filled(header) < filled(second) || new Set(header.cells).size < filled(header);
  if (grouped && second.cells.length === header.cells.length) return 'header';
  const units = second.cells.some((cell, index) => types[index] && isUnit(cell));
  const onlyUnits = second.cells[0].trim() === '' && names === filled(second);
  if (below.length < 2) return units || onlyUnits ? 'unsure' : 'data';
  if (units || onlyUnits) return 'header';
  if (names === 1 && (!hasUsualNames(second) || header.cells.every(isUsualName))) return 'data';
  // A job can have words in place of numbers, as `basic,free,unlimited` does.
  const labelled = second.cells.some((cell, index) => !types[index] && cell.trim() !== '' && !isUsualName(cell));
  return labelled || (names === 1 && !second.cells.every(isUsualName)) ? 'unsure' : 'header';
}
