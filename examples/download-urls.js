// Downloads a list of URLs into a folder: 8 at a time, 20 a second at most, with a timeout and retries.
//   node examples/download-urls.js [FOLDER URL...]
// With no arguments, it downloads from a small server of its own into a temporary folder.
import { once } from 'node:events';
import { createWriteStream, mkdirSync, mkdtempSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { isWorker, Pool } from 'bosswork';

export default async function download(url, job) {
  const response = await fetch(url, { signal: job.signal });
  if (!response.ok) throw new Error(`HTTP ${response.status}`);
  const file = join(job.workerData.folder, `${job.id}.download`);
  await pipeline(response.body, createWriteStream(file));
  return file;
}

async function serveSamples() {
  let busy = true;
  const server = createServer((request, response) => {
    // The first request is rejected, to show a retry.
    response.writeHead(busy ? 503 : 200).end(`This is ${request.url}\n`);
    busy = false;
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return ['a', 'b', 'c', 'd'].map((name) => `http://127.0.0.1:${server.address().port}/${name}`);
}

if (!isWorker) {
  const [folder = mkdtempSync(join(tmpdir(), 'downloads-')), ...urls] = process.argv.slice(2);
  mkdirSync(folder, { recursive: true });
  const pool = new Pool({
    worker: import.meta.url,
    workers: 8,
    workerData: { folder },
    timeout: 30_000,
    retries: 2,
    rateLimit: { count: 20, interval: 1000 },
    onResult: ({ data, value, error, attempts }) => console.log(`${data} -> ${value ?? error} (attempt ${attempts})`),
  });
  for (const url of urls.length > 0 ? urls : await serveSamples()) pool.addJob(url);
  await pool.run();
}
