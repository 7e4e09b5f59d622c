import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { range, until, warnings } from '../support/helpers.ts';
import { project } from '../support/run.ts';
import { workbook, workbookFiles, zip } from './archives.ts';
import { jobsOf, refusalOf } from './support.ts';

const rowsFrom = (text) => text.split('\n').map((line) => line.split('|').map((cell) => cell || null));
const STOCK = rowsFrom('id|name\n007|bolt\n008|nut');
const JOBS = [
  { id: '007', name: 'bolt' },
  { id: '008', name: 'nut' },
];
const UNCALCULATED = { settings: '<calcPr fullCalcOnLoad="1"/>' };
const formula = (value) => ['', `<f>A1</f><v>${value}</v>`];

const withCells = (cells, options?, sheet = {}) =>
  workbook([{ rows: [['key', 'value'], ...cells.map((cell) => ['k', cell])], ...sheet }], options);
const valueOf = async (cell, options?) => (await jobsOf('t.xlsx', withCells([cell], options)))[0].value;

test('--dry-run names the sheet and the row of the header, and no delimiter', async () => {
  const { stderr } = await project({ 't.xlsx': workbook([{ rows: STOCK }]) }).run(['t.xlsx', '--dry-run']);
  expect(stderr).toMatch(/^bosswork: t.xlsx: sheet "[^"]+", header in row 1\n$/);
});

describe('a cell', () => {
  test.for([
    ['007', '007'],
    [' a, "b"\nc\\ ', ' a, "b"\nc\\ '],
    ['&lt;&amp;lt;&#x1F600;_x000D__x005F_x0041_', '<&lt;😀\r_x0041_'],
    [['t="s"', '<v>0</v>'], 'a b'],
    [42, '42'],
    [0.1 + 0.2, '0.3'],
    [['', '<v>1E-7</v>'], '0.0000001'],
    [['t="b"', '<v>1</v>'], 'TRUE'],
    [['t="b"', '<v>0</v>'], 'FALSE'],
    [['t="d"', '<v>2024-02-29</v>'], '2024-02-29'],
    [formula(4), '4'],
    [formula(0), '0'],
    [['t="str"', '<f>A1</f><v>text</v>'], 'text'],
    [['t="str"', '<f>""</f><v></v>'], ''],
    [['t="s"', '<f>""</f><v>1</v>'], ''],
  ])('%j is %j', async ([cell, text]) => {
    const strings = ['<r><t>a </t></r><r><t>b</t></r><rPh><t>guide</t></rPh>', '<t/>'];
    expect(await valueOf(cell, { strings })).toBe(text);
  });

  test.for([
    [14, 45351, '2024-02-29'],
    [14, 59, '1900-02-28'],
    [14, 45351.5, '2024-02-29T12:00:00'],
    [22, 45351, '2024-02-29T00:00:00'],
    [20, 0.395833333333333, '09:30:00'],
    ['dd.mm.yyyy;@', 45351, '2024-02-29'],
    ['[h]:mm', 1.25, '30:00:00'],
    ['0.0 "days"', 3, '3'],
    ['0%', 0.25, '0.25'],
    ['$#,##0.00', 1234.5, '1234.5'],
    ['00000', 501, '00501'],
    ['[&lt;=99999]00000;00000\\-0000', 501, '00501'],
    ['"INV-"0000', 12, 'INV-0012'],
    ['000', 1.5, '1.5'],
  ])('in the format %j, %d is %s', async ([format, number, text]) => {
    expect(await valueOf(['s="1"', `<v>${number}</v>`], { format })).toBe(text);
  });

  test('counts its date from 1904 if the workbook says so', async () => {
    const options = { format: 14, settings: '<workbookPr date1904="1"/>' };
    expect(await valueOf(['s="1"', '<v>43889</v>'], options)).toBe('2024-02-29');
  });

  test.for([
    ['an empty value', formula('')],
    ['no value', ['t="str"', '<f>A1</f>']],
  ])('with a formula and %s refuses the file, however far down', async ([, cell]) => {
    const content = withCells([...range(3000), cell]);
    const { code, stdout, stderr } = await project({ 't.xlsx': content }).run(['t.xlsx', '-c', 'echo {key}']);
    expect({ code, stdout }).toEqual({ code: 2, stdout: '' });
    expect(stderr).toContain('formula in cell B3002 has no saved value');
  });

  test('with a formula refuses a file whose writer saved every formula as 0', async () => {
    expect(await refusalOf('t.xlsx', withCells([formula(0)], UNCALCULATED))).toMatch(/B2 is saved as 0.*recalculate/);
  });

  test.for([
    ['Cell B2 has the error #N/A', ['#N/A'], withCells([['t="e"', '<v>#N/A</v>']])],
    ['more than 15 digits', ['1234567890123456'], withCells([['', '<v>1.234567890123456E+15</v>']])],
    ['B3 is saved as 0', ['4', '0'], withCells([formula(4), formula(0)], UNCALCULATED)],
    ['Row 3 is hidden', ['1', '2'], withCells([1, 2], {}, { hiddenRow: 3 })],
    ['B2:B3 are merged', ['1', ''], withCells([1, null], {}, { merged: 'B2:B3' })],
  ])('may give the warning "%s"', async ([warning, values, content]) => {
    const seen = warnings();
    expect((await jobsOf('t.xlsx', content)).map(({ value }) => value)).toEqual(values);
    await until(() => seen.length > 0);
    expect(seen.map(({ message }) => message)).toEqual([expect.stringContaining(warning)]);
  });
});

