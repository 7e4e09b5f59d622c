import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { collect, folder, openPool, range, readLines, runAll, statuses } from '../support/helpers.ts';

const [KIB, MIB] = [1024, 1024 * 1024];
const ECHO = { handler: 'echo' };

test.each([1, 12])('buffers of all sizes come back whole, with concurrency %i', async (concurrency) => {
  const pool = openPool({ concurrency });
  const sizes = [16 * KIB, 16 * KIB + 1, 100_001, 3 * MIB, 1, 5 * MIB, 0, MIB];
  const sent = [...sizes, ...sizes].map((size) => randomBytes(size));
  const back = await Promise.all(sent.map((bytes) => pool.exec(bytes, ECHO)));
  expect(back.map((bytes, i) => bytes.equals(sent[i]))).toEqual(sent.map(() => true));
});

test('a job with a large buffer that kills its worker has run once, and the jobs behind it run too', async () => {
  const log = folder()('log');
  const jobs = range(12).map((n) => ({ log, padding: Buffer.alloc(100 * KIB), die: n % 4 === 3 && 'kill' }));
  const results = await runAll(openPool({ workers: 1 }), jobs, { onResult: () => undefined });
  expect(statuses(results)).toEqual(jobs.map(({ die }) => (die ? 'failed' : 'done')));
  expect(readLines(log).map(Number)).toEqual(range(12, 1));
});

test('buffers keep their order among other messages, and their content when the sender reuses them', async () => {
  const worker = folder({
    'worker.js': `export default async function* (data, job) {
        const bytes = Buffer.alloc(job.workerData.length);
        for (let n = 0; n < 40; n++) {
          job.progress(bytes.fill(n));
          yield n % 2 ? n : await job.call('next', bytes);
        }
      }`,
  })('worker.js');
  const next = (bytes) => bytes.fill(bytes[0] + 1);
  const pool = openPool({ worker, workerData: Buffer.alloc(MIB), callbacks: { next } });
  const reports = [];
  const yielded = await collect(pool.stream(0, { onProgress: (bytes) => reports.push(bytes) }));
  const isFilled = (bytes, n) => bytes.equals(Buffer.alloc(MIB, n));
  expect(reports.map(isFilled)).toEqual(range(40).map(() => true));
  expect(yielded.map((value, n) => (n % 2 ? value === n : isFilled(value, n + 1)))).toEqual(range(40).map(() => true));
});
