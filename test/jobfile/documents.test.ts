// JSON and YAML: `pick`, wrapped lists, and input that is large or deep.
import { Readable } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { parseBytes } from '../../src/jobfile/read-jobs.ts';
import { collect, folder, linesOf, node, range } from '../support/helpers.ts';
import { ECHO, project, recordsOf } from '../support/run.ts';
import { brief, jobsOf, read, refusalOf } from './support.ts';
import { slow } from '../support/suites.ts';

const TWO = [{ id: 1 }, { id: 2 }];

/** Counts a file's jobs in a process with a heap of this many MiB. */
async function countWithHeap(heap, name, content, options = {}) {
  const path = folder({
    [name]: content,
    'count.js': `import { readJobs } from 'bosswork';
      const counts = { jobs: 0, malformed: 0 };
      for await (const job of readJobs('${name}', ${JSON.stringify(options)})) counts[job instanceof Error ? 'malformed' : 'jobs']++;
      console.log(JSON.stringify(counts));`,
  });
  const { stdout, stderr } = await node([`--max-old-space-size=${heap}`, 'count.js'], { cwd: path() }).ended;
  expect(stderr).toBe('');
  return JSON.parse(stdout);
}

describe('pick', () => {
  test.for([
    ['t.json', 'data', '{"data":[{"id":1},\n{"id":2}]}', TWO],
    ['t.json', 'a.b', '{"b":[0],"x":{"a":{"b":[0]}},"s":"\\"[","a":{"b":[{"id":1},{"id":2}],"c":[0]}}', TWO],
    ['t.json', '.pages[1].items[]', '{"pages":[{"items":[0]},{"items":[1,2]}]}', [1, 2]],
    ['t.json', 'a.é', '{"a.\\u00e9":[1]}', [1]],
    ['t.json', 'data', '{"data":[]}', []],
    ['t.json', 'data', '{\r\n"data":[\r\n1,\r\n{x},\r\n2]}', [1, '!4', 2]],
    ['t.json', 'data', '{"data":[1,\n2', [1, '!2']],
    ['t.jsonl', 'data', '{"data":[1]}\n{"error":0}\n{"data":[2]}\n', [1, '!2', 2]],
    ['t.yaml', 'a.b', 'x: &x {id: 1}\na:\n  b:\n  - *x\n  - id: 2\n', TWO],
    ['t.yaml', 'data', 'data: [1]\n---\nerror: 0\n---\ndata: [2]\n', [1, '!2', 2]],
  ])('in %s, %s selects from %j, wherever the bytes are cut', async ([name, pick, text, jobs]) => {
    expect(await jobsOf(name, text, { pick })).toEqual(jobs);
    const bytes = Readable.from([...Buffer.from(text)].map((byte) => Buffer.of(byte)));
    const batches = await collect(parseBytes(bytes, { name, live: true }, name.slice(2), { pick }));
    expect(batches.flat().map(brief)).toEqual(jobs);
  });

  test.for([
    ['t.json', undefined, '{"data":[{"id":1},\n{"id":2}]}', 'use --pick data '],
    ['t.jsonl', undefined, '{"data":[{"id":1},\n{"id":2}]}', 'use --pick data '],
    ['t.json', undefined, '{"data":[{"id":1},\n{"id":2},\n{"id"', 'use --pick data '],
    ['t.json', undefined, '{"n":2,"a":{"b c":[{}]},"d":[{}]}', "use --pick 'a.b c' or --pick d "],
    ['t.yaml', undefined, 'a:\n  b: [1]\n', 'use --pick a.b,'],
    ['t.json', 'dtaa', '{"data":[1]}', 'no list at "dtaa"; try --pick data'],
    ['t.yaml', 'dtaa', 'data: [1]', 'no list at "dtaa"; try --pick data'],
    ['t.json', 'data', '{"data":{"id":1}}', 'no list at "data"'],
    ['t.json', 'data', '{"data":[1],"next":', 'cut short'],
    ['t.json', 'data', '{\ndata:[1]}', 'line 2 is not JSON'],
    ['t.csv', 'data', 'a\n1\n', '--pick is for JSON and YAML'],
  ])('in %s, %s is refused for %j', async ([name, pick, text, message]) => {
    expect(await refusalOf(name, text, { pick })).toContain(message);
  });

  test.for([
    ['{"data":[{"id":1}]}\n2', [{ data: [{ id: 1 }] }, 2]],
    ['{"id":1,"tags":["a"]}', [{ id: 1, tags: ['a'] }]],
    ['{"type":"FeatureCollection","features":[{"id":1},{"id":2}]}', TWO],
  ])('is not needed for %j', async ([text, jobs]) => {
    expect(await jobsOf('t.json', text)).toEqual(jobs);
  });

  slow('an object with a list deep in it is one job, with a warning that names the path', async () => {
    const order = { id: 1, cart: { lines: TWO } };
    const { stdout, stderr } = await project({ 't.json': JSON.stringify(order) }).run(['t.json', ...ECHO, '-q']);
    expect(recordsOf(stdout).map(({ data }) => data)).toEqual([order]);
    expect(linesOf(stderr)).toEqual([expect.stringContaining('--pick cart.lines')]);
    expect(await refusalOf('t.json', '{"id":1,"result":{"items":[{}]}}')).toContain('--pick result.items');
  });

  test('runs a job before the document ends', async () => {
    const run = project().begin(['--pick', 'data', '-q', '-c', 'echo job {id}'], { input: null });
    run.child.stdin.write('{"data":[{"id":1},');
    await run.printed('job 1');
    run.child.stdin.end('{"id":2}]}');
    expect(await run.ended).toMatchObject({ code: 0, stdout: 'job 1\njob 2\n', stderr: '' });
  });

  slow('reads a list that is larger than the heap', async () => {
    const text = `{"data":[${`"${'x'.repeat(997)}",`.repeat(50_000)}0]}`;
    expect(await countWithHeap(32, 't.json', text, { pick: 'data' })).toEqual({ jobs: 50_001, malformed: 0 });
  });
});

