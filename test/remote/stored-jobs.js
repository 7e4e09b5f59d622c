// Has a release submit jobs with its own build, and saves them from an empty Redis in test/fixtures/stored/COMMIT/:
//   node test/remote/stored-jobs.js BUILT_CHECKOUT COMMIT REDIS_URL
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { Queue } from 'bullmq';
import { Redis } from 'ioredis';

const [checkout, commit, url] = process.argv.slice(2);

const POOL = `import { RemotePool } from 'bosswork/bullmq';
  const pool = new RemotePool({ url: '${url}', retryDelay: 1, onProgress() {} });
  pool.addJob({ value: 'plain' });
  pool.addJob({ at: new Date(0), big: 2n ** 70n, map: new Map([[1, Buffer.from('hi')]]) }, { handler: 'echo' });
  pool.addJob({ value: 'retried', fail: 'no luck', tries: 2 }, { retries: 2 });
  pool.addJob({ sleep: 60_000, obeys: true }, { timeout: 50 });
  pool.addJob({ value: 'urgent', report: true }, { priority: 5 });
  await pool.run();`;
const run = (...flags) => ['dist/cli.js', 'run', '--queue', url, ...flags];

const SUBMITTERS = {
  pool: { args: ['--input-type=module', '-e', POOL], total: 5 },
  rows: { args: run('--format', 'csv'), input: 'name,2024\na b,1\nc,2\n', total: 2 },
  chunks: { args: run('--format', 'lines', '--chunk', '2'), input: 'a\nb\nc\n', total: 2 },
};

const redis = new Redis(url);
const queue = new Queue('bosswork', { connection: redis });
const stored = {};
for (const [name, { args, input, total }] of Object.entries(SUBMITTERS)) {
  const submitter = spawn(process.execPath, args, { cwd: checkout, stdio: ['pipe', 'ignore', 2] });
  submitter.stdin.end(input);
  while (submitter.exitCode === null && (await queue.count()) < total) await sleep(50);
  if (!submitter.kill('SIGKILL')) throw new Error(`The submitter of ${name} has failed.`);
  await once(submitter, 'exit');
  const jobs = (await queue.getJobs()).sort((a, b) => a.data.id - b.data.id);
  stored[name] = jobs.map(({ name, data, opts }) => ({ name, data, opts }));
  await queue.drain();
}
await queue.close();
redis.disconnect();
const file = new URL(`../fixtures/stored/${commit}/queued-jobs.json`, import.meta.url);
writeFileSync(file, `${JSON.stringify(stored, null, 2)}\n`, { flag: 'wx' });
