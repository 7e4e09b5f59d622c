import { readdirSync, renameSync } from 'node:fs';
import { expect, test } from 'vitest';
import { byLines } from '../../src/util/lines.ts';
import { LogFile } from '../../src/log/log-file.ts';
import { folder, range, readLines } from '../support/helpers.ts';

test.each([0, 2])('rotation keeps %i old files, and no line is split or lost in between', (count) => {
  const path = folder({ 'logs/.keep': '' });
  const file = new LogFile(path('logs/app.log'), { size: 9, count });
  for (const n of range(20, 10)) file.write(`${n}\n`);
  file.close();
  const names = readdirSync(path('logs')).filter((name) => name !== '.keep');
  expect(names).toEqual(['app.log', 'app.log.1', 'app.log.2'].slice(0, count + 1));
  const lines = names.reverse().flatMap((name) => readLines(path(`logs/${name}`)));
  expect(lines.map(Number)).toEqual(range(20, 10).slice(-2 - 3 * count));
});

test('after a rename and a reopen, lines go to the new file', () => {
  const path = folder();
  const file = new LogFile(path('log'));
  file.write('old\n');
  renameSync(path('log'), path('moved'));
  file.reopen();
  file.write('new\n');
  file.close();
  expect([readLines(path('moved')), readLines(path('log'))]).toEqual([['old'], ['new']]);
});

test('output is cut at line ends, and an endless line between characters', () => {
  const pieces = [];
  const sink = byLines((lines) => pieces.push(lines.toString()));
  const bytes = Buffer.from(`a\nb${'€'.repeat(50_000)}`);
  for (let at = 0; at < bytes.length; at += 1000) sink.write(bytes.subarray(at, at + 1000));
  sink.end();
  expect([pieces[0], pieces.length, pieces.join('') === bytes.toString()]).toEqual(['a\n', 4, true]);
});
