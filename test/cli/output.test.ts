import { existsSync, readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { parse } from 'csv-parse/sync';
import { describe, expect, test } from 'vitest';
import { escapeFormula } from '../../src/output/spreadsheet-text.ts';
import { range } from '../support/helpers.ts';
import { ECHO, jsonLines, project, recordsOf } from '../support/run.ts';
import { oneIn, slow } from '../support/suites.ts';

const ROWS = 'name,note\nann,"a,b"\nbob,"tab\there"\n';
const table = (text, delimiter = ',') => parse(text, { columns: true, bom: true, delimiter });
const notes = (rows) => rows.map((row) => row['data.note'] ?? row.data.note);

async function written(name, flags, files = { 'in.csv': ROWS }) {
  const { path, run } = project(files);
  const { code, stderr } = await run([Object.keys(files)[0], '-k', '-q', '-o', name, ...flags]);
  return { code, stderr, bytes: existsSync(path(name)) ? readFileSync(path(name)) : undefined };
}

test.each([
  ['out.tsv', [], (text) => table(text, '\t')],
  ['out.TSV.gz', [], (text) => table(text, '\t')],
  ['out.csv.gz', [], table],
  ['out.gz', [], recordsOf],
  ['out.json', [], recordsOf],
  ['out.json', ['--output-format', 'json'], JSON.parse],
  ['out.json.gz', ['--output-format', 'json'], JSON.parse],
  ['out.csv', ['--output-format', 'jsonl'], recordsOf],
  ['out.txt', ['--output-format', 'tsv'], (text) => table(text, '\t')],
])('-o %s %j', async (name, flags, read) => {
  const { bytes } = await written(name, [...ECHO, ...flags]);
  expect(notes(read(String(name.endsWith('.gz') ? gunzipSync(bytes) : bytes)))).toEqual(['a,b', 'tab\there']);
});

slow('a large .gz output is whole, and smaller', async () => {
  const { bytes } = await written('out.gz', ECHO, { 'in.txt': range(30_000).join('\n') });
  const text = String(gunzipSync(bytes));
  expect([recordsOf(text).map(({ value }) => Number(value)), bytes.length < text.length / 3]).toEqual([
    range(30_000),
    true,
  ]);
});

slow('a table on stdout has no byte-order mark', async () => {
  const { stdout } = await project().run([...ECHO, '--output-format', 'csv'], { input: 'é\n' });
  expect(stdout).toMatch(/^id,status,data,value,error,duration,attempts,other\n1,done,é,é,/);
});

describe('a command', () => {
  const COMMAND = ['-c', 'echo {name}'];

  oneIn(3).each(['out.tsv', 'out.gz', 'out.csv.gz'])('writes its raw output to %s untouched', async (name) => {
    expect(String((await written(name, COMMAND)).bytes)).toBe('ann\nbob\n');
  });

  oneIn(3).each([
    ['out.csv', [], (bytes) => table(bytes)],
    ['out.tsv.gz', ['--json'], (bytes) => table(gunzipSync(bytes), '\t')],
    ['out', ['--output-format', 'json'], JSON.parse],
  ])('gives records for %s %j', async (name, flags, read) => {
    const rows = read((await written(name, [...COMMAND, ...flags])).bytes);
    expect(rows.map((row) => row['value.stdout'] ?? row.value.stdout)).toEqual(['ann\n', 'bob\n']);
  });
});

oneIn(2).each([
  [['-c', 'echo {name}'], 1, 'value.stdout', 'ann\n'],
  [ECHO, 300, 'value.name', 'ann'],
])('malformed first records do not cost the table its columns: %j', async (flags, count, column, value) => {
  const files = { 'in.jsonl': `${'{"name": oops}\n'.repeat(count)}{"name":"ann"}\n` };
  const rows = table((await written('out.csv', flags, files)).bytes);
  expect([rows.length, rows[0].data, rows[0].other]).toEqual([count + 1, '{"name": oops}', '']);
  expect(rows.at(-1)).toMatchObject({ 'data.name': 'ann', [column]: value, other: '' });
});

describe('the columns of a table', () => {
  const JOBS = range(300).map((n) => ({ n, geo: { lat: -n }, tags: ['a'], ...(n >= 250 && { vip: true }) }));
  const files = { 'in.jsonl': jsonLines(JOBS) };

  test('a late field gives one warning, whose flag gives it a column', async () => {
    const { stderr } = await written('out.csv', ECHO, files);
    expect(stderr).toMatch(/^bosswork: data.vip of job 251 has no column, so it is in the column "other".*\n$/);
    const { bytes } = await written('out.csv', [...ECHO, '--columns', /--columns '(.*)'/.exec(stderr)[1]], files);
    expect(table(bytes).map((row) => row['data.vip'])).toEqual(JOBS.map(({ vip = '' }) => String(vip)));
  });

  slow('--columns chooses and orders them, nested and late fields too', async () => {
    const { stderr, bytes } = await written(
      'out.csv',
      [...ECHO, '--columns', 'value.geo.lat,id, value.tags.0,data.vip,value.geo'],
      files,
    );
    const rows = parse(bytes, { bom: true });
    expect([stderr, rows[0].join(), rows.at(-1)]).toEqual([
      '',
      'value.geo.lat,id,value.tags.0,data.vip,value.geo',
      ['-299', '300', 'a', 'true', '{"lat":-299}'],
    ]);
  });

  slow('a nested object or list gives a column for each of its fields', async () => {
    const jobs = [{ geo: null }, { geo: { lat: 1, lon: 2 }, tags: ['a', 'b'] }];
    const { stderr, bytes } = await written('out.csv', [...ECHO, '--columns', 'id,value.geo.*,data.tags.*'], {
      'in.jsonl': jsonLines(jobs),
    });
    expect([stderr, String(bytes)]).toEqual([
      '',
      'id,value.geo.lat,value.geo.lon,data.tags.0,data.tags.1\n1,,,,\n2,1,2,a,b\n',
    ]);
  });

  slow('a late nested field with a comma in its name gets a column from the flag in the warning', async () => {
    const late = { 'in.jsonl': jsonLines(range(300).map((n) => ({ geo: n < 299 ? { lat: n } : { 'a, b': 'x' } }))) };
    const { stderr } = await written('out.csv', [...ECHO, '--columns', 'value.geo.*'], late);
    const { bytes } = await written('out.csv', [...ECHO, '--columns', /--columns '(.*)'/.exec(stderr)[1]], late);
    expect(table(bytes).at(-1)).toEqual({ 'value.geo.lat': '', 'value.geo.a, b': 'x' });
  });

  slow('the fields of an error can be columns, without its credentials', async () => {
    const flags = ['-w', 'fail.mjs', '--columns', 'error.message,error.cause.code,error.password,error.status'];
    const { stderr, bytes } = await written('out.csv', flags, {
      'in.txt': 'good\nbad\n',
      'fail.mjs': `export default (line) => {
        if (line === 'bad') throw Object.assign(new Error('no', { cause: { code: 'EPIPE' } }), { password: 'secret' });
      };`,
    });
    expect(parse(bytes).slice(1)).toEqual([
      ['', '', '', ''],
      ['no', 'EPIPE', '[Redacted]', ''],
    ]);
    expect(stderr).not.toContain('No record has');
  });

  oneIn(4).each([
    ['id,value.goe.*', 'No record has value.goe.*.'],
    ['data.*', 'data.vip of job 251 has no column, so it is left out'],
    ['id,value.vipp', 'No record has value.vipp.'],
    ['id,vip', '"vip" is no column. Give data.NAME'],
  ])('--columns %s says what is missing', async (columns, message) => {
    expect((await written('out.csv', [...ECHO, '--columns', columns], files)).stderr).toContain(message);
  });

  slow('a table of one column has no blank lines', async () => {
    const { bytes } = await written('out.csv', [...ECHO, '--columns', 'error']);
    expect(String(bytes)).toBe('error\n""\n""\n');
  });

  slow('a command gives a table, and a warning if its base64 is not marked', async () => {
    const { stderr, bytes } = await written('out.tsv', ['-c', ": {}; printf '\\377'", '--columns', 'id,value.stdout']);
    expect([table(bytes, '\t')[0], stderr]).toEqual([
      { id: '1', 'value.stdout': '/w==' },
      expect.stringContaining('value.stdoutEncoding of job 1 has no column'),
    ]);
  });

  test('--columns is refused for JSON', async () => {
    const { code, stderr } = await written('out.jsonl', [...ECHO, '--columns', 'id']);
    expect([code, stderr]).toEqual([2, expect.stringContaining('--columns is for a table')]);
  });
});

oneIn(2).each([
  [[], "'", /^bosswork: .* first "\+33 1 23" in data.note of job 1\..*--no-escape-formulas\.\n$/],
  [['--no-escape-formulas'], '', /^$/],
])('cells like formulas, with %j', async (flags, prefix, warning) => {
  const files = { 'in.jsonl': jsonLines([{ note: '+33 1 23' }, { note: '=A1' }]) };
  const { stderr, bytes } = await written('out.csv', [...ECHO, ...flags], files);
  expect([notes(table(bytes)), stderr]).toEqual([
    [`${prefix}+33 1 23`, `${prefix}=A1`],
    expect.stringMatching(warning),
  ]);
});

describe('empty input', () => {
  test('says that it has emptied the output file, also with -q', async () => {
    const { code, stderr, bytes } = await written('out.csv', ECHO, { 'in.txt': '', 'out.csv': 'earlier' });
    expect([code, String(bytes), stderr]).toEqual([
      0,
      '',
      expect.stringContaining('the earlier content of out.csv was removed'),
    ]);
  });

  test('gives a valid empty array in a valid .gz file, and no warning for a new file', async () => {
    const { stderr, bytes } = await written('out.gz', [...ECHO, '--output-format', 'json'], { 'in.txt': '' });
    expect([JSON.parse(gunzipSync(bytes)), stderr]).toEqual([[], '']);
  });
});

slow('a run that cannot start leaves an array or a .gz file as it was', async () => {
  const files = { 'in.txt': 'a', 'w.js': 'throw new Error("no")', 'out.gz': 'earlier' };
  const { code, bytes } = await written('out.gz', ['-w', 'w.js', '--output-format', 'json'], files);
  expect([code, String(bytes)]).toEqual([2, 'earlier']);
});

test.each([
  '-12,50',
  '-1.234,50',
  '-1,234,567.8',
  '-1 234,5',
  "-1'234.50",
  '-12,34,567',
  '+5',
  '-.5',
  '-5.',
  '-1e-7',
  '-7%',
  '-$5',
  '-5,00 €',
  '-3\n',
])('the number %j stays as it is', (text) => expect(escapeFormula(text)).toBe(text));

test.each([
  '=1+1',
  '-1+1',
  '+1-1',
  '-A1',
  '-$A$1',
  '@SUM(1)',
  '-',
  '-e1',
  "-1|' /C calc'!A0",
  '-1\n=1',
  '=5',
  '+47 22 33 44 55',
  '\t-1',
])('%j gets an apostrophe', (text) => expect(escapeFormula(text)).toBe(`'${text}`));
