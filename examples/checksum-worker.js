// A worker module: checksums and compresses one file. Used by checksum-folder.js, or on its own:
//   find node_modules -type f | npx bosswork run --worker examples/checksum-worker.js
import { createHash } from 'node:crypto';
import { createReadStream, readFileSync, statSync } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { createGzip, gzipSync } from 'node:zlib';

const STREAM_FROM = 8 * 1024 * 1024;

export default async function checksum(file, job) {
  const hash = createHash('sha256');
  const { size } = statSync(file);
  if (size < STREAM_FROM) {
    const content = readFileSync(file);
    return { sha256: hash.update(content).digest('hex'), bytes: size, gzipBytes: gzipSync(content).length };
  }

  let read = 0;
  let gzipBytes = 0;
  await pipeline(
    createReadStream(file, { highWaterMark: 1024 * 1024 }),
    async function* (chunks) {
      for await (const chunk of chunks) {
        hash.update(chunk);
        job.progress((read += chunk.length) / size);
        yield chunk;
      }
    },
    createGzip(),
    async (chunks) => {
      for await (const chunk of chunks) gzipBytes += chunk.length;
    },
    { signal: job.signal },
  );
  return { sha256: hash.digest('hex'), bytes: read, gzipBytes };
}
