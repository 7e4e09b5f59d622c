import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { cli, folder, recordsOf, test, WORKER } from './helpers.js';

const run = (args, options) => cli(['run', '-w', WORKER, '-j', '1', ...args], options);
const valuesOf = (text) => recordsOf(text).map(({ value }) => value);

test('job files and stdin are read, and --output replaces a longer file', async () => {
  const path = folder({
    'a.csv': Buffer.from('\ufeffname;size\r\né;1\r\n', 'utf16le'),
    'b.jsonl.gz': gzipSync('{"n":2}\r\n'),
    'c.yaml': '- n: 3\r\n',
    'out.jsonl': 'old\n'.repeat(1000),
  });
  const args = [path('a.csv'), '.\\b.jsonl.gz', 'c.yaml', '-', '--output', 'out.jsonl'];
  const { code, stderr } = await run(args, { cwd: path(), input: 'four\r\n' }).ended;
  assert.equal(code, 0, stderr);
  assert.deepEqual(valuesOf(readFileSync(path('out.jsonl'), 'utf8')), [
    { name: 'é', size: '1' },
    { n: 2 },
    { n: 3 },
    'four',
  ]);
});

test('what a job prints goes to stderr', async () => {
  const { code, stdout, stderr } = await run(['--handler', 'print', '-q', ':::', 'hello']).ended;
  assert.deepEqual([code, recordsOf(stdout).length, stderr], [0, 1, 'hello\n']);
});

test('--timeout fails a blocked job', async () => {
  const { code, stdout } = await run(['--handler', 'hang', '--timeout', '100ms', '--kill-timeout', '0'], {
    input: 'a\n',
  }).ended;
  assert.deepEqual([code, recordsOf(stdout)[0].error.name], [1, 'TimeoutError']);
});

test('a job file is not overwritten under a name in another case', async () => {
  const path = folder({ 'jobs.txt': 'a\n' });
  const { code, stderr } = await run(['jobs.txt', '--output', 'JOBS.TXT'], { cwd: path() }).ended;
  assert.deepEqual([code, readFileSync(path('jobs.txt'), 'utf8')], [2, 'a\n']);
  assert.match(stderr, /is a job file/);
});

test('a new file is not written twice under names in different cases', async () => {
  const { code, stderr } = await run(['--journal', 'x', '--output', 'X', ':::', 'a'], { cwd: folder()() }).ended;
  assert.equal(code, 2);
  assert.match(stderr, /is the journal/);
});

test("a run's output is refused to a second run, until the first is killed", async () => {
  const options = { cwd: folder()() };
  const first = run(['--handler', 'hang', '-v', '--output', 'out', ':::', 'a'], options);
  await once(first.child.stderr, 'data');
  const second = () => run(['--output', 'out', ':::', 'b'], options).ended;
  const refused = await second();
  first.child.kill();
  await first.ended;
  assert.match(refused.stderr, /Another run is writing to out/);
  assert.deepEqual([refused.code, (await second()).code], [2, 0]);
});

test('a run ends quietly when its reader has gone', async () => {
  const path = folder({ 'jobs.txt': 'line\n'.repeat(100_000) });
  const { child, ended } = run(['jobs.txt', '-q'], { cwd: path() });
  await once(child.stdout, 'data');
  child.stdout.destroy();
  const { code, stderr } = await ended;
  assert.deepEqual([code, stderr], [141, '']);
});