describe('a sheet', () => {
  const SHEETS = workbook([
    { name: 'Secret', state: 'hidden', rows: rowsFrom('job\nhidden') },
    { name: 'Empty', rows: [] },
    { name: 'R&amp;D', rows: rowsFrom('job\nfirst') },
    { name: '1', rows: rowsFrom('job\nlast') },
  ]);

  test.for([
    [undefined, 'first'],
    ['r&d', 'first'],
    ['Secret', 'hidden'],
    ['4', 'last'],
    ['1', 'last'],
    [1, 'hidden'],
  ])('is chosen by %j', async ([sheet, job]) => {
    expect(await jobsOf('t.xlsx', SHEETS, { sheet })).toEqual([{ job }]);
  });

  test('that is missing or hidden is refused with the names', async () => {
    expect(await refusalOf('t.xlsx', SHEETS, { sheet: 'x' })).toContain('"Secret" (hidden), "Empty", "R&D", "1"');
    expect(await refusalOf('t.xlsx', workbook([{ state: 'hidden', rows: STOCK }]))).toMatch(/no visible.*--sheet/);
    expect(await refusalOf('t.csv', 'a\n1\n', { sheet: 1 })).toContain('--sheet is for .xlsx');
  });

  test('is named in a warning if other visible sheets have data and none is chosen', async () => {
    const { run } = project({ 't.xlsx': SHEETS, 'one.xlsx': workbook([{ rows: STOCK }, { rows: [] }]) });
    const stderrOf = async (...args) => (await run([...args, '-q', '-c', 'true'])).stderr;
    expect(await stderrOf('t.xlsx')).toMatch(/^[^\n]*Only sheet "R&D" is read.*--sheet one of "R&D", "1"\.\n$/);
    expect(await stderrOf('t.xlsx', '--sheet', 'R&D')).toBe('');
    expect(await stderrOf('one.xlsx')).toBe('');
  });

  test.for([
    ['', 'first'],
    ['show', 'first'],
    ['veryHidden', 'second'],
  ])('in the state %j gives way to the next only if that hides it', async ([state, job]) => {
    const content = workbook([{ state, rows: rowsFrom('job\nfirst') }, { rows: rowsFrom('job\nsecond') }]);
    expect(await jobsOf('t.xlsx', content)).toEqual([{ job }]);
  });

  test('that is damaged does not stop an earlier one from being read', async () => {
    const files = workbookFiles([{ rows: STOCK }, { rows: STOCK }]);
    expect(await jobsOf('t.xlsx', zip({ ...files, 'xl/sheet1.xml': '<row><c r="XFE1"/></row>' }))).toEqual(JOBS);
  });

  test.for([
    ['text', 'Period|May\nShifts|All\nWho|Team|Site\nAnn|Red|Pune\nBob|Blue|Agra', 2],
    ['numbers', 'Period|May\nShifts|All\nZone|India\nWho|Team|Age\nAnn|Red|31\nBob|Blue|45', 3],
  ])('with settings in two columns above %s names the `skip` that reads its table', async ([, text, skip]) => {
    const content = workbook([{ rows: rowsFrom(text) }]);
    const { stderr } = await project({ 't.xlsx': content }).run(['t.xlsx', '--dry-run']);
    expect(stderr).toContain(`use --skip ${skip} if it is the header`);
    expect((await jobsOf('t.xlsx', content, { skip })).map(({ Who }) => Who)).toEqual(['Ann', 'Bob']);
  });

  test('has its title skipped, and keeps sparse cells in their columns', async () => {
    const rows = rowsFrom('\n||Stock, May\n\n|id|name|bin\n|007||a\n\n|008|nut');
    expect(await jobsOf('t.xlsx', workbook([{ rows }]))).toEqual([
      { id: '007', name: '', bin: 'a' },
      { id: '008', name: 'nut', bin: '' },
    ]);
  });

  test('takes `skip` as a row number, and `header: false`', async () => {
    const content = workbook([{ rows: [[], ['a', 'b'], ...STOCK] }]);
    expect(await jobsOf('t.xlsx', content, { skip: 2 })).toEqual(JOBS);
    expect(await jobsOf('t.xlsx', content, { skip: 4, header: false })).toEqual([['008', 'nut']]);
  });

  test('gives its columns to a command, from a file or stdin', async () => {
    const content = workbook([{ rows: [['x']] }, { name: 'Stock', rows: [['a', 'b'], ...STOCK] }]);
    const { run } = project({ 't.xlsx': content });
    const flags = ['--sheet', 'Stock', '--skip', '1', '-kq', '-c', 'echo {name}={id}'];
    const expected = { code: 0, stdout: 'bolt=007\nnut=008\n', stderr: '' };
    expect(await run(['t.xlsx', ...flags])).toMatchObject(expected);
    expect(await run(flags, { input: content })).toMatchObject(expected);
    expect((await run(['-c', 'echo {}'], { input: content })).stderr).toContain('--format xlsx');
  });

  test.for([
    ['t.xlsx.gz', gzipSync(workbook([{ rows: STOCK }]))],
    ['t.zip', zip({ 'stock.xlsx': workbook([{ rows: STOCK }]) })],
  ])('is read from %s', async ([name, content]) => {
    expect(await jobsOf(name, content)).toEqual(JOBS);
  });

  const FILES = workbookFiles([{ rows: STOCK }]);
  test.for([
    ['not an .xlsx spreadsheet', ''],
    ['not an .xlsx spreadsheet', 'id,name\n1,a\n'],
    ['cut short', zip(FILES).subarray(0, 500)],
    ['a zip archive, but not an .xlsx', zip({ 'a.csv': 'a\n' })],
    ['text of cell B2 is missing', withCells([['t="s"', '<v>7</v>']])],
    ['limit of 128 MiB', zip(FILES, { size: 2 ** 27 + 1 })],
    ['limit of 1 MiB', withCells(['x'.repeat(2 ** 21)])],
    ['limit of 1,048,576 rows', zip({ ...FILES, 'xl/sheet0.xml': '<sheetData><row r="1048577"/></sheetData>' })],
    ['16,384 columns', zip({ ...FILES, 'xl/sheet0.xml': '<row><c r="XFE1"/></row>' })],
  ])('is refused with "%s"', async ([message, content]) => {
    expect(await refusalOf('t.xlsx', content)).toContain(message);
  });
});

