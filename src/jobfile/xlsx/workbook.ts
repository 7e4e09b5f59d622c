// Reads what the sheets of a workbook share: their list, the strings and the number formats.
import { posix } from 'node:path';
import { unescape } from 'node:querystring';
import { readError } from '../records.js';
import { OPEN_DOCUMENT } from '../text/sniff.js';
import type { ZipArchive } from '../zip.js';
import { formatterFor, type NumberFormatter } from './numbers.js';
import { RichText } from './rich-text.js';
import { decodeXml, readXml } from './xml.js';

export interface Sheet {
  name: string;
  /** Undefined for a sheet without cells, such as a chart. */
  path?: string;
  hidden: boolean;
}

export interface Workbook {
  zip: ZipArchive;
  sheets: Sheet[];
  strings: string[];
  /** By the index of a cell's style. */
  formatters: NumberFormatter[];
  /** The program that wrote the file did not calculate its formulas. */
  uncalculated: boolean;
}

interface Relationship {
  id?: string;
  type: string;
  path: string;
}

const USUAL_PATH = 'xl/workbook.xml';
const NO_WORKBOOK = 'it is a zip archive, but not an .xlsx spreadsheet; save it as CSV';

export const isTrue = (value: string | undefined): boolean => value === '1' || value === 'true';

/** Any Office package counts, since only its relationships tell where a workbook is. */
export const isWorkbook = (zip: ZipArchive): boolean =>
  Boolean(zip.find(USUAL_PATH) ?? (zip.find('_rels/.rels') && zip.find('[Content_Types].xml')));

/** The parts that a part refers to. The package itself is the part ''. */
async function readRelationships(zip: ZipArchive, part: string): Promise<Relationship[]> {
  const all: Relationship[] = [];
  const list = posix.join(posix.dirname(part), '_rels', `${posix.basename(part)}.rels`);
  await readXml(zip, zip.find(list) ?? list, {
    open(name, attributes) {
      if (name !== 'Relationship') return;
      const { Id: id, Type: type = '', Target: target } = attributes();
      const path = posix.resolve('/', posix.dirname(part), decodeXml(target)).slice(1);
      all.push({ id, type: posix.basename(type), path: zip.find(path) ?? zip.find(unescape(path)) ?? path });
    },
  });
  return all;
}

async function readStrings(zip: ZipArchive, path: string): Promise<string[]> {
  const strings: string[] = [];
  const rich = new RichText();
  await readXml(zip, path, {
    open: (name) => rich.open(name),
    text: (text) => rich.text(text),
    close: (name) => (name === 'si' ? strings.push(rich.take()) : rich.close(name)),
  });
  return strings;
}

async function readFormatters(zip: ZipArchive, path: string, date1904: boolean): Promise<NumberFormatter[]> {
  const codes = new Map<number, string>();
  const ids: number[] = [];
  let section = '';
  await readXml(zip, path, {
    open(name, attributes) {
      if (name === 'numFmts' || name === 'cellXfs') section = name;
      else if (section === 'cellXfs' && name === 'xf') ids.push(Number(attributes().numFmtId ?? 0));
      else if (section === 'numFmts') codes.set(Number(attributes().numFmtId), decodeXml(attributes().formatCode));
    },
    close(name) {
      if (name === section) section = '';
    },
  });
  const byId = new Map([...new Set(ids)].map((id) => [id, formatterFor(id, codes.get(id), date1904)]));
  return ids.flatMap((id) => byId.get(id) ?? []);
}

export async function readWorkbook(zip: ZipArchive): Promise<Workbook> {
  const parts = await readRelationships(zip, '').catch(() => []);
  const main = zip.find(parts.find(({ type }) => type === 'officeDocument')?.path ?? '') ?? zip.find(USUAL_PATH);
  if (!main || main.endsWith('.bin')) throw readError(zip.name, zip.find('content.xml') ? OPEN_DOCUMENT : NO_WORKBOOK);
  const relationships = await readRelationships(zip, main);
  const book: Workbook = { zip, sheets: [], strings: [], formatters: [], uncalculated: false };
  let date1904 = false;
  await readXml(zip, main, {
    open(name, attributes) {
      if (name === 'workbookPr') date1904 ||= isTrue(attributes().date1904);
      if (name === 'calcPr') book.uncalculated = isTrue(attributes().fullCalcOnLoad);
      if (name !== 'sheet') return;
      const sheet = attributes();
      const id = Object.entries(sheet).find(([key]) => key.endsWith(':id'))?.[1];
      const path = relationships.find((each) => each.id === id && each.type === 'worksheet')?.path;
      book.sheets.push({ name: decodeXml(sheet.name), path, hidden: /hidden/i.test(sheet.state ?? '') });
    },
  });
  // The main part of a Word or PowerPoint file has no sheets.
  if (book.sheets.length === 0 && main !== USUAL_PATH) throw readError(zip.name, NO_WORKBOOK);
  for (const { type, path } of relationships) {
    if (type === 'sharedStrings' && zip.sizeOf(path)) book.strings = await readStrings(zip, path);
    if (type === 'styles') book.formatters = await readFormatters(zip, path, date1904);
  }
  return book;
}
