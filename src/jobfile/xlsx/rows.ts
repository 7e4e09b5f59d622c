// Streams the rows of a sheet, with every cell as text.
import { MAX_RECORD } from '../records.js';
import { isLongNumber, plainNumber } from './numbers.js';
import { RichText, unescapeText } from './rich-text.js';
import { isTrue, type Workbook } from './workbook.js';
import { type Attributes, streamXml, type XmlListener } from './xml.js';

const MAX_ROWS = 1_048_576;
const MAX_COLUMNS = 16_384;

export interface SheetRow {
  number: number;
  /** By column, with holes for empty cells. */
  cells: (string | undefined)[];
  hidden: boolean;
  /** The column of the first error, such as #N/A. */
  error?: number;
  /** The column of the first number of more than 15 digits. */
  long?: number;
  /** The columns of the first formula with no saved value, the first saved as 0, and the first with another value. */
  unsaved?: number;
  zero?: number;
  calculated?: number;
}

/** Is told of each range of merged cells, such as `A2:A5`. They come after the rows. */
export type MergeListener = (range: string) => void;

function columnOf(reference: string): number {
  let column = 0;
  for (let at = 0; reference.charCodeAt(at) > 64; at++) column = column * 26 + (reference.charCodeAt(at) & 31);
  return column - 1;
}

export const columnName = (column: number): string =>
  (column >= 26 ? columnName(Math.floor(column / 26) - 1) : '') + String.fromCharCode(65 + (column % 26));

class RowCollector implements XmlListener {
  readonly rows: SheetRow[] = [];
  private readonly inline = new RichText();
  private row: SheetRow = { number: 0, cells: [], hidden: false };
  private size = 0;
  private column = -1;
  private cell: Attributes = {};
  private saved = '';
  private inValue = false;
  private hasValue = false;
  private isFormula = false;

  constructor(
    private readonly book: Workbook,
    private readonly onMerge?: MergeListener,
  ) {}

  open(name: string, attributes: () => Attributes): void {
    if (name === 'c') this.startCell(attributes());
    else if (name === 'v') this.inValue = this.hasValue = true;
    else if (name === 'f') this.isFormula = true;
    else if (name === 'row') this.startRow(attributes());
    else if (name === 'mergeCell') this.onMerge?.(attributes().ref ?? '');
    else this.inline.open(name);
  }

  text(text: string): void {
    if (this.inValue) this.saved += text;
    else this.inline.text(text);
  }

  close(name: string): void {
    if (name === 'v') this.inValue = false;
    else if (name === 'c') this.endCell();
    else if (name !== 'row') this.inline.close(name);
    else if (this.row.cells.length > 0 || this.row.unsaved !== undefined) this.rows.push(this.row);
  }

  private startRow({ r, hidden }: Attributes): void {
    const number = r ? Number(r) : this.row.number + 1;
    if (!(number <= MAX_ROWS)) throw new Error('it has more than the limit of 1,048,576 rows');
    this.row = { number, cells: [], hidden: isTrue(hidden) };
    this.column = -1;
    this.size = 0;
  }

  private startCell(cell: Attributes): void {
    this.column = cell.r ? columnOf(cell.r) : this.column + 1;
    if (this.column < 0 || this.column >= MAX_COLUMNS) throw new Error('a cell is outside the 16,384 columns');
    this.cell = cell;
    this.saved = '';
    this.isFormula = this.hasValue = false;
  }

  private endCell(): void {
    const { row, column, saved } = this;
    const value = this.value();
    if (value !== '') row.cells[column] = value;
    const { t: type = 'n' } = this.cell;
    if (type === 'e' && value !== '') row.error ??= column;
    if (type === 'n' && value.length > 15 && isLongNumber(saved)) row.long ??= column;
    if (this.isFormula) {
      // Only a formula that gives text can have an empty value.
      if (saved === '' && value === '' && !(type === 'str' && this.hasValue)) row.unsaved ??= column;
      else if (type === 'n' && saved === '0') row.zero ??= column;
      else row.calculated ??= column;
    }
    this.size += value.length;
    if (this.size > MAX_RECORD) throw new Error(`row ${row.number} is over the limit of 64 MiB`);
  }

  private value(): string {
    const { saved, book } = this;
    const { t: type = 'n', s: style = 0 } = this.cell;
    if (type === 'inlineStr') return this.inline.take() || saved;
    if (saved === '') return '';
    if (type === 'n') return (book.formatters.at(Number(style)) ?? plainNumber)(saved);
    if (type === 'b') return isTrue(saved) ? 'TRUE' : 'FALSE';
    if (type !== 's') return unescapeText(saved);
    const shared = book.strings.at(Number(saved));
    if (shared === undefined)
      throw new Error(`the text of cell ${columnName(this.column)}${this.row.number} is missing`);
    return shared;
  }
}

/** The rows that have content, in one array per piece of the file. */
export async function* rowsOf(
  book: Workbook,
  path: string,
  signal: AbortSignal,
  onMerge?: MergeListener,
): AsyncGenerator<SheetRow[]> {
  const collector = new RowCollector(book, onMerge);
  const pieces = streamXml(book.zip, path, collector);
  try {
    for (let done = false; !done;) {
      done = (await pieces.next()).done === true;
      signal.throwIfAborted();
      yield collector.rows.splice(0);
    }
  } finally {
    await pieces.return(undefined);
  }
}
