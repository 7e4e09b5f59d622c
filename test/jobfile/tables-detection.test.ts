import { PassThrough, Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { CsvParser } from '../../src/jobfile/csv/parser.ts';
import { parseBytes } from '../../src/jobfile/read-jobs.ts';
import { Records } from '../../src/jobfile/records.ts';
import { collect, range } from '../support/helpers.ts';
import { brief, jobsOf, read, refusalOf } from './support.ts';

const PARTS = [
  { name: 'bolt', size: '007' },
  { name: 'nut', size: '12' },
];
const BODY = 'name,size\nbolt,007\nnut,12\n';
const MANY = range(300)
  .map((n) => `part,${n}\n`)
  .join('');

/** A parser on an open pipe: `send` returns the jobs that the text releases. */
function pipe(options = {}) {
  const said = [];
  const records = new Records('t', { warn: (text) => said.push(text), detected: (text) => said.push(text) });
  const parser = new CsvParser(records, 'csv', options);
  const send = (text) => {
    parser.push(text);
    parser.pause();
    return [...records.drain()].flat().map(brief);
  };
  return { send, said, parser };
}

test.for([
  ['a title with commas', `Stock,printed on Monday, 4 March\n${BODY}`],
  ['a title as wide as the table', `Stock list, March\n${BODY}`],
  ['a title in the second column', ',Stock list,\nname,size,\nbolt,007,\nnut,12,\n'],
  ['settings above it', `Author: Al\nDate: 2024\n\n${BODY}`],
  ['a code fence', '```csv\n' + BODY + '```\n'],
  ['500 comments', `${'# made by, a tool\n'.repeat(500)}${BODY}`],
  ['comments between rows', 'name,size\n# first, the "bolts\nbolt,007\n#nuts\nnut,12\n# end\n'],
  ['a repeated header', 'name,size\nbolt,007\n\ufeffname,size\nnut,12\nname,size\n'],
  ['a repeated title and header', 'Stock list\nname,size\nbolt,007\nStock list\nname,size\nnut,12\n'],
  ['single quotes below a wide title', "Stock list, March\n'name','size'\n'bolt','007'\n'nut','12'\n"],
  ['single quotes', "'name','size'\n'bolt','007'\n'nut',12\n"],
  ...['^', '~', ':', '#', '\x1f'].map((mark) => [JSON.stringify(mark), BODY.replaceAll(',', mark)]),
])('a table with %s gives the same rows', async ([, text]) => {
  expect(await jobsOf('t.csv', text)).toEqual(PARTS);
});

test.for([
  '1001,https://a.test/1,3.5\n1002,https://a.test/2,4\n',
  '1.5,20\n2.5,30\n',
  'Al,30\nBo,25\n',
  'none yet,12\n/a/b,7\n/a/c,9\n',
  'a.jpg,red\nb.jpg,blue\n',
  'north,Oslo\nnorth,Bergen\nnorth,Bodø\n',
  'https://a.test/1\nhttps://a.test/2\n',
])('%j has no header, and is refused until the user says so', async (text) => {
  const rows = text.trim().split('\n');
  expect(await refusalOf('t.csv', text)).toContain('--no-header (`header: false`)');
  expect(await jobsOf('t.csv', text, { header: false })).toEqual(rows.map((row) => row.split(',')));
  expect(await jobsOf('t.csv', text, { header: true })).toHaveLength(rows.length - 1);
});

test.for([
  ['name,2024,2025\nbolt,1,2\n', [['bolt', '1', '2']]],
  ['Land,2024,2025\nPeru,1999,2010\n', [['Peru', '1999', '2010']]],
  ['Werk,2024-01,2024-02\nOst,1,2\n', [['Ost', '1', '2']]],
  [',0,1\n0,5,9\n', [['0', '5', '9']]],
  [
    'key,value\nhost,web\nport,80\ntries,3\n',
    [
      ['host', 'web'],
      ['port', '80'],
      ['tries', '3'],
    ],
  ],
  ['animal,sound\ncat,meow\n', [['cat', 'meow']]],
  ['link\nhttp://a:80\nhttp://b:81\n', [['http://a:80'], ['http://b:81']]],
  [
    'a,b\n#fff,1\n# of pins,2\n',
    [
      ['#fff', '1'],
      ['# of pins', '2'],
    ],
  ],
  [
    "a,b\n'tis,1\n'x',2\n",
    [
      ["'tis", '1'],
      ["'x'", '2'],
    ],
  ],
  ['a,b\n"say \\"hi\\"",1\n', [['say "hi"', '1']]],
  ['a,b\nx\\,y,1\n', [['x,y', '1']]],
  ['a,b\n"C:\\dir\\",1\n', [['C:\\dir\\', '1']]],
  [
    'a\tb\n1\t"Heroes\n2\tsecond\n3\tthe 12"\n',
    [
      ['1', '"Heroes'],
      ['2', 'second'],
      ['3', 'the 12"'],
    ],
  ],
  ['a\tb\n1\t"two\nlines"\n', [['1', 'two\nlines']]],
  [
    'a,b,c\n1,x\n2,y,z\n3,w\n',
    [
      ['1', 'x', ''],
      ['2', 'y', 'z'],
      ['3', 'w', ''],
    ],
  ],
])('reads the cells of %j', async ([text, rows]) => {
  const names = text.split('\n')[0].split(/[,\t]/);
  const jobs = await jobsOf('t.csv', text);
  expect(jobs.map((job) => names.map((name) => job[name || 'column1']))).toEqual(rows);
});

test.for([
  ['time,heat\ns,°C\n1,20\n2,21\n', /two rows.*--skip 1/],
  [`${BODY}\ncity,country\nOslo,Norway\n`, /two tables.*--skip 4/],
  ['name,price\n,$\nbolt,1\nnut,2\n', /two rows/],
  [`a,b\n1,2\n\nc,d,e\n${'3,4,5\n'.repeat(5)}`, /--skip 3/],
  [`${BODY}size,name\n5,pin\n`, /two tables/],
  [`${BODY}\nSold in April\n${BODY}`, /two tables/],
  [BODY.replaceAll(',', '!'), /--delimiter '!'/],
  ['part mass size\nbolt 1 2\nnut 3 4\n', /--delimiter ' '/],
])('%j is refused with the cause and a flag', async ([text, cause]) => {
  expect(await refusalOf('t.csv', text)).toMatch(cause);
});

/** The rows of a whole file, each with its cells joined by bars, and the warnings. */
function parsed(text, options = {}) {
  const warnings = [];
  const records = new Records('t', { warn: (warning) => warnings.push(warning) });
  const parser = new CsvParser(records, 'csv', options);
  parser.push(text);
  parser.end();
  const rows = [...records.drain()].flat().map((job) => Object.values(job).join('|'));
  return { rows, warnings };
}

test.for([
  ['apostrophes on two lines', "id,text\n1,'tis\n2,the dogs'\n", ["1|'tis", "2|the dogs'"]],
  ['apostrophes in one column', "word\n'tis\ndogs'\n", ["'tis", "dogs'"]],
  ['a name among the values', 'name,value\nport,80\nname,Al\ntries,3\n', ['port|80', 'name|Al', 'tries|3']],
  ['bounds among numbers', 'site,lead,zinc\nA,<1,<5\nB,1,2\nC,2,3\n', ['A|<1|<5', 'B|1|2', 'C|2|3']],
  ['ranges as names', 'Area,0-4,5-9\nEast,12,3\n', ['East|12|3']],
  ['percentiles as names', 'test,50%,99%\nget,1,3\n', ['get|1|3']],
  ['a padded header', 'first name, age\nAl,old\nBo,3\nCy,4\n', ['Al|old', 'Bo|3', 'Cy|4']],
  ['first cells that start with #', 'text;mass, net\n# Intro;5\n# End;6\n', ['# Intro|5', '# End|6']],
  ['a rare delimiter in one column', 'model to fit\ny~x\na~b\nc~d\n', ['y~x', 'a~b', 'c~d']],
  ['lists in one column', 'tags\nred\nred|new|big\nuser|name\n', ['red', 'red|new|big', 'user|name']],
  ['a line break in a TSV header', 'a\t"x\ny"\tb\n1\t2\t3\n', ['1|2|3']],
  ['a fence in a cell', '```csv\na,b\n1,"x\n```\ny"\n```\n', ['1|x\n```\ny']],
  ['a repeated sep= line', 'sep=;\na;b\n1;2\nsep=;\na;b\n3;4\n', ['1|2', '3|4']],
  ['a comment in a column of values', 'url\nhttp://a\n# old\nhttp://b\n', ['http://a', 'http://b']],
] as const)('a table with %s gives its rows and no warning', ([, text, rows]) => {
  expect(parsed(text)).toEqual({ rows, warnings: [] });
});

test.for([
  ['plan,price,seats\nbig,custom,any\na,1,2\nb,2,3\n', ['big|custom|any', 'a|1|2', 'b|2|3'], 'two rows'],
  ['text,note\na,b\n# Title,\n# More,\nc,d\n', ['a|b', 'c|d'], 'first on line 3'],
  [',Stock\npart,mass\nb,2\nc,3\n', ['b|2', 'c|3'], '--skip 0 --header'],
  ["id,sql\n1,'a'\n2,'b'\n", ['1|a', '2|b'], '--quote none'],
  ['a,b\n5\\" nail,1\n', ['5\\" nail|1'], '--escape backslash'],
  ['file,size\n,-\na,1\n', ['|-', 'a|1'], 'two rows'],
  ['image:tag\nnginx:latest\n', ['nginx|latest'], "--delimiter ','"],
  ['Full street address\n12 Main St\n14 Oak Ave\n', ['12 Main St', '14 Oak Ave'], "--delimiter ' '"],
] as const)('%j is read with one warning', ([text, rows, warning]) => {
  expect(parsed(text)).toEqual({ rows, warnings: [expect.stringContaining(warning)] });
});

test('skip and header together fix the line of the header', () => {
  const text = ',mass\nlid,light\nb,2\n';
  expect(parsed(text, { skip: 0, header: true })).toEqual({ rows: ['lid|light', 'b|2'], warnings: [] });
});

test('a short row among values that start with # is no comment', async () => {
  expect(await jobsOf('t.csv', 'tag,n\n#a,1\n#b\n')).toEqual([{ tag: '#a', n: '1' }, '!3']);
});

test.for(['Stock list, March', ',Stock list'])('a slow pipe skips the title %j', (title) => {
  const { send } = pipe();
  expect(`${title}\n${BODY}`.split(/(?<=\n)/).flatMap(send)).toEqual(PARTS);
});

test.for(['Stock report\nPrinted on Monday\nBy the night shift\n', 'Stock report\nPrinted on Monday\n\n'])(
  'a pipe waits a moment for the table below %j',
  async (title) => {
    const lines = Readable.from(`${title}${BODY}`.split(/(?<=\n)/).map((line) => Buffer.from(line)));
    expect((await collect(parseBytes(lines, { name: 't', live: true }, 'csv', {}))).flat()).toEqual(PARTS);
  },
);

test('a pipe that stays idle below a doubtful header gives its job, and is refused if a table follows', async () => {
  const input = new PassThrough();
  const batches = parseBytes(input, { name: 't', live: true }, 'csv', {});
  input.write('Stock report\nPrinted on Monday\n');
  expect((await batches.next()).value).toEqual([{ 'Stock report': 'Printed on Monday' }]);
  for (const line of BODY.split(/(?<=\n)/)) input.write(line);
  await expect(batches.next()).rejects.toThrow('use --skip 2');
});

test('a pipe warns of single quotes that show only in later rows', () => {
  const { send, said } = pipe();
  ['name,size\nbolt,1\n', "'nut, flat',2\n"].forEach(send);
  expect(said.at(-1)).toContain('--quote');
});

test.for([
  ['Report for Acme, Inc.\npart,colour\nbolt,red\nnut,blue\n', '--skip 1 if it is a title'],
  ['name,weight,height\n,kg,cm\nAl,70,180\n', 'two rows'],
  ['Author,Al\nDept,Sales\nname,size\nbolt,7\nnut,8\n', '--skip 2 if it is the header'],
  ['Stock, March\nPrinted, Monday\npart,mass\nbolt,1\n', '--skip 2 if it is the header'],
  ['Sent,by,Al\nSeen,by,Bo\npart,mass,cost\nbolt,1,2\nnut,3,4\n', '--skip 2 if it is the header'],
  ['7,none given\n8,1.5\n9,2.5\n', '--no-header'],
  ['a,b\n1,2\nc,d\n3,4\n', 'line 3 is read as a job'],
])('%j warns that a row may be no job', ([text, message]) => {
  expect(parsed(text).warnings).toEqual([expect.stringContaining(message)]);
});

test('a slow pipe does not run a row of units', () => {
  const { send } = pipe();
  expect(() => ['time,heat\n', 's,°C\n', ...range(5).map((n) => `${n},20\n`)].forEach(send)).toThrow('two rows');
});

test('a second table after the sample fails row by row, with the cause', async () => {
  const jobs = await read('t.csv', `name,size\n${MANY}\nPlaces,\ncity,country\nOslo,Norway\n`);
  expect(jobs.slice(299).map(brief)).toEqual([{ name: 'part', size: '299' }, '!303', '!304', '!305']);
  expect(jobs.at(-1).message).toContain('A second table seems to start on line 304');
});

test('quote and escape override detection', async () => {
  expect(await jobsOf('t.csv', 'a,b\n"x,y"\n', { quote: 'none' })).toEqual([{ a: '"x', b: 'y"' }]);
  expect(await jobsOf('t.csv', 'a,b\n"x\\\\y",1\n', { escape: 'backslash' })).toEqual([{ a: 'x\\y', b: '1' }]);
});

test('the quote cannot be the delimiter', async () => {
  expect(await refusalOf('t.csv', BODY, { quote: ',' })).toContain('both its delimiter and its quote');
});

test('a pipe gives its first job at once, and says what was detected', () => {
  const { send, said } = pipe();
  expect([send('# a\n'), send('# b\n'), send('name;size\n'), send('bolt;007\n')]).toEqual([[], [], [], [PARTS[0]]]);
  expect(said).toEqual(["t: delimiter ';', header on line 3"]);
});

test('a last row of totals is a job, with a warning', () => {
  const { send, said, parser } = pipe();
  expect(send(`${BODY}Total,19\n`)).toHaveLength(3);
  parser.end();
  expect(said.at(-1)).toContain('line 4 looks like a row of totals');
});

test('a pipe without a header is refused before it ends', () => {
  expect(() => pipe().send('1,2\n'.repeat(5))).toThrow('--no-header');
});

test('an unclosed quote holds back only a few megabytes of rows', () => {
  const { send } = pipe();
  send('a,b\n1,2\n0,"open\n');
  expect(send(`1,${'x'.repeat(100)}\n`.repeat(50_000))).toHaveLength(50_001);
});
