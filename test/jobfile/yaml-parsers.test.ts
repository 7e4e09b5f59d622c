// Two packages parse YAML. Whichever takes a piece, its value must be the one that `yaml` gives.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { parseCommonYaml } from '../../src/jobfile/yaml/common.ts';
import { range } from '../support/helpers.ts';
import { slow } from '../support/suites.ts';
import { jobsOf, read } from './support.ts';

const small = (_key, value) =>
  typeof value === 'bigint' && Number.isSafeInteger(Number(value)) ? Number(value) : value;
const reference = (text) => parse(text, small, { intAsBigInt: true, merge: true, logLevel: 'error' });

test.for([
  '- id: 1\n  "a b": [x, {y: ~}] # c\n  text: |\n    line\n',
  '- [0, -0, -0.0, +1, 007, 0x1F, 0o7, -0x1, 0b1, 1_0, 1., .5, 1e999, -.Inf, .NaN, 12345678901234567890]\n',
  '- [yes, No, TRUE, Null, 2001-01-01, 1:30, <<]\n',
  '- &a {x: 1, y: [2]}\n- x: 2\n  <<: *a\n- *a\n',
])('js-yaml takes %j', (text) => {
  expect(parseCommonYaml(text)).toEqual(reference(text));
});

test.for([
  '- !!binary aGk=\n- !custom 1\n',
  '- ~: 1\n',
  '- {~: 1}\n',
  '- [a]: 1\n',
  '- a: [\n    1\n  ]\n',
  '- "a\\\n\n  b"\n',
  '- |1\n  \n- a\n',
])('%j has the value that `yaml` gives it', async (text) => {
  expect(await jobsOf('t.yaml', text)).toEqual(reference(text));
});

test.for(['- a: &x b: c\n', '- a:\n  - {}b: 1\n', '- &x[1]\n', '-\t&x a\n'])('%j is malformed', async (text) => {
  expect(await jobsOf('t.yaml', text)).toEqual(['!1']);
});

test('each job gets its own copy of what it merges', async () => {
  const [first, second] = await read('t.yaml', '- &a {tags: [x]}\n- <<: *a\n');
  expect(second).toEqual(first);
  expect(second.tags).not.toBe(first.tags);
});

slow('js-yaml agrees with `yaml` on whatever it takes', () => {
  const tokens = String.raw`- |: |k: |? |[|]|{|}|, |"|'|\|#|>|>+|&a |*a|<<: |~|a|0|1e3|.5|é|%| `.split('|');
  const soup = fc.array(fc.constantFrom(...tokens, '|', '\t', '\n', '\n  ', '\n- '), { maxLength: 8 });
  const texts = fc.oneof(
    soup.map((parts) => `- ${parts.join('')}\n`),
    fc.jsonValue({ maxDepth: 2 }).map((value) => stringify([value], { lineWidth: 20 })),
  );
  const taken = fc.sample(texts, { seed: 1, numRuns: 10_000 }).filter((text) => parseCommonYaml(text) !== undefined);
  expect(taken.length).toBeGreaterThan(5000);
  for (const text of taken) expect(parseCommonYaml(text), text).toEqual(reference(text));
});

slow.for(['', '!!str '])(
  '8,000 items that each name the anchor of the one before are read, with the tag %j',
  async (tag) => {
    const items = range(8000).map((id) => `- {id: &a${id + 1} ${tag}n${id + 1}, after: *a${id}}\n`);
    const jobs = await jobsOf('t.yaml', `- &a0 n0\n${items.join('')}`);
    expect(jobs.slice(1)).toEqual(range(8000).map((id) => ({ id: `n${id + 1}`, after: `n${id}` })));
  },
);

slow('a chain through more than 10,000 items is refused', async () => {
  const items = range(12_000).map((id) => `- {id: &a${id + 1} n${id + 1}, after: *a${id}}\n`);
  await expect(jobsOf('t.yaml', `- &a0 n0\n${items.join('')}`)).rejects.toThrow('more than 10,000 earlier items');
});

test('aliases within anchors may be chained 19 times', async () => {
  const links = range(20).map((id) => `- &a${id + 1} [*a${id}]\n`);
  const jobs = await jobsOf('t.yaml', `- &a0 [x]\n${links.join('')}`);
  expect(jobs.filter((job) => typeof job === 'string')).toEqual(['!21']);
});
