// One run of the model for files. Usage: boss.js PLAN, where the plan is JSON.
// With `stop`, it sends itself a signal at the nth event that matches: progress, or just before or after a rename.
import fs from 'node:fs';
import { join } from 'node:path';

const { jobs, options, stop } = JSON.parse(process.argv[2]);

let events = 0;
function onEvent(event) {
  if (stop && new RegExp(stop.event).test(event) && ++events === stop.at) process.kill(process.pid, stop.signal);
}
const onProgress = () => onEvent('progress');
const { renameSync } = fs;
fs.renameSync = (from, to) => (onEvent(`before ${to}`), renameSync(from, to), onEvent(`after ${to}`));

const { Pool } = await import('../../../dist/index.js');
const worker = join(import.meta.dirname, 'worker.js');
const pool = new Pool({ worker, journal: 'journal', onProgress, onResult: () => undefined, ...options });
const ids = [];
for (const job of jobs) {
  const { place, revision, reads, writes, after } = job;
  ids.push(pool.addJob(job, { identity: place, revision, reads, writes, after: after.map((i) => ids[i]) }));
}
try {
  const records = await pool.run();
  const ends = records.map(({ status, value, error }) => (status === 'done' ? value : (error.code ?? error.message)));
  console.log(JSON.stringify({ ends, workersStarted: pool.stats().workersStarted }));
} catch (error) {
  if (error.name !== 'InterruptedError') throw error;
}
await pool.close();
