// Each pool behind one interface: open(settings) gives { exec, close }.
//   workers    how many
//   rich       whether the values need more than JSON
//   pipelined  whether jobs are all alike and short, so that a peer may push many to a worker at once
//   isolated   a new worker for every job
//   module     the file in workers/, for bosswork, jest-worker and piscina
import { fileURLToPath } from 'node:url';

const path = (name) => fileURLToPath(new URL(`workers/${name}`, import.meta.url));
const serialization = (rich) => (rich ? 'advanced' : 'json');

async function bosswork({ workers, isolated, jobsPerWorker = isolated ? 1 : 0, module = 'work.js', options }) {
  const { Pool } = await import('../dist/index.js');
  const pool = new Pool({ worker: path(module), workers, jobsPerWorker, ...options });
  return { pool, exec: (data) => pool.exec(data), close: () => pool.close() };
}

async function jestWorker({ workers, rich, module = 'work.js' }) {
  const { Worker } = await import('jest-worker');
  const pool = new Worker(path(module), {
    numWorkers: workers,
    exposedMethods: ['work'],
    forkOptions: { serialization: serialization(rich) },
  });
  return { exec: (data) => pool.work(data), close: () => pool.end() };
}

async function tinypool({ workers, rich, pipelined, isolated }) {
  const { Tinypool } = await import('tinypool');
  const pool = new Tinypool({
    filename: path('work.js'),
    runtime: 'child_process',
    serialization: serialization(rich),
    minThreads: workers,
    maxThreads: workers,
    isolateWorkers: isolated,
    concurrentTasksPerWorker: pipelined ? 64 : 1,
  });
  return { exec: (data) => pool.run(data), close: () => pool.destroy() };
}

async function workerpool({ workers, rich }) {
  const { default: library } = await import('workerpool');
  const pool = library.pool(path('workerpool.js'), {
    workerType: 'process',
    minWorkers: workers,
    maxWorkers: workers,
    forkOpts: { serialization: serialization(rich) },
  });
  return { exec: (data) => pool.exec('work', [data]), close: () => pool.terminate() };
}

async function piscina({ workers, pipelined, module = 'work.js' }) {
  const { Piscina } = await import('piscina');
  const pool = new Piscina({
    filename: path(module),
    minThreads: workers,
    maxThreads: workers,
    concurrentTasksPerWorker: pipelined ? 64 : 1,
  });
  return { exec: (data) => pool.run(data), close: () => pool.destroy() };
}

const poolifier =
  (kind) =>
  async ({ workers, rich, waits }) => {
    if (waits) process.env.BENCH_ASYNC = '1';
    const library = await import('poolifier');
    // With its queue off it starts every job at once, which for jobs that wait would be more than `workers` at a time.
    const options = { enableTasksQueue: Boolean(waits), settings: { serialization: serialization(rich) } };
    const pool = new library[kind](workers, path('poolifier.cjs'), options);
    if (!pool.info.ready) await new Promise((resolve) => pool.emitter.once('ready', resolve));
    return { exec: (data) => pool.execute(data), close: () => pool.destroy() };
  };

export const POOLS = {
  bosswork,
  'jest-worker': jestWorker,
  tinypool,
  workerpool,
  'poolifier (cluster)': poolifier('FixedClusterPool'),
  piscina,
  'poolifier (threads)': poolifier('FixedThreadPool'),
};

export const PROCESS_PEERS = ['jest-worker', 'tinypool', 'workerpool', 'poolifier (cluster)'];
export const THREAD_PEERS = ['piscina', 'poolifier (threads)'];
