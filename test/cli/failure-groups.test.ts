import fc from 'fast-check';
import { expect, test } from 'vitest';
import { commonText } from '../../src/causes/common-text.ts';
import { linesOf } from '../support/helpers.ts';
import { project } from '../support/run.ts';
import { oneIn, slow } from '../support/suites.ts';

async function summaryOf(message, lines) {
  const { run } = project({ 'w.js': `export default (data) => { throw new Error(${message}); };` });
  const { stderr } = await run(['-w', 'w.js', '-k'], { input: lines.join('\n') });
  return linesOf(stderr)
    .slice(1)
    .map((line) => line.trim());
}

test('a group marks the part in which its errors differ', async () => {
  expect(await summaryOf("'HTTP ' + data", [404, 500, 500, 503, 429])).toEqual([
    '5 × HTTP …',
    'job 1: 404',
    'job 2: 500',
    'job 3: 500',
    'and 2 more',
  ]);
});

slow('a member beyond the examples counts too, and equal errors stay whole', async () => {
  expect((await summaryOf("'HTTP ' + data", [500, 500, 500, 500, 404]))[0]).toBe('5 × HTTP …');
  expect((await summaryOf("'HTTP ' + data", [500, 500]))[0]).toBe('2 × HTTP 500');
});

slow('an example shows its own error if its data does not', async () => {
  expect(await summaryOf('`port 80 is busy after ${data.length} s.`', ['a', 'bb'])).toEqual([
    '2 × port 80 is busy after … s.',
    'job 1: a → port 80 is busy after 1 s.',
    'job 2: bb → port 80 is busy after 2 s.',
  ]);
});

oneIn(4).each([
  ["a file's name", "'cannot decode ' + data.split('/')[1]", ['in/cat.jpg', 'in/my dog_2.png'], 'cannot decode …'],
  ['a host', "'no route to ' + new URL(data).host", ['http://a.test/x', 'http://www.b.test/y'], 'no route to …'],
  ['a start', '`bad text ${data.slice(0, 7)}...`', ['one, another', 'completely'], 'bad text …...'],
  ['JSON', 'JSON.parse(data)', ['x{"name":"ada","age":36}', 'y{"id":true}'], 'is not valid JSON'],
])('messages that quote %s from their data have one cause', async (_, message, lines, cause) => {
  const causes = (await summaryOf(message, lines)).filter((line) => line.includes(' × '));
  expect(causes).toEqual([expect.stringContaining(cause)]);
});

slow('data that shares a word with a message neither splits a cause nor joins two', async () => {
  const message = "data.endsWith('png') ? 'the file is empty' : 'the file is locked'";
  const lines = await summaryOf(message, ['a/file.png', 'b.png', 'empty.png', 'locked.jpg', 'c.jpg']);
  expect(lines.filter((line) => line.includes(' × '))).toEqual(['3 × the file is empty', '2 × the file is locked']);
});

test.each([
  ['https://a.test:81/one', 'https://a.test:81/two/2', 'https://a.test:81/…'],
  ['https://a.test/one', 'https://b.test/two', '…'],
])('%s and %s have %s in common', (one, other, common) => {
  expect(commonText(`GET ${one} failed`, `GET ${other} failed`)).toBe(`GET ${common} failed`);
});

test('the common text is true of every member', () => {
  const message = fc.array(fc.constantFrom('a', 'b', '1', ' ', "'", '/', ':', '😀')).map((parts) => parts.join(''));
  const property = fc.property(fc.array(message, { minLength: 1, maxLength: 6 }), (messages) => {
    const pattern = new RegExp(`^${messages.reduce(commonText).replaceAll('…', '.*')}$`);
    return messages.every((each) => pattern.test(each));
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test("a command's cause is its last line with a word in it", async () => {
  const { stderr } = await project().run(['-c', `printf 'no table %s\\n   ^\\n' {} >&2; exit 1`], { input: 'a\n' });
  expect(linesOf(stderr).slice(2).join('\n')).toMatch(/job 1: a.*no table a$/s);
});
