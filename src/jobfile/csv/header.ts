// Maps CSV rows to objects by the header's column names.
import type { Records } from '../records.js';
import type { Row } from './rows.js';

/** Returns its argument from the constructor, so that a subclass adds its private fields to that object. */
class FieldStamper {
  constructor(target: object) {
    return target;
  }
}

/**
 * Stores column names in a private field of a plain object: hidden from users and the codec, and cheaper than a
 * WeakMap.
 */
class Columns extends FieldStamper {
  readonly #names: string[];

  constructor(record: object, names: string[]) {
    super(record);
    this.#names = names;
  }

  static of(record: object): string[] | undefined {
    return #names in record ? record.#names : undefined;
  }
}

/** The column names of a CSV or TSV record in file order, which an object loses when a name is a number. */
export function columnsOf(record: unknown): string[] | undefined {
  return typeof record === 'object' && record !== null ? Columns.of(record) : undefined;
}

function uniqueNames(given: string[]): string[] {
  const taken = new Set(given);
  /** The next number to try for each name that has been seen. */
  const numbers = new Map([['', 2]]);
  return given.map((cell, index) => {
    const base = cell || `column${index + 1}`;
    let name = base;
    let number = (cell && numbers.get(cell)) || 2;
    if (numbers.has(cell)) while (taken.has(name)) name = `${base}_${number++}`;
    numbers.set(cell, number);
    taken.add(name);
    return name;
  });
}

const counted = (count: number): string => `${count} ${count === 1 ? 'cell' : 'cells'}`;

/** Turns rows into objects. */
export class Header {
  private readonly names: string[];
  /** Without the nameless columns at the right, which spreadsheets leave behind. */
  private readonly named: string[];
  /** A header such as `a, b` means that spaces around cells are padding. */
  private readonly padded: boolean;
  readonly minWidth: number;

  /** With `minWidth`, a row of at least that many cells may leave out the rest, which are then empty. */
  constructor({ cells }: Row, minWidth?: number) {
    const given = cells.map((cell) => cell.trim());
    this.names = uniqueNames(given);
    this.named = this.names.slice(0, given.findLastIndex((cell) => cell !== '') + 1);
    this.minWidth = minWidth ?? this.named.length;
    this.padded =
      cells.length > 1 && cells.slice(1).every((cell, index) => /\s$/.test(cells[index]) || /^\s/.test(cell));
  }

  addRecord(records: Records, { cells, line, lastLine, text }: Row, minWidth = this.minWidth): void {
    if (cells.length >= minWidth) while (cells.length < this.named.length) cells.push('');
    let width = cells.length;
    while (width > this.named.length && cells[width - 1].trim() === '') width--;
    if (width < this.named.length || width > this.names.length) {
      const row = lastLine > line ? `The row, whose quoted cell continues to line ${lastLine},` : 'The row';
      const problem = `${row} has ${counted(cells.length)}, but the header has ${this.named.length}.`;
      return records.addMalformed(problem, line, text);
    }
    const names = width === this.named.length ? this.named : this.names.slice(0, width);
    const record: Record<string, string> = {};
    for (let index = 0; index < width; index++) {
      const value = this.padded ? cells[index].trim() : cells[index];
      if (names[index] !== '__proto__') record[names[index]] = value;
      else Object.defineProperty(record, '__proto__', { value, enumerable: true, writable: true, configurable: true });
    }
    records.add(new Columns(record, names));
  }
}
