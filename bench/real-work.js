// Workloads that run a real tool over the files of the rxjs package. The clock runs from the pool's start to its last
// result, so loading the tool and compiling it count.
import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

function filesOf(folder, extension) {
  const root = fileURLToPath(new URL(`node_modules/rxjs/${folder}`, import.meta.url));
  const names = readdirSync(root, { recursive: true }).filter((name) => name.endsWith(extension));
  return names.sort().map((name) => join(root, name));
}

const overFiles = (tool, folder, extension, settings) => async (open, extra) => {
  const jobs = filesOf(folder, extension).map((file) => ({ tool, file }));
  const start = performance.now();
  const { exec } = await open({ workers: 2, module: 'tools.js', ...settings, ...extra });
  const results = await Promise.all(jobs.map((data) => exec(data)));
  const seconds = (performance.now() - start) / 1000;

  assert.ok(results.every(({ code }) => typeof code === 'string'));
  const { work } = await import('./workers/tools.js');
  assert.equal(results[100].code, (await work(jobs[100])).code);
  const workerMemory = Math.max(...results.map((result) => result.workerMemory));
  return { rate: jobs.length / seconds, seconds, workerMemory };
};

export const REAL_WORK = {
  terser: overFiles('terser', 'dist/cjs', '.js'),
  prettier: overFiles('prettier', 'src', '.ts'),
  typescript: overFiles('typescript', 'src', '.ts'),
  recycledCompiler: overFiles('typescript', 'src', '.ts', { module: 'compiler.js', jobsPerWorker: 10 }),
};
