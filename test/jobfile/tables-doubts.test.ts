import { readJobs } from 'bosswork';
import { expect, test } from 'vitest';
import { columnsOf } from '../../src/jobfile/read-jobs.ts';
import { range } from '../support/helpers.ts';
import { jobsOf, outcomeOf, refusalOf } from './support.ts';

/** Each job with its cells joined by bars, and the warnings. */
async function parsed(text, options = {}) {
  const { jobs, warnings } = await outcomeOf('t.csv', text, options);
  const cellsOf = (job) => columnsOf(job)?.map((name) => job[name]) ?? [job].flat();
  return { rows: jobs.map((job) => cellsOf(job).join('|')), warnings };
}

test.for([
  'web1.example.com\ndb.example.org\n',
  'example.com\nwww.example.com\n',
  'SRR123\nERR99\nSRR5\n',
  '2021-01-01\n10:10:10\nsome words\nmore words\nand more\n',
  'web.example.com\n',
  'host\n',
])('the first line of %j stays the header, with a warning', async (text) => {
  const lines = text.trim().split('\n');
  expect(await parsed(text)).toEqual({ rows: lines.slice(1), warnings: [expect.stringContaining('--no-header')] });
  expect(await parsed(text, { header: false })).toEqual({ rows: lines, warnings: [] });
  expect(await parsed(text, { header: true })).toEqual({ rows: lines.slice(1), warnings: [] });
});

test.for([
  'animal\ncat\ndog\n',
  'server\na.example.com\nb.example.com\n',
  'sample_id\nS_1\nS_2\n',
  'state,2020\nOhio,red\nIowa,blue\n',
  'area,staff,share\nEast,**,**\nWest,**,**\nNorth,1,2\nSouth,3,4\n',
  'question,answer\nWho?,Al\nWhere?,Oslo\nWhen?,Monday\n',
  'team,city\n,Oslo\nred,Oslo\nblue,Rome\n',
])('%j needs no warning', async (text) => {
  expect(await parsed(text)).toEqual({ rows: text.trim().replaceAll(',', '|').split('\n').slice(1), warnings: [] });
});

test('text rows above a row of numbers are one table', async () => {
  expect((await parsed('A,B,C\nx,y,z\na,b,\n1,2,3\n')).rows).toEqual(['x|y|z', 'a|b|', '1|2|3']);
});

test.for([
  ['questions', 'id,Q1,Q2\nResponse ID,Do you smoke?,Your colour\n', 'R1,Yes,red\nR2,No,blue\n'],
  ['kinds of answer', 'id,Smokes,Drinks\n,Response,Response\n', '1,Yes,No\n2,No,No\n'],
  ['choices', 'id,Likes,\n,Tea,Milk\n', '1,Tea,Milk\n2,,Milk\n'],
  ['years', 'area,men,men\n,2020,2021\n', 'East,1,2\nWest,3,4\n'],
  ['groups', 'Poll,,Age,\n,,under 35,35 and up\n', 'Smokes,Yes,1%,2%\n,No,3%,4%\n'],
])('a second row of %s names --header-rows, which skips it', async ([, header, body]) => {
  const text = header + body;
  const said = await parsed(text).then(
    ({ warnings }) => warnings.join(),
    ({ message }) => message,
  );
  expect(said).toContain('use --header-rows 2 ');
  const rows = body.trim().replaceAll(',', '|').split('\n');
  expect(await parsed(text, { headerRows: 2 })).toEqual({ rows, warnings: [] });
});

test.for([
  ['three rows', 'a,b\nx,y\n"two\nlines",z\n1,2\n3,4\n', { headerRows: 3 }],
  ['an empty row', 'a,b\n,\n1,2\n3,4\n', { headerRows: 2 }],
  ['double spacing', 'a,b\n\nx,y\n\n1,2\n\n3,4\n', { headerRows: 2 }],
  ['a title', 'Stock\na,b\nx,y\n1,2\n3,4\n', { headerRows: 2, skip: 1 }],
  ['a repeat', 'a,b\nx,y\n1,2\na,b\nx,y\n3,4\n', { headerRows: 2 }],
  ['a repeat of its first row', 'a,b\nx,y\n1,2\na,b\n3,4\n', { headerRows: 2 }],
] as const)('headerRows loses no job below a header with %s', async ([, text, options]) => {
  expect(await jobsOf('t.csv', text, options)).toEqual([
    { a: '1', b: '2' },
    { a: '3', b: '4' },
  ]);
});

test.for([{ headerRows: 0 }, { headerRows: 2, header: false }])('%j throws at once', (options) => {
  expect(() => readJobs('t.csv', options)).toThrow('headerRows');
});

test.for([':', '^', '\x1f'])('the rare delimiter %j gives a warning until it is named', async (delimiter) => {
  const text = 'hh:mm:ss\n10:00:00\n11:30:00\n'.replaceAll(':', delimiter);
  expect((await parsed(text)).warnings).toEqual([expect.stringContaining("--delimiter ',' for one column")]);
  expect(await parsed(text, { delimiter })).toEqual({ rows: ['10|00|00', '11|30|00'], warnings: [] });
  expect((await parsed(text, { delimiter: ',' })).rows).toEqual(text.trim().split('\n').slice(1));
});

test('row names without a column name stop once, with flags that read them', async () => {
  const text = '"a","b"\n"1",5,"x"\n"2",6,"y"\n';
  for (const header of [undefined, true]) {
    expect(await refusalOf('t.csv', text, { header })).toMatch(/one cell more.*--skip 1 --no-header/);
  }
  expect((await parsed(text, { skip: 1, header: false })).rows).toEqual(['1|5|x', '2|6|y']);
});

test.for([30, 300])('a few short rows below %i full ones are read, with one warning', async (count) => {
  const { rows, warnings } = await parsed(`id,name,note\n${'1,bolt,new\n'.repeat(count)}2,nut\n3,pin\n`);
  expect(rows.slice(count)).toEqual(['2|nut|', '3|pin|']);
  expect(warnings).toEqual([expect.stringContaining(`read as empty, first on line ${count + 2}`)]);
});

test.for([
  ['no line break', '2,nut'],
  ['a number in a column of text', '2,7\n'],
  ['text in a column of numbers', 'nut,flat\n'],
  ['a value of the last column', '2,new\n'],
  ['one cell', '2\n'],
])('a short row with %s is malformed', async ([, row]) => {
  expect((await parsed(`id,name,note\n${'1,bolt,new\n'.repeat(30)}${row}`)).rows.at(-1)).toBe('!32');
});

test('16,000 columns of one name are numbered in order', async () => {
  const cells = range(16_000).map((n) => `${n}`);
  const [job] = await jobsOf('t.csv', `${cells.map(() => 'a').join()}\n${cells.join()}\n`);
  expect(Object.entries(job)).toEqual(cells.map((cell, index) => [index ? `a_${index + 1}` : 'a', cell]));
});
