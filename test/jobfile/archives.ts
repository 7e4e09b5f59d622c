// Writes small zip archives and workbooks.
import { crc32, deflateRawSync } from 'node:zlib';

/** Little-endian fields, each given as `[bytes, value]`. */
const fields = (...all) =>
  Buffer.concat(
    all.map(([size, value]) => {
      const bytes = Buffer.alloc(size);
      bytes.writeUIntLE(value, 0, size);
      return bytes;
    }),
  );

/** `declared` overrides what the headers say of each file. */
export function zip(files, declared = {}) {
  const [bodies, directory] = [[], []];
  let offset = 0;
  for (const [path, content] of Array.isArray(files) ? files : Object.entries(files)) {
    const [name, bytes] = [Buffer.from(path), Buffer.from(content)];
    const { flags = 0, method = 8, checksum = crc32(bytes), size = bytes.length } = declared;
    const data = method === 8 ? deflateRawSync(bytes) : bytes;
    const sizes = fields([4, checksum], [4, data.length], [4, size], [2, name.length], [2, 0]);
    const header = Buffer.concat([fields([2, 20], [2, flags], [2, method], [4, 0]), sizes]);
    bodies.push(Buffer.concat([fields([4, 0x04034b50]), header, name, data]));
    directory.push(fields([4, 0x02014b50], [2, 20]), header, fields([6, 0], [4, 0], [4, offset]), name);
    offset += bodies.at(-1).length;
  }
  const listing = Buffer.concat(directory);
  const count = [2, bodies.length];
  const end = fields([4, 0x06054b50], [4, 0], count, count, [4, listing.length], [4, offset], [2, 0]);
  return Buffer.concat([...bodies, listing, end]);
}

/** A cell is text, a number, `null` for none, or `[attributes, xml]`. */
function cellXml(cell, reference) {
  if (cell === null) return '';
  if (typeof cell === 'string') return `<c r="${reference}" t="inlineStr"><is><t>${cell}</t></is></c>`;
  const [attributes, xml] = Array.isArray(cell) ? cell : ['', `<v>${cell}</v>`];
  return `<c r="${reference}" ${attributes}>${xml}</c>`;
}

function sheetXml({ rows, hiddenRow, merged }) {
  const lines = rows.map((cells, index) => {
    const xml = cells.map((cell, column) => cellXml(cell, String.fromCharCode(65 + column) + (index + 1))).join('');
    return xml && `<row r="${index + 1}" hidden="${index + 1 === hiddenRow}">${xml}</row>`;
  });
  const merges = merged ? `<mergeCells><mergeCell ref="${merged}"/></mergeCells>` : '';
  return `<worksheet><dimension ref="A1"/><sheetData>${lines.join('')}</sheetData>${merges}</worksheet>`;
}

/** Style 1 has the number format `format`, a code or the id of a built-in one. `settings` is XML for workbook.xml. */
export function workbookFiles(sheets, { strings = [], format = 0, settings = '' } = {}) {
  const relationship = (id, type, target) => `<Relationship Id="${id}" Type="x/${type}" Target="${target}"/>`;
  const list = sheets.map(
    ({ name = 'Jobs', state = 'visible' }, i) => `<sheet name="${name}" state="${state}" r:id="s${i}"/>`,
  );
  const custom = typeof format === 'string';
  const codes = custom ? `<numFmts><numFmt numFmtId="164" formatCode='${format}'/></numFmts>` : '';
  return {
    'xl/workbook.xml': `<workbook>${settings}<sheets>${list.join('')}</sheets></workbook>`,
    'xl/_rels/workbook.xml.rels': `<Relationships>${[
      ...sheets.map((_, i) => relationship(`s${i}`, 'worksheet', `sheet${i}.xml`)),
      relationship('a', 'sharedStrings', '/xl/strings.xml'),
      relationship('b', 'styles', 'styles.xml'),
    ].join('')}</Relationships>`,
    'xl/strings.xml': `<sst>${strings.map((xml) => `<si>${xml}</si>`).join('')}</sst>`,
    'xl/styles.xml': `<styleSheet>${codes}<cellXfs><xf/><xf numFmtId="${custom ? 164 : format}"/></cellXfs></styleSheet>`,
    ...Object.fromEntries(sheets.map((sheet, i) => [`xl/sheet${i}.xml`, sheetXml(sheet)])),
  };
}

export const workbook = (sheets, options?) => zip(workbookFiles(sheets, options));
