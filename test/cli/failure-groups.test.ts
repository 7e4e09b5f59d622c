import fc from 'fast-check';
import { expect, test } from 'vitest';
import { commonText } from '../../src/cli/run/common-text.ts';
import { linesOf } from '../support/helpers.ts';
import { project } from '../support/run.ts';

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

test('a member beyond the examples counts too, and equal errors stay whole', async () => {
  expect((await summaryOf("'HTTP ' + data", [500, 500, 500, 500, 404]))[0]).toBe('5 × HTTP …');
  expect((await summaryOf("'HTTP ' + data", [500, 500]))[0]).toBe('2 × HTTP 500');
});

test('an example shows its own error if its data does not', async () => {
  expect(await summaryOf('`port 80 is busy after ${data.length} s.`', ['a', 'bb'])).toEqual([
    '2 × port 80 is busy after … s.',
    'job 1: a → port 80 is busy after 1 s.',
    'job 2: bb → port 80 is busy after 2 s.',
  ]);
});

test('the common text is true of every member', () => {
  const message = fc.array(fc.constantFrom('a', 'b', '1', ' ', "'", '/', ':', '😀')).map((parts) => parts.join(''));
  const property = fc.property(fc.array(message, { minLength: 1, maxLength: 6 }), (messages) => {
    const pattern = new RegExp(`^${messages.reduce(commonText).replaceAll('…', '.*')}$`);
    return messages.every((each) => pattern.test(each));
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});
