// A daemon that polls a queue. The queue is the folder inbox/, and each file in it is compressed into outbox/:
//   npx bosswork serve examples/inbox-daemon.js -j 2
// Write a file elsewhere and move it in, so that no worker sees it half written.
import { createReadStream, createWriteStream } from 'node:fs';
import { mkdir, readdir, rename, rm } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';

export async function setup() {
  for (const folder of ['inbox', 'taken', 'outbox']) await mkdir(folder, { recursive: true });
}

/** A rename succeeds for only one worker, so it is the claim. */
async function claimNext() {
  for (const name of await readdir('inbox')) {
    try {
      await rename(`inbox/${name}`, `taken/${name}`);
      return name;
    } catch (error) {
      if (error.code !== 'ENOENT') throw error;
    }
  }
}

export default async function (worker) {
  while (!worker.signal.aborted) {
    const name = await claimNext();
    if (name === undefined) {
      await worker.sleep(500); // wakes at once on a stop
      continue;
    }
    await pipeline(createReadStream(`taken/${name}`), createGzip(), createWriteStream(`outbox/${name}.gz`));
    await rm(`taken/${name}`);
    console.log(`Worker ${worker.slot} compressed ${JSON.stringify(name)}`);
  }
}
