// Counts the words of a gzipped text file of any size, 1,000 lines to a job. map() reads only as fast as the workers
// go, so memory stays flat.
//   node examples/gzip-in-chunks.js [FILE.gz]
import { createReadStream, mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { pipeline } from 'node:stream';
import { createGunzip, gzipSync } from 'node:zlib';
import { isWorker, Pool } from 'bosswork';

export default (lines) => lines.reduce((words, line) => words + (line.match(/\S+/g)?.length ?? 0), 0);

async function* chunksOf(file, size) {
  // An error destroys the last stream, and so reaches the loop below.
  const input = pipeline(createReadStream(file), createGunzip(), () => {});
  let chunk = [];
  for await (const line of createInterface({ input })) {
    if (chunk.push(line) < size) continue;
    yield chunk;
    chunk = [];
  }
  if (chunk.length > 0) yield chunk;
}

function writeSample() {
  const file = join(mkdtempSync(join(tmpdir(), 'words-')), 'sample.gz');
  writeFileSync(file, gzipSync('three short words\n'.repeat(100_500)));
  return file;
}

if (!isWorker) {
  const pool = new Pool({ worker: import.meta.url });
  let lines = 0;
  let words = 0;
  for await (const { data, value, error } of pool.map(chunksOf(process.argv[2] ?? writeSample(), 1000))) {
    if (error) throw error;
    lines += data.length;
    words += value;
  }
  console.log(`${lines} lines, ${words} words`);
}
