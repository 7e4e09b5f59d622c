// Checksums and compresses every file under a folder, and prints a summary.
//   npm start [-- FOLDER [SUMS-FILE]]
// FOLDER defaults to node_modules. SUMS-FILE gets one JSON line per file.
import { readdirSync, statSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { InterruptedError, Pool } from 'bosswork';

// npm runs scripts from the project's root, and says in INIT_CWD where it was called.
const [folder = 'node_modules', sumsFile] = process.argv
  .slice(2)
  .map((arg) => resolve(process.env.INIT_CWD ?? '', arg));
if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) {
  console.error(`${folder} is not a folder.`);
  process.exit(2);
}

function* filesUnder(directory) {
  for (const entry of readdirSync(directory, { withFileTypes: true })) {
    if (entry.isDirectory()) yield* filesUnder(join(directory, entry.name));
    else if (entry.isFile()) yield join(directory, entry.name);
  }
}

const files = [...filesUnder(folder)];
let ended = 0;
let shownAt = 0;

function showProgress(note = '') {
  const { isTTY } = process.stderr;
  if (ended < files.length && Date.now() - shownAt < (isTTY ? 100 : 1000)) return;
  shownAt = Date.now();
  const line = `${ended} of ${files.length} files${note}`;
  process.stderr.write(isTTY ? `\r${line}\x1b[K` : `${line}\n`);
}

const pool = new Pool({
  worker: new URL('./checksum-worker.js', import.meta.url),
  onProgress: (share) => showProgress(`, and ${Math.round(share * 100)}% of a large one`),
  onResult() {
    ended++;
    showProgress();
  },
});
for (const file of files) pool.addJob(file);

const startedAt = Date.now();
const results = await pool.run().catch((error) => {
  if (!(error instanceof InterruptedError)) throw error;
  process.exitCode = error.signal === 'SIGINT' ? 130 : 143;
  return error.results;
});
await pool.close();
if (process.stderr.isTTY) process.stderr.write('\r\x1b[K');

const done = results.filter(({ status }) => status === 'done');
const mebibytes = (field) => (done.reduce((sum, { value }) => sum + value[field], 0) / 2 ** 20).toFixed(1);
console.log(`Files       ${done.length} of ${files.length}`);
console.log(`Distinct    ${new Set(done.map(({ value }) => value.sha256)).size}`);
console.log(`Size        ${mebibytes('bytes')} MiB, ${mebibytes('gzipBytes')} MiB compressed`);
console.log(`Time        ${((Date.now() - startedAt) / 1000).toFixed(1)} s on ${pool.stats().workersStarted} workers`);

for (const { data, error } of results.filter(({ status }) => status === 'failed')) {
  console.error(`Failed: ${JSON.stringify(data)}: ${error.code ?? error.name}`);
  process.exitCode ??= 1;
}
if (sumsFile)
  writeFileSync(sumsFile, done.map(({ data, value }) => `${JSON.stringify({ file: data, ...value })}\n`).join(''));
