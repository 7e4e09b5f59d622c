import { readdirSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import Module from 'node:module';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { folder, openPool, script, until } from '../support/helpers.ts';
import { slow } from '../support/suites.ts';

/** Node 20 has no compile cache, so there a pool must make no folder. */
const FOLDERS = 'flushCompileCache' in Module ? 1 : 0;
const EVALUATE = { handler: 'evaluate' };
const CACHE_DIR = `return process.getBuiltinModule('module').getCompileCacheDir?.()`;

const cachesIn = (path) =>
  readdirSync(path)
    .filter((name) => name.startsWith('bosswork-cache-'))
    .map((name) => join(path, name));

function useTemporaryFolder() {
  const path = folder()();
  vi.stubEnv('TMPDIR', path);
  onTestFinished(() => void vi.unstubAllEnvs());
  return path;
}

test('workers that are replaced share a private compile cache, which ends with the pool', async () => {
  const temporary = useTemporaryFolder();
  const pool = openPool({ workers: 1, jobsPerWorker: 2 });
  expect(await pool.exec('return process.env.NODE_COMPILE_CACHE', EVALUATE)).toBeUndefined();
  const caches = cachesIn(temporary);
  expect(caches.length).toBe(FOLDERS);
  for (const cache of caches) {
    expect(statSync(cache).mode & 0o777).toBe(0o700);
    // It is written while the first worker still lives: a folder for this Node, and the module's entry.
    expect(readdirSync(cache, { recursive: true }).length).toBe(2);
    for (let n = 0; n < 3; n++) expect(await pool.exec(CACHE_DIR, EVALUATE)).toContain(cache);
  }
  await pool.close();
  expect(cachesIn(temporary)).toEqual([]);
});

test('a pool that keeps its workers makes no cache', async () => {
  const temporary = useTemporaryFolder();
  await openPool().ready();
  expect(cachesIn(temporary)).toEqual([]);
});

slow('a new worker runs a changed module, even if its size and time are the same', async () => {
  const worker = folder()('worker.js');
  const pool = openPool({ worker, workers: 1, jobsPerWorker: 100 });
  for (const value of [1, 2, 3]) {
    writeFileSync(worker, `export default () => ${value};`);
    utimesSync(worker, 1, 1);
    await pool.restart();
    expect(await pool.exec()).toBe(value);
  }
});

test("the user's NODE_COMPILE_CACHE wins", async () => {
  const own = folder()('cache');
  const pool = openPool({ jobsPerWorker: 5, env: { NODE_COMPILE_CACHE: own } });
  expect(await pool.exec(CACHE_DIR, EVALUATE)).toEqual(FOLDERS ? expect.stringContaining(own) : undefined);
});

test('a pool works with no temporary folder', async () => {
  vi.stubEnv('TMPDIR', join(useTemporaryFolder(), 'missing'));
  expect(await openPool({ jobsPerWorker: 1 }).exec({ value: 1 })).toBe(1);
});

slow.each(['', 'process.exit()', `process.kill(process.pid, 'SIGKILL')`])(
  'no cache is left when a script ends with %j',
  async (ending) => {
    const temporary = folder()();
    const source = `const pool = new Pool({ worker: acts, workers: 1, jobsPerWorker: 5 });
      await pool.exec({});
      console.log((await import('node:fs')).readdirSync(process.env.TMPDIR).join());
      ${ending}`;
    const { stdout } = await script(source, { env: { TMPDIR: temporary } }).ended;
    expect(stdout.split('bosswork-cache-').length - 1).toBe(FOLDERS);
    await until(() => cachesIn(temporary).length === 0);
  },
);
