import { gzipSync } from 'node:zlib';
import { readJobs } from 'bosswork';
import fc from 'fast-check';
import iconv from 'iconv-lite';
import { expect, test } from 'vitest';
import { formatOf, parseBytes } from '../../src/jobfile/read-jobs.ts';
import { caught, collect, range } from '../support/helpers.ts';
import { brief, jobsOf, outcomeOf, refusalOf, saved } from './support.ts';
import { slow } from '../support/suites.ts';

const PEOPLE = [
  { name: 'Zoë', pay: '5 €' },
  { name: 'Al', pay: '' },
];
const SAMPLES = [
  ['t.txt', 'Zoë 5 €\nAl\n', ['Zoë 5 €', 'Al']],
  ['t.csv', 'name,pay\nZoë,"5 €"\nAl,\n', PEOPLE],
  ['t.tsv', 'name\tpay\nZoë\t5 €\nAl\t\n', PEOPLE],
  ['t.jsonl', PEOPLE.map((person) => `${JSON.stringify(person)}\n`).join(''), PEOPLE],
  ['t.json', JSON.stringify(PEOPLE, null, 2), PEOPLE],
  ['t.yaml', '- name: Zoë\n  pay: 5 €\n- name: Al\n  pay: ""\n', PEOPLE],
];
const SAVERS = {
  'UTF-8': (text) => Buffer.from(text),
  'UTF-8 with a BOM': (text) => Buffer.from(`\ufeff${text}`),
  'UTF-16LE with a BOM': (text) => iconv.encode(text, 'utf-16le', { addBOM: true }),
  'UTF-16BE with a BOM': (text) => iconv.encode(text, 'utf-16be', { addBOM: true }),
  'UTF-16LE': (text) => iconv.encode(text, 'utf-16le'),
  'UTF-16BE': (text) => iconv.encode(text, 'utf-16be'),
  'Windows-1252': (text) => iconv.encode(text, 'windows-1252'),
  CRLF: (text) => Buffer.from(text.replaceAll('\n', '\r\n')),
  CR: (text) => Buffer.from(text.replaceAll('\n', '\r')),
  'double-spaced': (text) => Buffer.from(text.replaceAll('\n', '\n\n')),
  'no final newline': (text) => Buffer.from(text.replace(/\n$/, '')),
  gzip: (text) => gzipSync(text),
};

test.for(Object.keys(SAVERS))('every format gives the same jobs when saved as %s', async (way) => {
  for (const [name, text, jobs] of SAMPLES) {
    const file = way === 'gzip' ? `${name}.gz`.toUpperCase() : name;
    expect(await jobsOf(file, SAVERS[way](text)), name).toEqual(jobs);
  }
});

slow('where the bytes are cut does not matter', async () => {
  async function outcome(name, pieces) {
    const jobs = [];
    try {
      for await (const batch of parseBytes(pieces, { name, live: false }, formatOf(name), {})) jobs.push(...batch);
    } catch (error) {
      if (error.code !== 'ERR_USAGE') throw error;
      return error.message;
    }
    return jobs.map((job) => (job instanceof Error ? [job.message, job.text] : job));
  }
  const noise = fc.constantFrom(...'"",,;\t\n\n\r []{}:\\1aé€😀#/', '\r\n', '{"a":1}', '[1]\n');
  const edits = fc.array(fc.tuple(fc.nat(90), noise), { maxLength: 8 });
  const sizes = fc.array(fc.integer({ min: 1, max: 9 }), { minLength: 1 });
  const saver = fc.constantFrom(...Object.values(SAVERS));
  const property = fc.asyncProperty(
    fc.constantFrom(...SAMPLES),
    edits,
    saver,
    sizes,
    async ([name, sample], edits, save, sizes) => {
      const bytes = save(edits.reduce((text, [at, extra]) => text.slice(0, at) + extra + text.slice(at), sample));
      const pieces = [];
      for (let at = 0; at < bytes.length; at += pieces.at(-1).length) {
        pieces.push(bytes.subarray(at, at + sizes[pieces.length % sizes.length]));
      }
      expect(await outcome(name, pieces)).toEqual(await outcome(name, [bytes]));
    },
  );
  await fc.assert(property, { seed: 1252, numRuns: 3000 });
});

test('Windows-1252 is noticed far into a file', async () => {
  const jobs = await jobsOf('t.txt', Buffer.from(`${'plain\n'.repeat(100_000)}caf\xe9 \x80\n`, 'latin1'));
  expect([jobs.length, jobs.at(-1)]).toEqual([100_001, 'café €']);
});

