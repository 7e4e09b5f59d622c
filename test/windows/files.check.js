import assert from 'node:assert/strict';
import { readdirSync, readFileSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { fixture, folder, isAlive, node, pool, readLines, ROOT, test, until } from './helpers.js';

const worker = fixture('files.js');
const read = (file) => readFileSync(file, 'utf8');
const temporaryIn = (path) => readdirSync(path).filter((name) => name.startsWith('.bosswork-'));

/** Returns the code or status of each job, and the sources of those that have run. */
async function run(path, add, options) {
  rmSync(path('runs'), { force: true });
  const opened = pool({ worker, cwd: path(), journal: path('journal'), onResult: () => undefined, ...options });
  add(opened);
  const records = await opened.run();
  await opened.close();
  return { ends: records.map(({ status, error }) => error?.code ?? status), ran: readLines(path('runs')).sort() };
}

test('only what has changed runs again, with files, folders, edits and dependencies', async () => {
  const path = folder({ a: 'A', b: 'B', c: 'C' });
  const build = async () => {
    const { ends, ran } = await run(path, (opened) => {
      const after = [opened.addJob({ from: 'a' }, { reads: 'a', writes: 'out\\a' })];
      opened.addJob({ from: 'b', file: 'x' }, { reads: 'b', writes: 'out/tree', after });
      opened.addJob({ from: 'c', add: '+' }, { reads: 'c', writes: 'C' });
    });
    assert.deepEqual(ends, ['done', 'done', 'done']);
    return ran;
  };
  assert.deepEqual(await build(), ['a', 'b', 'c']);
  utimesSync(path('a'), 1e9, 1e9);
  assert.deepEqual(await build(), []);
  writeFileSync(path('a'), 'Z');
  assert.deepEqual(await build(), ['a', 'b']);
  rmSync(path('out/tree/x'));
  assert.deepEqual(await build(), ['b']);
  assert.deepEqual([read(path('out/tree/x')), read(path('c'))], ['BZ', 'C+']);
  assert.deepEqual([...temporaryIn(path()), ...temporaryIn(path('out'))], []);
});

test('an output in another case or with other slashes is the same output', async () => {
  const path = folder({ a: 'A' });
  const { ends } = await run(path, (opened) => {
    for (const writes of ['out/a', 'OUT\\A', 'JOURNAL']) opened.addJob({ from: 'a' }, { writes });
  });
  assert.deepEqual(ends, ['done', 'ERR_OUTPUT_CONFLICT', 'ERR_OUTPUT_CONFLICT']);
});

test('a timeout leaves the old file and no temporary one', async () => {
  const path = folder({ a: 'A', out: 'old', wait: '' });
  const add = (opened) => opened.addJob({ from: 'a' }, { writes: 'out', timeout: 500 });
  assert.deepEqual((await run(path, add, { killTimeout: 100 })).ends, ['ERR_JOB_TIMEOUT']);
  assert.deepEqual([read(path('out')), temporaryIn(path())], ['old', []]);
});

test('a killed boss leaves the old file, and the next run removes the temporary one', async () => {
  const path = folder({
    a: 'A',
    wait: '',
    'boss.mjs': `
      import { Pool } from ${JSON.stringify(pathToFileURL(join(ROOT, 'dist/index.js')))};
      const pool = new Pool({ worker: ${JSON.stringify(worker)}, journal: 'journal' });
      pool.addJob({ from: 'a', add: '+' }, { reads: 'a', writes: 'a', onProgress: (_, { pid }) => console.log('%d', pid) });
      await pool.run();`,
  });
  const { child, output, ended } = node(['boss.mjs'], { cwd: path() });
  await until(() => output.stdout.endsWith('\n'));
  child.kill('SIGKILL');
  await ended;
  await until(() => !isAlive(Number(output.stdout)));
  assert.deepEqual([read(path('a')), temporaryIn(path()).length], ['A', 1]);
  rmSync(path('wait'));
  await run(path, (opened) => opened.addJob({ from: 'a', add: '+' }, { reads: 'a', writes: 'a' }));
  assert.deepEqual([read(path('a')), temporaryIn(path())], ['A+', []]);
});
