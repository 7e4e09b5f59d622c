import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { cp } from 'node:fs/promises';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { folder, node, pool, readLines, ROOT, test } from './helpers.js';

test('small, rich and large values come back as they were sent', async () => {
  const workers = pool({ workers: 2 });
  const values = [...Array(5000).keys(), new Map([[1n, new Date(0)]]), randomBytes(8 << 20), 'é'.repeat(1 << 20)];
  assert.deepEqual(await Promise.all(values.map((value) => workers.exec(value))), values);
});

test('a generator streams its values, with several jobs per worker', async () => {
  const workers = pool({ concurrency: 2 });
  const streams = [3, 2].map((limit) => Array.fromAsync(workers.stream(limit, { handler: 'count' })));
  assert.deepEqual(await Promise.all(streams), [
    [1, 2, 3],
    [1, 2],
  ]);
});

test('each job starts once, although slow jobs make leases expire and workers crash', async () => {
  const path = folder();
  const jobs = Array.from({ length: 2000 }, (_, id) => ({
    folder: path(),
    id,
    milliseconds: id % 50 === 49 ? 15 + (id % 17) : 0,
    crashes: id % 500 === 250,
  }));
  const workers = pool({ workers: 3 });
  const outcomes = await Promise.allSettled(jobs.map((job) => workers.exec(job, { handler: 'note' })));
  assert.deepEqual(
    outcomes.map(({ status }) => status === 'rejected'),
    jobs.map(({ crashes }) => crashes),
  );
  assert.deepEqual(
    readdirSync(path())
      .flatMap((name) => readLines(path(name)))
      .map(Number)
      .sort((a, b) => a - b),
    [...jobs.keys()],
  );
});

test('a crash fails its job with the exit code, and an abort() is named', async () => {
  const workers = pool();
  await assert.rejects(workers.exec(7, { handler: 'exit' }), { code: 'ERR_WORKER_EXIT', exitCode: 7, signal: null });
  await assert.rejects(workers.exec(0, { handler: 'abort' }), { signal: 'SIGABRT', message: /heap memory/ });
  assert.equal(await workers.exec('next'), 'next');
});

test('a job that can never settle fails, and a script ends without close()', async () => {
  const path = folder({
    'worker.mjs': 'export default () => new Promise(() => {});',
    'boss.mjs': `import { Pool } from ${JSON.stringify(pathToFileURL(join(ROOT, 'dist/index.js')))};
      await new Pool({ worker: 'worker.mjs' }).exec().catch(({ code }) => console.log(code));`,
  });
  assert.deepEqual(await node(['boss.mjs'], { cwd: path() }).ended, {
    code: 0,
    stdout: 'ERR_JOB_UNSETTLED\n',
    stderr: '',
  });
});

test('a worker is found by a path with either slash, and by a file: URL', async () => {
  const path = folder({ 'worker.cjs': 'module.exports = () => process.cwd();' });
  const file = path('worker.cjs');
  for (const worker of [file, file.replaceAll('\\', '/'), pathToFileURL(file).href])
    assert.equal(await pool({ worker, cwd: path() }).exec(), path());
});

test('the env option replaces and removes variables, in whatever case they are named', async () => {
  Object.assign(process.env, { BW_REPLACED: 'old', BW_REMOVED: 'old', bw_kept: 'old' });
  const workers = pool({ env: { bw_replaced: 'new', Bw_Removed: undefined } });
  const names = ['BW_REPLACED', 'BW_REMOVED', 'BW_KEPT'];
  assert.deepEqual(await workers.exec(names, { handler: 'variables' }), ['new', undefined, 'old']);
});

test('without the optional dependency, the error says what to install', async () => {
  const path = folder({
    'package.json': '{"type":"module"}',
    'worker.js': 'export default () => 1;',
    'boss.js': "import { Pool } from './dist/index.js'; await new Pool({ worker: 'worker.js' }).exec();",
  });
  await cp(join(ROOT, 'dist'), path('dist'), { recursive: true });
  const { code, stderr } = await node(['boss.js'], { cwd: path() }).ended;
  assert.equal(code, 1);
  assert.match(stderr, /needs its optional dependency @koromix\/koffi-win32-\w+\. Install/);
});
