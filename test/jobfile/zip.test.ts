import { truncateSync } from 'node:fs';
import { readJobs } from 'bosswork';
import { expect, test } from 'vitest';
import { caught, range } from '../support/helpers.ts';
import { project } from '../support/run.ts';
import { zip } from './archives.ts';
import { jobsOf, saved } from './support.ts';

const CSV = 'id;name\n007;bolt\n';
const JOBS = [{ id: '007', name: 'bolt' }];
const ONE = { 'a.csv': CSV };

test.for([
  ['a table', 't.zip', zip(ONE)],
  ['an uncompressed table', 'T.ZIP', zip(ONE, { method: 0 })],
  ['a table among notes', 't.zip', zip({ 'd/': '', 'd/é.csv': CSV, '__MACOSX/._é.csv': 'x', 'README.txt': 'x' })],
  ['a table without a name', 't.csv.zip', zip({ '-': CSV })],
  ['JSON', 't.zip', zip({ 'a.json': JSON.stringify(JOBS) })],
])('a zip with %s is read', async ([, name, content]) => {
  expect(await jobsOf(name, content)).toEqual(JOBS);
});

test.for([
  ['has 2 files (a.csv, b.csv)', zip({ ...ONE, 'b.csv': CSV })],
  ['has a.csv twice', zip(range(2).map(() => ['a.csv', CSV]))],
  ['has no name', zip({ ...ONE, '': CSV })],
  ['has no job file', zip({})],
  ['it is empty', ''],
  ['not a valid zip archive', zip(ONE).subarray(0, 60)],
  ['has a password', zip(ONE, { flags: 1 })],
  ['not compressed with deflate', zip(ONE, { method: 12 })],
  ['wrong checksum', zip({ 'a.txt': 'job\n'.repeat(100_000) }, { checksum: 1 })],
  ['is damaged', zip(ONE, { size: 5 })],
  ['limit of 200 times its packed size', zip({ 'a.txt': 'a\n'.repeat(9 * 2 ** 20) })],
  [
    'limit of 10,000 files',
    zip(
      range(10_001).map((i) => [`${i}/`, '']),
      { method: 0 },
    ),
  ],
])('a zip is refused before its first job with "%s"', async ([message, content]) => {
  const error = await caught(readJobs(saved('t.zip', content)).next());
  expect(error).toMatchObject({ code: 'ERR_USAGE', message: expect.stringContaining(message) });
});

test('an archive that must be held in memory is refused above 256 MiB', async () => {
  const path = saved('t.xlsx.gz', '');
  truncateSync(path, 2 ** 28 + 1);
  expect((await caught(readJobs(path).next())).message).toContain('limit of 256 MiB');
});

test('a zipped table gives its columns to a command', async () => {
  const { run } = project({ 't.zip': zip({ 'a.csv': `x;y\n${CSV}` }) });
  const ended = await run(['t.zip', '--skip', '1', '-q', '-c', 'echo {name} {1}']);
  expect(ended).toMatchObject({ code: 0, stdout: 'bolt 007\n', stderr: '' });
});