describe('a package', () => {
  const FILES = workbookFiles([{ rows: [['id'], [['t="s"', '<v>0</v>']]] }], { strings: ['<t>é😀</t>'] });
  const changed = (change) => Object.fromEntries(Object.entries(FILES).map(change));
  const root = (target) => ({
    '[Content_Types].xml': '<Types/>',
    '_rels/.rels': `<Relationships><Relationship Id="a" Type="x/officeDocument" Target="${target}"/></Relationships>`,
  });
  const moved = ([path, xml]) => [path.replace('xl/', 'a b/').replace('workbook', 'main'), xml.replace('/xl/', '')];
  const utf16 = (text) => Buffer.from(text, 'utf16le');

  test.for([
    ['its parts elsewhere', { ...root('/a%20b/main.xml'), ...changed(moved) }],
    ['names in another case', changed(([path, xml]) => [path.toUpperCase(), xml])],
    ['UTF-16LE and a byte-order mark', changed(([path, xml]) => [path, utf16(`\ufeff${xml}`)])],
    ['UTF-16BE and no mark', changed(([path, xml]) => [path, utf16(xml).swap16()])],
    ['damaged relationships at its root', { ...FILES, '_rels/.rels': '<a' }],
  ])('with %s is read', async ([, files]) => {
    for (const name of ['t.xlsx', 't.zip']) expect(await jobsOf(name, zip(files))).toEqual([{ id: 'é😀' }]);
  });

  const ODS = zip({ mimetype: 'application/vnd.oasis.opendocument.spreadsheet', 'content.xml': '<a/>' }, { method: 0 });
  test.for([
    ['t.ods', 'OpenDocument', ODS],
    ['t.xlsx', 'OpenDocument', ODS],
    ['t.parquet', 'Parquet', 'PAR1\x15\x04\x15\0\0PAR1'],
    [
      'word.xlsx',
      'not an .xlsx',
      zip({ ...root('word/a.xml'), 'word/a.xml': '<a/>', 'word/_rels/a.xml.rels': '<a/>' }),
    ],
    ['binary.xlsx', 'not an .xlsx', zip({ ...root('xl/workbook.bin'), 'xl/workbook.bin': '\0' })],
  ])('of another format, %s, is refused with "%s"', async ([name, message, content]) => {
    expect(await refusalOf(name, content)).toContain(message);
  });
});
