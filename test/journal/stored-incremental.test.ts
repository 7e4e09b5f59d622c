import { chmodSync, cpSync, mkdirSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { readJournal } from '../../dist/index.js';
import { cli, collect, fixture, folder, node, readLines } from '../support/helpers.ts';
import { FILES } from './stored-incremental.js';

test.each([false, true])('a stored journal with files resumes, compacted again: %s', async (compacts) => {
  const path = folder(FILES);
  mkdirSync(path('out/folder'), { recursive: true });
  writeFileSync(path('out/copy'), 'copy');
  writeFileSync(path('out/folder/part'), 'folder');
  cpSync(fixture('stored/incremental/compacted.journal'), path('j'));
  chmodSync(path('j'), 0o600);
  if (compacts) expect((await cli(['compact', path('j')]).ended).code).toBe(0);
  const last = await collect(readJournal(path('j'), { lastRun: true }));
  expect(last.map(({ id, status }) => `${id} ${status}`)).toEqual(['1 failed', '2 done', '3 failed', '5 done']);
  const ended = await node(['boss.js', 'a', 'b', 'dropped'], { cwd: path() }).ended;
  expect(ended).toMatchObject({ code: 0, stderr: '', stdout: '4 a\n5 b\n7 dropped\n' });
  expect(readLines(path('ran'))).toEqual(['dropped']);
});
