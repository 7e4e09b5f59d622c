// Runs every kind of job through every way of submitting, while workers are killed and frozen, the boss is blocked and
// the pool is resized, paused and restarted. Then it checks the pool's promises against the handlers' own evidence.
//   node test/chaos/chaos.js SEED JOBS [calm|interrupt|rate] [CONCURRENCY]
// The seed fixes the jobs and the order of the faults. Their timing is the machine's.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { getEventListeners } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { InterruptedError, Pool } from 'bosswork';

const [seed = 1, total = 20_000] = process.argv.slice(2, 4).map(Number);
const mode = process.argv[4] ?? 'calm';
const concurrency = Number(process.argv[5] ?? 1);

function randomFrom(state) {
  return () => {
    state = (state + 0x9e3779b9) | 0;
    const mixed = Math.imul(state ^ (state >>> 16), 0x21f0aaad);
    return (Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97) >>> 0) / 2 ** 32;
  };
}
const [jobRandom, faultRandom] = [randomFrom(seed), randomFrom(-seed)];
const pick = (items) => items[Math.floor(faultRandom() * items.length)];

/** How many jobs in 10,000 are of each kind. The rest are tiny. */
const MIX = {
  throw: 100,
  flaky: 50,
  progress: 50,
  call: 50,
  slow: 30,
  block: 15,
  crash: 2,
  exit: 2,
  retire: 3,
  hang: 2,
};
const KINDS = Object.entries(MIX).flatMap(([kind, share]) => Array(share).fill(kind));

const jobs = Array.from({ length: total }, (_, n) => {
  const kind = KINDS[Math.floor(jobRandom() * 10_000)] ?? 'tiny';
  const options = {};
  if (kind === 'hang') options.timeout = 40;
  if (kind === 'flaky' || jobRandom() < 0.2) options.retries = 1;
  if (jobRandom() < 0.1) options.priority = Math.floor(jobRandom() * 5) - 2;
  if (jobRandom() < 0.02) options.key = Math.floor(jobRandom() * 50);
  if (jobRandom() < 0.1) options.handler = 'named';
  const controller = jobRandom() < (kind === 'slow' || kind === 'block' ? 0.3 : 0.01) && new AbortController();
  if (controller) options.signal = controller.signal;
  // These jobs end their worker by force, so the child must go too. Only a live worker can show an unmarked one.
  const child = { hang: ['group', 'session', 'unmarked'], crash: ['group', 'session'], exit: ['session', 'group'] }[
    kind
  ];
  const data = { n, kind, ms: kind === 'hang' ? 20_000 : jobRandom() * 40, child: child?.[n % child.length] };
  return { data, options, controller, records: [] };
});

const folder = mkdtempSync(join(tmpdir(), 'bw-chaos-'));
const evidence = join(folder, 'evidence');
for (const file of [evidence, `${evidence}.children`]) writeFileSync(file, '');

// Node keeps a few descriptors from the first use of stdout, child processes and signals.
console.log(`seed ${seed}, ${total} jobs, ${mode}`);
const options = { worker: new URL('../fixtures/chaos.js', import.meta.url), workerData: { evidence } };
const warmUp = new Pool(options);
await warmUp.ready();
await warmUp.close();
async function holdings() {
  await sleep(50);
  await nextTurn();
  return {
    descriptors: readdirSync('/dev/fd').length,
    resources: process.getActiveResourcesInfo().sort(),
    listeners: process.eventNames().map((name) => [name, process.listenerCount(name)]),
  };
}
const before = await holdings();

let ended = 0;
const abortable = jobs.flatMap(({ controller }) => controller || []);
const settle = (record) => {
  jobs[record.data.n].records.push(record);
  // Aborts aim at jobs that are about to run, so that many are caught inside a lease.
  if (++ended % 20 === 0) jobs[record.data.n + Math.floor(faultRandom() * 300)]?.controller.abort?.();
};
const pool = new Pool({
  ...options,
  workers: 3,
  concurrency,
  jobsPerWorker: Math.min(2000, total / 20) + (seed % 7),
  maxWorkerMemory: 2 ** 31,
  idleTimeout: 200,
  killTimeout: 20,
  retryDelay: 2,
  ...(mode === 'rate' && { rateLimit: { count: 40, interval: 20 }, spawnInterval: 20 }),
  callbacks: { twice: async (n) => n * 2 },
  onProgress: (value, { data }) => assert.equal(value, data.n),
  onResult: settle,
});
const pids = new Set();
const killed = new Set();
pool.on('workerStart', ({ pid }) => pids.add(pid));
pool.on('workerError', (error, { pid }) => assert.ok(killed.has(pid), error));

function signal(pid, name) {
  try {
    return process.kill(pid, name);
  } catch {
    return false;
  }
}

// Workers that have yet to run a job are spared: when several of those die in a row, the pool rightly gives up.
const victim = () => pick(pool.workers.filter(({ jobsDone }) => jobsDone > 0))?.pid;
const FAULTS = {
  kill: (pid = victim()) => pid && killed.add(pid) && signal(pid, 'SIGKILL'),
  term: (pid = victim()) => pid && signal(pid, 'SIGTERM'),
  async freeze(pid = victim()) {
    if (pid && signal(pid, 'SIGSTOP')) await sleep(faultRandom() * 60).then(() => signal(pid, 'SIGCONT'));
  },
  block: () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, faultRandom() * 50),
  abort: () => pick(abortable).abort(),
  resize: () => pool.resize(pick([2, 3, 4])),
  restart: () => void pool.restart().catch((error) => assert.equal(error.code, 'ERR_POOL_CLOSED')),
  async pause() {
    pool.pause();
    await sleep(faultRandom() * 30);
    pool.resume();
  },
};
const DECK = Object.entries({
  kill: 2,
  term: 1,
  freeze: 20,
  block: 6,
  abort: 4,
  resize: 1,
  restart: 1,
  pause: 2,
}).flatMap(([name, share]) => Array(share).fill(name));

