import assert from 'node:assert/strict';
import { appendFileSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { hostname } from 'node:os';
import { cli, folder, isAlive, pidsIn, readLines, recordsOf, test, until, WORKER } from './helpers.js';

const run = (path) =>
  cli(['run', 'jobs.txt', '-w', WORKER, '--handler', 'gated', '-j', '1', '--journal', 'journal'], { cwd: path() });
const ask = (path, command, ...flags) => cli([command, 'journal', ...flags], { cwd: path() }).ended;

/** Replaces a file's access control list with one in Windows' text format. Wine's icacls does nothing. */
function setAcl(file, text) {
  const advapi32 = createRequire(import.meta.url)(`@koromix/koffi-win32-${process.arch}`).load('advapi32.dll');
  const parse = 'int ConvertStringSecurityDescriptorToSecurityDescriptorW(str16, uint32_t, _Out_ void **, void *)';
  const descriptor = [null];
  assert.ok(advapi32.func(parse)(text, 1, descriptor, null));
  assert.ok(advapi32.func('int SetFileSecurityW(str16, uint32_t, void *)')(file, 4, descriptor[0]));
}

test('a live run is locked and has a status, and after a kill and a torn write it resumes', async () => {
  const path = folder({ 'jobs.txt': '1\n2\n3\n4\n' });
  const first = run(path);
  const [program] = await pidsIn(path('pids'), 1);
  await until(() => readFileSync(path('journal'), 'utf8').includes('value 2'));

  const second = await run(path).ended;
  assert.equal(second.code, 2);
  assert.match(second.stderr, new RegExp(`in use by another run \\(pid ${first.child.pid}\\)`));
  const live = JSON.parse((await ask(path, 'status', '--json')).stdout);
  assert.deepEqual([live.state, live.done, live.workers.map(({ id }) => id)], ['running', 2, [3]]);

  first.child.kill('SIGKILL');
  assert.equal((await first.ended).stderr, '');
  await until(() => !isAlive(program));
  assert.notEqual(JSON.parse((await ask(path, 'status', '--json')).stdout).state, 'running');

  appendFileSync(path('journal'), '{"id":3,"status":"do');
  writeFileSync(path('release'), '');
  const { code, stdout, stderr } = await run(path).ended;
  assert.equal(code, 0, stderr);
  assert.deepEqual(
    recordsOf(stdout).map(({ value }) => value),
    ['value 1', 'value 2', 'value 3', 'value 4'],
  );
  assert.deepEqual(readLines(path('started')), ['1', '2', '3', '3', '4']);
  assert.equal(existsSync(path('journal.lock')), false);
});

test('a lock whose pid now belongs to another process does not count', async () => {
  const path = folder({ 'jobs.txt': '1\n' });
  mkdirSync(path('journal.lock'));
  writeFileSync(path(`journal.lock/${process.pid}@130000000000000000@x@${encodeURIComponent(hostname())}`), '');
  const { code, stderr } = await run(path).ended;
  assert.equal(code, 0, stderr);
});

test("a new journal keeps the jobs' data, which status, results and report show", async () => {
  const path = folder({ 'jobs.txt': '1\nbad\n' });
  assert.doesNotMatch((await run(path).ended).stderr, /Others can read/);
  assert.match((await ask(path, 'status')).stdout, /bad row/);
  writeFileSync(path('page.html'), 'an older page');
  assert.equal((await ask(path, 'report', '--output', 'page.html')).code, 0);
  assert.match(readFileSync(path('page.html'), 'utf8'), /^<!doctype html>[^]*bad row/i);
  const records = recordsOf((await ask(path, 'results')).stdout);
  assert.deepEqual(
    records.map(({ status, data }) => [status, data]),
    [
      ['done', '1'],
      ['failed', 'bad'],
    ],
  );
});

test('a journal that others can read keeps no data', async () => {
  const path = folder({ 'jobs.txt': 'secret\n', journal: '', 'worker.cjs': 'module.exports = () => 1;' });
  setAcl(path('journal'), 'D:P(A;;FA;;;WD)');
  const { code, stderr } = await cli(['run', 'jobs.txt', '-w', 'worker.cjs', '--journal', 'journal'], { cwd: path() })
    .ended;
  assert.equal(code, 0, stderr);
  assert.match(stderr, /Others can read the journal.*icacls/);
  assert.doesNotMatch(readFileSync(path('journal'), 'utf8'), /secret/);
});