describe('JSON on stdin', () => {
  test('stays text, with one warning that names --format', async () => {
    const { stdout, stderr } = await project().run([...ECHO, '-kq'], { input: '{"id":1}\n{"id":2}\n' });
    expect(recordsOf(stdout).map(({ data }) => data)).toEqual(['{"id":1}', '{"id":2}']);
    expect(linesOf(stderr)).toEqual([expect.stringContaining('--format json')]);
  });

  test.for([
    ['{"id":1}\n', ['--format', 'lines']],
    ['[INFO] started\n', []],
    ['{a,b}.txt\n', []],
  ])('%j with %j gives no warning', async ([input, flags]) => {
    const ended = await project().run(['-q', '-c', 'echo {}', ...flags], { input });
    expect(ended).toMatchObject({ code: 0, stdout: input, stderr: '' });
  });
});

describe('YAML', () => {
  test.for([
    ['# a\n---\n# b\n- 1 # c\n\n# d\n- 2\n...\n', [1, 2]],
    ['  - - 1\n    - 2\n  -\n  - |+\n    - x\n    ---\n\n', [[1, 2], null, '- x\n---\n\n']],
    ['- {\n  id: 1\n}\n---\n---\nid: 2\n--- [3]\n', [...TWO, 3]],
    ['- &a 1\n- &b [*a]\n- &a 2\n- *b\n- *a\n', [1, [1], 2, [1], 2]],
    ['- &a 1\n---\n- *a\n- 2\n', [1, '!3', 2]],
    ['id: 1\n---\nid: [\n---\nid: 2\n', [{ id: 1 }, '!2', { id: 2 }]],
    ['id: 1\n---\n', [{ id: 1 }]],
    ['---\nid: 1\n...\n--- # end\n', [{ id: 1 }]],
    ['%YAML 1.1\n---\n- yes\n---\n- yes\n', [true, true]],
    ['\u00a0\n---\n-\u00a0a\n', ['\u00a0', '-\u00a0a']],
  ])('reads %j', async ([text, jobs]) => {
    expect(await jobsOf('t.yaml', text)).toEqual(jobs);
  });

  test('one mapping is no job without a closing ---, or if it wraps a list of jobs', async () => {
    expect(await refusalOf('t.yaml', '---\nid: 1\n')).toContain('not a list');
    expect(await refusalOf('t.yaml', 'jobs: [{id: 1}]\n---\n')).toContain('--pick jobs');
  });

  test('an alias reaches anchors that are far above it, as they were defined then', async () => {
    const gap = `- ${'x'.repeat(20_000)}\n`;
    const text = ['- &a 1\n', '- &b {id: *a}\n', '- &a 2\n', '- <<: *b\n  a: *a\n'].join(gap);
    expect((await jobsOf('t.yaml', text)).at(-1)).toEqual({ id: 1, a: 2 });
  });

  slow('a list of 10 MB needs little memory', async () => {
    const text = range(40_000).map((id) => `- id: ${id}\n  text: ${'x'.repeat(240)}\n`);
    expect(await countWithHeap(32, 't.yaml', text.join(''))).toEqual({ jobs: 40_000, malformed: 0 });
  });

  slow('over a million tokens, an item fails alone and any other document is refused', async () => {
    const large = `[${'1, '.repeat(400_000)}]\n`;
    expect(await jobsOf('t.yaml', `- 1\n- ${large}- 2\n`)).toEqual([1, '!2', 2]);
    expect(await refusalOf('t.yaml', `a: ${large}`, { pick: 'a' })).toContain('a million tokens');
  });

  slow('JSON of over a million tokens is read, with or without pick', async () => {
    const items = range(100_000).map((id) => ({ id, tags: ['a'] }));
    expect(await countWithHeap(64, 't.yaml', JSON.stringify(items))).toEqual({ jobs: 100_000, malformed: 0 });
    expect((await jobsOf('t.yaml', JSON.stringify({ items }), { pick: 'items' })).at(-1)).toEqual(items.at(-1));
  });

  slow('a list in [ ] of over a million tokens is read item by item', async () => {
    const comments = '#\n'.repeat(500_000);
    const text = `--- [ &a {id: 1}, it's, # ], no\n "x, ]", k: v,\n @bad,\n${comments} [*a, 2],\n] # end\n`;
    expect(await jobsOf('t.yaml', text)).toEqual([{ id: 1 }, "it's", 'x, ]', { k: 'v' }, '!3', '!4']);
    const filler = `${' #\n'.repeat(1000)} 0,`.repeat(400);
    const jobs = await jobsOf('t.yaml', `[&a {id: 1},${filler} [*a, 2] # last\n]`);
    expect(jobs).toEqual([{ id: 1 }, ...range(400).map(() => 0), [{ id: 1 }, 2]]);
    expect(await refusalOf('t.yaml', `[${filler} 1`)).toContain('a million tokens');
  });

  slow('an item with an error in every token does not fill the heap', async () => {
    const text = `- 1\n- ${']'.repeat(100_000)}\n- 2\n`;
    expect(await countWithHeap(64, 't.yaml', text)).toEqual({ jobs: 2, malformed: 1 });
  });
});

