import { expect, test } from 'vitest';
import { range, until, warnings } from '../support/helpers.ts';
import { jobsOf, read, refusalOf } from './support.ts';

const TWO = [{ a: 1 }, { a: 2 }];

test.for([
  ['t.txt', ' a b \n\n0\r\nnull\rfalse', ['a b', '0', 'null', 'false']],
  ['t.jsonl', '0\nnull\n\nfalse\n""', [0, null, false, '']],
  ['T.NDJSON', '{"a":1}\n{"a":\n{"a":2}\n', [{ a: 1 }, '!2', { a: 2 }]],
  ['t.jsonl', '[1,2]\n', [[1, 2]]],
  ['t.jsonl', '[\n  {"a": 1},\n  {"a": 2}\n]\n', TWO],
  ['t.jsonl', '1\n\0\0\n2\n', [1, '!2', 2]],
  ['t.json', '[0,null,false,"],\\"",[1,[2]],{"}":"{"}]', [0, null, false, '],"', [1, [2]], { '}': '{' }]],
  ['t.json', ' [ ] ', []],
  ['t.json', '', []],
  ['t.json', '{"a":1}\n{"a":2}\n', TWO],
  ['t.json', '[1,2]\n[3]\n', [[1, 2], [3]]],
  ['t.json', '{\n  "a": 1\n}\n{\n  "a": 2\n}\n', TWO],
  ['t.json', '{"a":[1]  ,"b":2}', [{ a: [1], b: 2 }]],
  ['t.json', '[\n{"a":1},\n{"a":2},\n]', TWO],
  ['t.json', '// note\n[\n{"a":1},\n{"a":2}\n]', ['!1', ...TWO]],
  ['t.json', '[\n {"a":1},\n {a:0},\n {"a":2}\n]', [{ a: 1 }, '!3', { a: 2 }]],
  ['t.json', '[\n {"a":"x},\n {"a":0,\n {"a":[0},\n {"a":2}\n]', ['!2', '!3', '!4', { a: 2 }]],
  ['t.json', '[\r\n1,\r\n23', [1, '!3']],
  ['t.yaml', '# note\n- a: 1\n- {a: 2}\n', TWO],
  ['t.yml', 'a: 1\n---\na: 2\n', TWO],
  ['t.yaml', '- 0\n- null\n- no\n- [1]\n', [0, null, 'no', [1]]],
  ['t.yaml', '- &x {a: 1}\n- a: "open\n- <<: *x\n  b: 2\n', [{ a: 1 }, '!2', { a: 1, b: 2 }]],
  ['t.yaml', '# nothing\n', []],
])('%s holding %j', async ([name, text, jobs]) => {
  expect(await jobsOf(name, text)).toEqual(jobs);
});

test.for(['t.jsonl', 't.json', 't.yaml'])('a large integer in %s keeps every digit', async (name) => {
  const record =
    '{"a": -9007199254740993, "b": 9007199254740991, "c": " 12345678901234567890", "d": 0.12345678901234567}';
  expect(await read(name, name === 't.jsonl' ? record : `[${record}]`)).toEqual([
    { a: -9007199254740993n, b: 9007199254740991, c: ' 12345678901234567890', d: 0.12345678901234566 },
  ]);
});

test('many YAML jobs may share an anchor', async () => {
  expect(await read('t.yaml', `- &x {a: 1}\n${'- *x\n'.repeat(300)}`)).toEqual(range(301).map(() => ({ a: 1 })));
});

test.for([
  ['t.json', '{"jobs":[{"a":1}]}', /one object.*--pick jobs .*--format jsonl/],
  ['t.json', '{\n  "urls": [\n    "a"\n  ]\n}\n', /one object.*--pick urls /],
  ['t.yaml', 'jobs:\n  - a\n', /not a list; use --pick jobs,/],
])('a list inside an object in %s is refused', async ([name, text, message]) => {
  expect(await refusalOf(name, text)).toMatch(message);
});

test('NUL-separated lines are taken exactly', async () => {
  const content = Buffer.concat([Buffer.from(' a\n\0\0é\r\0'), Buffer.from([0xe9, 0]), Buffer.from('z')]);
  expect(await jobsOf('t.csv', content, { null: true })).toEqual([' a\n', '', 'é\r', '!4', 'z']);
});

test.for([
  ['t.txt', 'a\n', '\nb\n', ['a', '!2', 'b']],
  ['t.json', '[1,\n"', '",2]', [1, '!2', 2]],
  ['t.csv', 'a,b\n1,', '\n2,3\n', ['!2', { a: '2', b: '3' }]],
])('a record over 64 MiB in %s fails alone', async ([name, before, after, jobs]) => {
  expect(await jobsOf(name, before + 'x'.repeat(65 * 2 ** 20) + after)).toEqual(jobs);
});

test('an object with an id and a list of plain values is one job', async () => {
  expect(await jobsOf('t.json', '{"id":1,"values":[1,2]}')).toEqual([{ id: 1, values: [1, 2] }]);
});

test('an object with no id and a list of plain values is one job, with a warning', async () => {
  const seen = warnings();
  expect(await jobsOf('t.json', '{"ok":true,"urls":["a","b"]}')).toHaveLength(1);
  await until(() => seen.length > 0);
  expect(seen[0].message).toContain('--pick urls');
});
