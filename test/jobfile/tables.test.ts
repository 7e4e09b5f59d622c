import { expect, test } from 'vitest';
import { columnsOf, readJobBatches } from '../../src/jobfile/read-jobs.ts';
import { collect, range } from '../support/helpers.ts';
import { jobsOf, read, refusalOf, saved } from './support.ts';

const PARTS = [
  { name: 'bolt', size: '007' },
  { name: 'nut', size: '12' },
];

test.for([
  ['commas', 'name,size\nbolt,007\nnut,12\n'],
  ['semicolons', 'name;size\nbolt;007\nnut;12\n'],
  ['tabs', 'name\tsize\nbolt\t007\nnut\t12\n'],
  ['bars', 'name|size\nbolt|007\nnut|12\n'],
  ['a sep= line', 'sep=:\r\nname:size\r\nbolt:007\r\nnut:12\r\n'],
  ['quotes around every cell', '"name","size"\n"bolt","007"\n"nut","12"'],
  ['spaces after the commas', 'name, size\nbolt, "007"\nnut, 12\n'],
  ['blank lines and empty rows', '\n,\nname,size\n\nbolt,007\n,\n"",""\n \nnut,12\n,\n'],
  ['empty columns at the right', 'name,size,,\nbolt,007,,\nnut,12\n'],
  ['a comma after each row', 'name,size\nbolt,007,\nnut,12,\n'],
  ['a title', 'Stock\nname,size\nbolt,007\nnut,12\n'],
  ['a padded title', 'Stock,\n,\nname,size\nbolt,007\nnut,12\n'],
  ['a title with a comma', 'Stock, March\nname;size\nbolt;007\nnut;12\n'],
  ['comments at the top', '# From: a, b, c\n# To: d\nname,size\nbolt,007\nnut,12\n'],
])('a table with %s gives the same rows', async ([, text]) => {
  expect(await jobsOf('parts.csv', text)).toEqual(PARTS);
  expect(await jobsOf('parts.tsv', text)).toEqual(PARTS);
});

test.for([
  ['commas in a semicolon file', 'a;b, net\nx;1,5\n', [{ a: 'x', 'b, net': '1,5' }]],
  ['one column', 'name\nAda\nSmith, John\n"a ""b"""\n', [{ name: 'Ada' }, { name: 'Smith, John' }, { name: 'a "b"' }]],
  ['one column of names', 'Full name\nDoe, Jo\nRoe, Al\n', [{ 'Full name': 'Doe, Jo' }, { 'Full name': 'Roe, Al' }]],
  ['one column of decimals', 'price\n1,5\n2,5\n', [{ price: '1,5' }, { price: '2,5' }]],
  ['one column under a title', 'My links\n\nurl\nhttp://a\n', [{ url: 'http://a' }]],
  ['repeated and empty names', 'a,a,,a_2\n1,2,3,4\n', [{ a: '1', a_3: '2', column3: '3', a_2: '4' }]],
  ['a nameless first column', ',a\n0,x\n', [{ column1: '0', a: 'x' }]],
  ['a nameless last column', 'a,b,\n1,2,3\n', [{ a: '1', b: '2', column3: '3' }]],
  [
    'a column called #',
    '#,a\nx,y\nz,1\n',
    [
      { '#': 'x', a: 'y' },
      { '#': 'z', a: '1' },
    ],
  ],
  [
    'an inch mark',
    'a,b\n5" nail,"x"\n6",y\n',
    [
      { a: '5" nail', b: 'x' },
      { a: '6"', b: 'y' },
    ],
  ],
  ['line breaks in a cell', 'a,b\r\n"x\r\n\r\ny","z\n"\r\n', [{ a: 'x\r\n\r\ny', b: 'z\n' }]],
  ['a header that starts with #', '# a,b,c\nx,y,z\n', [{ '# a': 'x', b: 'y', c: 'z' }]],
  ['spaces in a cell', 'a,b\n x ,y\n', [{ a: ' x ', b: 'y' }]],
  ['unquoted TSV', 'a\tb\n"Al" Smith\t1\n', [{ a: '"Al" Smith', b: '1' }]],
  ['only a header', 'a,b\n', []],
  ['too few and too many cells', 'a,b\n1\n1,2,3\n1,2\n', ['!2', '!3', { a: '1', b: '2' }]],
  ['a quote that never closes', 'a,b\n1,"x\n2,y\n', ['!2', { a: '2', b: 'y' }]],
  ['such a quote before a sound one', 'a,b\n1,"x\n2,y\n3,"z"\n', ['!2', { a: '2', b: 'y' }, { a: '3', b: 'z' }]],
  ['text after a quote', 'a,b\n"x"y,1\n2,z\n', ['!2', { a: '2', b: 'z' }]],
])('reads %s', async ([, text, jobs]) => {
  expect(await jobsOf('t.csv', text)).toEqual(jobs);
});

test('no row is lost after a quote that stays open over many reads', async () => {
  const rows = range(50_000).map((n) => `${n},x\n`);
  const jobs = await jobsOf('t.csv', `a,b\n0,"open\n${rows.join('')}`);
  expect([jobs.length, jobs[0], jobs.at(-1)]).toEqual([50_001, '!2', { a: '49999', b: 'x' }]);
});

test('a malformed row names its file, line and fault', async () => {
  const [error] = await read('t.csv', 'a,b\n\n1,2,3\n');
  expect(error.message).toMatch(/t\.csv, line 3: The row has 3 cells, but the header has 2\.$/);
  expect(error.text).toBe('1,2,3');
});

test.for([
  ['a,b;c\n1,2;3\n', /both ';' and ','/, ';', [{ 'a,b': '1,2', c: '3' }]],
  ['Hosts\nname,user\nweb,root\n', /line 1 may be a title/, ',', [{ name: 'web', user: 'root' }]],
  [
    'a,,c\nx,y,z\n1,2,3\n',
    /two rows/,
    ',',
    [
      { a: 'x', column2: 'y', c: 'z' },
      { a: '1', column2: '2', c: '3' },
    ],
  ],
])('the ambiguous %j is refused until a delimiter is given', async ([text, cause, delimiter, jobs]) => {
  const message = await refusalOf('t.csv', text);
  expect(message).toMatch(cause);
  expect(message).toContain(cause.source === 'two rows' ? '--header' : '--delimiter');
  expect(await jobsOf('t.csv', text, { delimiter })).toEqual(jobs);
});

test('a malformed header is refused, not taken for a title', async () => {
  expect(await refusalOf('t.csv', '"a"x,b\nc,d\ne,1\n')).toContain('the header on line 1 is malformed');
});

test('without a header, jobs are arrays of cells', async () => {
  expect(await jobsOf('t.csv', 'x;1,5\ny;2,5\n', { header: false })).toEqual([
    ['x', '1,5'],
    ['y', '2,5'],
  ]);
});

test('__proto__ is a column like any other', async () => {
  const [job] = await read('t.csv', '__proto__,a\n1,2\n');
  expect(Object.entries(job)).toEqual([
    ['__proto__', '1'],
    ['a', '2'],
  ]);
  expect(Object.getPrototypeOf(job)).toBe(Object.prototype);
});

test('columnsOf keeps the order of the file', async () => {
  const [[job]] = await collect(readJobBatches([saved('t.csv', 'name,2024,2023\nx,1,2\n')]));
  expect(columnsOf(job)).toEqual(['name', '2024', '2023']);
  expect([columnsOf({ ...job }), columnsOf(null), columnsOf('x')]).toEqual([undefined, undefined, undefined]);
});
