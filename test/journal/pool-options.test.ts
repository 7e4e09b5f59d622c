import { expect, test } from 'vitest';
import { caught, collect, folder, openPool } from '../support/helpers.ts';

const FILES = {
  'first.js': 'export default (n) => { if (n === 2) throw new Error("no luck"); return "first"; };',
  'second.js': 'export default () => "second";',
};

const summary = (records) => records.map(({ value, error, resumed = false }) => [value ?? error.message, resumed]);

test('a pool takes skipFailed and acceptChange', async () => {
  const path = folder(FILES);
  const run = (worker, options) =>
    collect(openPool({ worker: path(worker), journal: path('j'), ...options }).map([1, 2]));
  await run('first.js');
  expect(summary(await run('first.js', { skipFailed: true }))).toEqual([
    ['first', true],
    ['no luck', true],
  ]);
  expect((await caught(run('second.js'))).message).toContain('Give `acceptChange: true` to keep');
  expect(summary(await run('second.js', { acceptChange: true }))).toEqual([
    ['first', true],
    ['second', false],
  ]);
});

test.each(['skipFailed', 'acceptChange'])('%s needs a journal', (name) => {
  expect(() => openPool({ [name]: true })).toThrow(`The \`${name}\` option needs the \`journal\` option.`);
});
