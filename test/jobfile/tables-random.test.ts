import { expect, test } from 'vitest';
import { parseBytes } from '../../src/jobfile/read-jobs.ts';
import { collect, range } from '../support/helpers.ts';
import { slow } from '../support/suites.ts';

function generator(seed) {
  let state = Math.imul(seed + 1, 2654435761);
  const below = (limit) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * limit);
  };
  return { below, pick: (items) => items[below(items.length)] };
}

const SEEDS = range(Number(process.env.BOSSWORK_SEEDS ?? 1500));

const NAMES = ['name', 'owner', 'Net weight', 'kind', 'größe', 'remark', 'target', 'batch'];
const WORDS = ['bolt', 'nut', 'Zoë', 'red oak', 'washer', 'pin'];
const AWKWARD = ['a, b', 'x;y', 'p|q', 'say "hi"', "it's", '5" nail', 'two\nlines', 'C:\\temp', 'No. #4', ''];
const TITLES = [
  ['Stock of the shop'],
  ['Stock list, printed on Monday, 4 March'],
  ['Stock list', 'Printed: 2024-03-04', ''],
  range(15).map((n) => `# setting ${n}: a, b`),
];
const VALUES = [
  ({ below }) => `${below(900)}`,
  ({ below }) => `${below(90)}.${below(99)}`,
  ({ below }) => `2024-0${1 + below(9)}-1${below(9)}`,
  ({ below }) => `https://a.test/${below(99)}`,
];
const TEXTS = [({ pick }) => pick(WORDS), ({ pick }) => pick([...WORDS, ...AWKWARD])];

/** A file and the jobs that it stands for. One column holds values: nothing shows that text has no header. */
function randomTable(random) {
  const { below, pick } = random;
  const columns = [
    pick([...VALUES, TEXTS[0]]),
    pick(VALUES),
    ...range(below(4)).map(() => pick([...VALUES, ...TEXTS])),
  ];
  const rows = range(3 + below(40)).map(() => columns.map((column) => column(random)));
  const offset = below(3);
  const names = below(5) ? NAMES.slice(offset, offset + columns.length) : undefined;
  const [delimiter, quote] = [pick([',', ',', ';', '\t', '|', '^', '~', '\x1f']), pick(['"', '"', '"', "'"])];
  const [backslash, quoteAll] = [below(4) === 0, below(3) === 0];
  const escape = (cell) => cell.replaceAll(quote, (backslash ? '\\' : quote) + quote);
  const needsQuotes = (cell) => quoteAll || [delimiter, quote, '\n'].some((special) => cell.includes(special));
  const write = (row) => row.map((cell) => (needsQuotes(cell) ? quote + escape(cell) + quote : cell)).join(delimiter);
  const lines = rows.map(write);
  if (names) {
    if (below(5) === 0) lines.splice(1 + below(lines.length), 0, write(names));
    if (below(5) === 0) lines.splice(1 + below(lines.length), 0, '# checked up to here');
    lines.unshift(...(below(3) ? [] : pick(TITLES)), write(names));
  }
  const lineBreak = pick(['\n', '\r\n']);
  const jobs = names ? rows.map((row) => Object.fromEntries(row.map((cell, index) => [names[index], cell]))) : rows;
  const dialect = { delimiter, quote, escape: backslash ? 'backslash' : 'double', header: names !== undefined };
  return { text: lines.join(lineBreak) + pick(['', lineBreak]), jobs, dialect };
}

async function parse(text, { below }, options = {}) {
  async function* pieces() {
    const bytes = Buffer.from(text);
    for (let at = 0; at < bytes.length;) yield bytes.subarray(at, (at += 1 + below(300)));
  }
  const settings = { ...options, reporter: { warn() {} } };
  return (await collect(parseBytes(pieces(), { name: 't.csv', live: false }, 'csv', settings))).flat();
}

slow('a random table gives its rows or a refusal that names a flag, never other rows', async () => {
  let refused = 0;
  for (const seed of SEEDS) {
    const random = generator(seed);
    const { text, jobs, dialect } = randomTable(random);
    const outcome = await parse(text, random).catch((error) => error);
    if (outcome.code === 'ERR_USAGE') {
      expect(outcome.message).toMatch(/--[a-z]/);
      if (dialect.header) refused++;
    } else expect(outcome, `seed ${seed}: ${JSON.stringify(text.slice(0, 500))}`).toEqual(jobs);
  }
  expect(refused).toBeLessThan(SEEDS.length / 50);
});

test('a random table gives its rows when its dialect is given', async () => {
  for (const seed of SEEDS) {
    const random = generator(seed);
    const { text, jobs, dialect } = randomTable(random);
    expect(await parse(text, random, dialect), `seed ${seed}: ${JSON.stringify(text.slice(0, 500))}`).toEqual(jobs);
  }
});
