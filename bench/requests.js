// Contenders whose jobs wait: HTTP requests to a server on loopback. Memory is read from Linux's /proc.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { here } from './programs.js';

const [COUNT, IN_FLIGHT, WORKERS] = [20_000, 500, 2];
const worker = here('workers/request.js');

/** Each gives a function that runs a list of jobs, and resolves with their values. */
const CLIENTS = {
  async bosswork() {
    const { Pool } = await import('../dist/index.js');
    const pool = new Pool({ worker, workers: WORKERS, concurrency: IN_FLIGHT / WORKERS });
    await pool.ready();
    return (jobs) => Promise.all(jobs.map((data) => pool.exec(data)));
  },
  async piscina() {
    const { Piscina } = await import('piscina');
    const threads = { minThreads: WORKERS, maxThreads: WORKERS };
    const pool = new Piscina({ filename: worker, ...threads, concurrentTasksPerWorker: IN_FLIGHT / WORKERS });
    return (jobs) => Promise.all(jobs.map((data) => pool.run(data)));
  },
  async 'p-map'() {
    const [{ default: pMap }, { default: request }] = await Promise.all([import('p-map'), import(worker)]);
    return (jobs) => pMap(jobs, request, { concurrency: IN_FLIGHT });
  },
};

export function processTree(pid) {
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? [];
  return [pid, ...children.map(Number).flatMap(processTree)];
}

export function totalMiB(pids) {
  const rollups = pids.map((pid) => readFileSync(`/proc/${pid}/smaps_rollup`, 'utf8'));
  const sum = (field) => rollups.reduce((total, text) => total + Number(field.exec(text)[1]) / 1024, 0);
  return { rss: sum(/^Rss: +(\d+)/m), pss: sum(/^Pss: +(\d+)/m) };
}

/** Reading the memory of a process stalls it, so a round measures either the rate or the memory. */
async function requests(pool, { memory = false } = {}) {
  const server = spawn(process.execPath, [here('workers/slow-api.js')], { stdio: ['pipe', 'pipe', 2] });
  try {
    const port = Number(await once(server.stdout, 'data'));
    const jobs = Array.from({ length: COUNT }, (_, n) => ({ port, n }));
    const runAll = await CLIENTS[pool]();
    await runAll(jobs.slice(0, WORKERS));

    const pids = processTree(process.pid).filter((pid) => pid !== server.pid);
    const samples = [];
    const sampler = memory ? setInterval(() => samples.push(totalMiB(pids)), 500) : undefined;
    const start = performance.now();
    const values = await runAll(jobs);
    const seconds = (performance.now() - start) / 1000;
    clearInterval(sampler);
    samples.push(totalMiB(pids));

    jobs.forEach(({ n }) => assert.equal(values[n], n + 1));
    const peak = (field) => Math.max(...samples.map((sample) => sample[field]));
    return { rate: COUNT / seconds, seconds, rss: peak('rss'), pss: peak('pss') };
  } finally {
    server.stdin.end();
    await once(server, 'exit');
  }
}

export const REQUESTS = { requests };