test('a stray byte in UTF-8 fails its record alone', async () => {
  const content = Buffer.concat([Buffer.from('é\nx'), Buffer.from([0xff]), Buffer.from('\nü\n')]);
  expect(await jobsOf('t.txt', content)).toEqual(['é', '!2', 'ü']);
});

test.for([
  ['shift_jis', 'こんにちは世界'],
  ['windows-1251', 'Привет'],
])('%s is refused until it is named', async ([encoding, word]) => {
  const content = iconv.encode(`${word}\n`, encoding);
  expect(await refusalOf('t.txt', content)).toContain('--encoding');
  expect(await jobsOf('t.txt', content, { encoding })).toEqual([word]);
});

test.for([
  ['t.xlsx', 'PK\x03\x04\x14\0\0\0', /spreadsheet.*save it as CSV/],
  ['t.txt', './one\0./two\0', /use -0/],
  ['t.txt', 'a\0b\0', /use -0/],
])('binary data in %s is refused', async ([name, content, message]) => {
  expect(await refusalOf(name, content)).toMatch(message);
});

test('a truncated gzip gives its whole records, and then throws', async () => {
  const packed = gzipSync(
    `n,m\n${range(30_000)
      .map((n) => `${n},${n}\n`)
      .join('')}`,
    { level: 0 },
  );
  for (const length of [100, 200_000]) {
    const jobs = [];
    const readAll = async () => {
      for await (const job of readJobs(saved('t.csv.gz', packed.subarray(0, length)))) jobs.push(brief(job));
    };
    expect((await caught(readAll())).message).toContain('cut short');
    expect(jobs.length).toBeGreaterThan(length / 13);
    expect(jobs).toEqual(range(jobs.length).map((n) => ({ n: `${n}`, m: `${n}` })));
  }
});

test('joined gzip files are read to the end', async () => {
  const content = Buffer.concat([gzipSync('a\n'), gzipSync('b\n'), Buffer.alloc(20_000)]);
  expect(await collect(readJobs(saved('t.gz', content)))).toEqual(['a', 'b']);
});

const GUESS = expect.stringMatching(/read as Windows-1252, which is a guess.*--encoding/);

test.for([
  ['Shift_JIS', '東京都の天気は晴れです。明日は雨が降るでしょう。'],
  ['windows-1251', 'Москва является столицей России и крупнейшим городом страны'],
  ['EUC-KR', '서울은 대한민국의 수도이며 가장 큰 도시입니다'],
])('the refusal of %s names it, early or late', async ([encoding, text]) => {
  for (const before of ['', 'plain\n'.repeat(30_000)]) {
    expect(await refusalOf('t.txt', iconv.encode(`${before}${text}\n`, encoding))).toContain(`--encoding ${encoding}`);
  }
});

test('a byte that Windows-1252 does not have is refused, even after the guess', async () => {
  const content = Buffer.from(`caf\xe9\n${'plain\n'.repeat(30_000)}\x81\n`, 'latin1');
  expect(await refusalOf('t.txt', content)).toContain('neither UTF-8 nor Windows-1252');
});

test.for([
  ['windows-1250', 'Paweł,Łódź'],
  ['windows-1250', 'Jiří Dvořák'],
  ['windows-1250', 'Győr, Pécs'],
  ['macintosh', 'Müller, café'],
  ['windows-1253', 'Αθήνα'],
  ['windows-1254', 'Ayşe, Diyarbakır'],
])('too little %s to tell, as in %s, gives a warning until it is named', async ([encoding, text]) => {
  for (const before of ['', 'plain\n'.repeat(30_000)]) {
    expect((await outcomeOf('t.txt', iconv.encode(`${before}${text}\n`, encoding))).warnings).toEqual([GUESS]);
  }
  expect(await outcomeOf('t.txt', iconv.encode(text, encoding), { encoding })).toEqual({ jobs: [text], warnings: [] });
});

test.for([
  'café',
  'à',
  'Straße',
  'São João',
  'você',
  '¿Año?',
  'Tromsø',
  'Þórður',
  'cœur',
  '£5m',
  '20 m³',
  'it’s—so',
  'Škoda',
  '20 °C',
  '§ 5 · ¶ 5 € 20 °C ±3 µm “a” – ‘b’ … nº 1ª © ® ™ «x» ¿¡ ½ ¼ ¾ £3 ¥4 ¢',
  'Où êtes-vous allés à Noël, garçon naïf ? Bientôt, sûrement, près du château.',
])('%s is read as Windows-1252 with one warning, on one line or forty', async (text) => {
  for (const count of [1, 40]) {
    const outcome = await outcomeOf('t.txt', iconv.encode(`${text}\n`.repeat(count), 'windows-1252'));
    expect(outcome).toEqual({ jobs: Array(count).fill(text), warnings: [GUESS] });
  }
});