let running = true;
let interrupted = false;
const faults = (async () => {
  for (; running; await sleep(faultRandom() * 25)) {
    await FAULTS[pick(DECK)]();
    if (mode === 'interrupt' && !interrupted && ended > total / 2) interrupted = process.kill(process.pid, 'SIGTERM');
  }
})();

// Of every ten jobs, one goes through exec(), three through map() and six through run().
const share = (from, to) => jobs.filter(({ data }) => data.n % 10 >= from && data.n % 10 < to);
const unlessInterrupted = (error) =>
  assert.ok(interrupted && error instanceof InterruptedError, error) ?? error.results;
const mapped = share(1, 4);
for (const job of mapped) Object.assign(job, { options: { retries: 1, timeout: 400 }, controller: false });
for (const { data, options } of share(4, 10)) pool.addJob(data, options);
let read = 0;
const [results] = await Promise.all([
  pool.run().catch(unlessInterrupted),
  (async () => {
    const input = (function* () {
      for (const { data } of mapped) yield (read++, data);
    })();
    let yielded = 0;
    for await (const record of pool.map(input, mapped[0].options)) {
      if (!interrupted) assert.equal(record.data.n, mapped[yielded++].data.n);
    }
  })().catch(unlessInterrupted),
  ...Array.from({ length: 20 }, async (_, lane) => {
    for (const job of share(0, 1).filter((_, i) => i % 20 === lane)) {
      const outcome = await pool.exec(job.data, { ...job.options, onResult: settle }).catch((error) => error);
      assert.equal(outcome, job.records[0].error ?? job.data.n);
    }
  }),
]);
running = false;
await faults;
await pool.close();

const children = [...readFileSync(`${evidence}.children`, 'utf8').matchAll(/(\d+) (\d+) (\d+)/g)].map((line) =>
  line.slice(1).map(Number),
);
const isRunning = (pid) =>
  /^[^Z]/.test(spawnSync('ps', ['-o', 'state=', '-p', pid], { encoding: 'utf8' }).stdout.trim());
// They are killed before any check can fail: a worker that runs a job unknown to the boss may leave that job's child.
const leftChildren = children.filter(([, , pid]) => isRunning(pid));
for (const [, , pid] of leftChildren) if (!signal(-pid, 'SIGKILL')) signal(pid, 'SIGKILL');

const starts = new Uint8Array(total);
const lastStart = new Map();
/** The workers that started a job which ends its worker. */
const endedBy = new Set();
const unread = new Set(mapped.slice(read));
const batchKeyed = (job) => job.options.key !== undefined && job.data.n % 10 >= 4;
for (const line of readFileSync(evidence, 'utf8').split('\n').filter(Boolean)) {
  const [n, pid] = line.split(' ').map(Number);
  const job = jobs[n];
  starts[n]++;
  if (['crash', 'exit', 'hang'].includes(job.data.kind)) endedBy.add(pid);
  if (!batchKeyed(job)) continue;
  assert.ok(job.data.n >= (lastStart.get(job.options.key) ?? 0), `job ${n} started out of its key's order`);
  lastStart.set(job.options.key, job.data.n);
}
rmSync(folder, { recursive: true });

function hasCause({ data, options, controller }, { error, pid }) {
  if (error.otherJobs) return killed.has(pid) || endedBy.has(pid);
  if (error.code === 'ERR_JOB_ABORTED') return controller && controller.signal.aborted;
  if (error.code === 'ERR_JOB_TIMEOUT') return options.timeout !== undefined;
  if (error.code === 'ERR_WORKER_EXIT') return data.kind === 'crash' || data.kind === 'exit' || killed.has(pid);
  return error.message === `thrown by ${data.n}`;
}

const tally = {};
for (const job of jobs) {
  const { n } = job.data;
  assert.equal(job.records.length, unread.has(job) ? 0 : 1, `job ${n} settled ${job.records.length} times`);
  const [record = { status: 'skipped', attempts: 0 }] = job.records;
  assert.ok(starts[n] <= record.attempts, `job ${n} started ${starts[n]} times in ${record.attempts} attempts`);
  assert.ok(record.attempts <= 1 + (job.options.retries ?? 0), `job ${n} had ${record.attempts} attempts`);
  if (record.status === 'done')
    assert.ok(record.value === n && starts[n] > 0, `job ${n} has the value ${record.value}`);
  if (record.status === 'skipped') assert.ok(interrupted && starts[n] === 0, `job ${n} was skipped`);
  if (record.status === 'failed')
    assert.ok(hasCause(job, record), `job ${n} failed with no cause: ${record.error.stack}`);
  if (job.controller) assert.equal(getEventListeners(job.controller.signal, 'abort').length, 0);
  const outcome = record.error?.code ?? record.status;
  tally[outcome] = (tally[outcome] ?? 0) + 1;
}
for (const [n, worker] of leftChildren)
  assert.ok(jobs[n].data.child === 'unmarked' && killed.has(worker), `the child of job ${n} is left`);
assert.ok(
  results.length === share(4, 10).length && results.every((record) => record === jobs[record.data.n].records[0]),
);
assert.deepEqual(
  [...pids].filter((pid) => signal(pid, 0)),
  [],
  'workers are left',
);
assert.deepEqual(await holdings(), before);
console.log(JSON.stringify({ ...tally, workers: pids.size, killed: killed.size, children: children.length }));
