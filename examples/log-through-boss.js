// One file as both boss and worker: 300 jobs on 10 workers, each worker replaced after 10 jobs.
// Jobs log through the boss, so lines never mix.
import { isWorker, Pool } from 'bosswork';

export default async function square(n, job) {
  await job.call('log', `worker ${process.pid} squares ${n}`);
  return n * n;
}

if (!isWorker) {
  const pool = new Pool({
    worker: import.meta.url,
    workers: 10,
    jobsPerWorker: 10,
    callbacks: { log: (line) => console.log(line) },
  });
  for (let n = 1; n <= 300; n++) pool.addJob(n);
  const results = await pool.run();
  const sum = results.reduce((total, { value }) => total + value, 0);
  console.log(`The sum is ${sum}, from ${new Set(results.map(({ pid }) => pid)).size} workers.`);
}