describe('a message names the cause', () => {
  test.for([
    ['t.json', '```json\n[1]\n```\n', 'Markdown code fence'],
    ['t.json', '[\n// first\n1]', '// or /* comment'],
    ['t.jsonl', '{"a": 1} // first\n', '// or /* comment'],
    ['t.jsonl', '{"a": NaN}\n', 'not a JSON number'],
    ['t.json', '[[1, -Infinity]]', 'not a JSON number'],
    ['t.jsonl', '{"a": "[NaN] // b", c}\n', 'property name'],
    ['t.jsonl', 'https://a.example\n', 'Unexpected token'],
    ['t.yaml', '- a: 1\n// second\n- a: 2\n', '// comment'],
    ['t.yaml', '- a: 1\n\tb: 2\n', 'tab as indentation'],
    ['t.yaml', '- a: |\n    // text\n  b: 1\n  b: 2\n', 'unique'],
  ])('of a malformed record in %s, %j', async ([name, text, cause]) => {
    expect((await read(name, text))[0].message).toContain(cause);
  });

  test.for([
    ['t.json', '```json\n{"a": [1]}\n```\n', 'Markdown code fence', 'a'],
    ['t.json', '{\n  // jobs\n  "a": [1]}', '// or /* comment', 'a'],
    ['t.yaml', '```yaml\n- a: 1\n```\n', 'Markdown code fence'],
    ['t.yaml', '// jobs\n- a\n- b\n', '// comment'],
    ['t.yaml', '\t- a: 1\n\t- a: 2\n', 'tab as indentation'],
  ])('of the refusal of %s, %j', async ([name, text, cause, pick]) => {
    expect(await refusalOf(name, text, { pick })).toContain(cause);
  });
});

const DEEP = '['.repeat(200_000) + ']'.repeat(200_000);

test.for([
  ['t.jsonl', `1\n${DEEP}\n2\n`],
  ['t.json', `[1,${DEEP},2]`],
  ['flow.yaml', `- 1\n- ${DEEP}\n- 2\n`],
  ['block.yaml', `- 1\n${'- '.repeat(200_000)}x\n- 2\n`],
])('a record nested 200,000 deep in %s fails alone', async ([name, text]) => {
  const { code, stdout } = await project({ [name]: text }).run([name, ...ECHO, '-kq']);
  expect(code).toBe(1);
  expect(recordsOf(stdout).map(({ value, error }) => error?.message ?? value)).toEqual([
    1,
    expect.stringContaining('nested deeper than the limit'),
    2,
  ]);
});

slow.for([
  ['lines.jsonl', '', '\n', 32, { jobs: 100_000, malformed: 1 }],
  ['array.json', '[', ',\n', 32, { jobs: 100_000, malformed: 1 }],
  ['one-line.json', '[', ',', 256, { jobs: 0, malformed: 2 }],
])('an unclosed quote above 100 MB in %s does not exhaust memory', async ([name, start, separator, heap, counts]) => {
  const text = `${start}{"a":"x}${`${separator}{"a":"${'x'.repeat(990)}"}`.repeat(100_000)}${start && ']'}`;
  expect(await countWithHeap(heap, name, text)).toEqual(counts);
});
