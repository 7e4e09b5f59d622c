// Runs every kind of job through every way of submitting, while workers are killed and frozen, the boss is blocked and
// the pool is resized, paused and restarted. Then it checks the pool's promises against the handlers' own evidence.
//   node test/chaos/chaos.js SEED JOBS [calm|interrupt|rate|busy] [CONCURRENCY]
// The seed fixes the jobs and the order of the faults. Their timing is the machine's.
// One pool runs all jobs, in rounds. Each round is checked and then forgotten, so memory does not grow with JOBS.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { getEventListeners } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { InterruptedError, Pool } from 'bosswork';
import { randomFrom, weighted } from './random.js';

const [seed = 1, total = 20_000] = process.argv.slice(2, 4).map(Number);
const mode = process.argv[4] ?? 'calm';
const concurrency = Number(process.argv[5] ?? 1);
/** Workers get jobs in bulk only while those that wait are of one run, and have no keys. */
const isBusy = mode === 'busy';

const ROUND = 20_000;
/** Faults, costly jobs and job options are this many times rarer: 1 up to one round, 22 at ten million jobs. */
const rarity = Math.max(1, Math.sqrt(total / ROUND));

/** The most exec() calls that are open at once. */
const LANES = Math.round(20 * rarity ** 2);

const [jobRandom, faultRandom] = [randomFrom(seed), randomFrom(-seed)];
const pick = (items) => items[Math.floor(faultRandom() * items.length)];

/** How many jobs in 10,000 are of each kind, the costly ones before `rarity`. The rest are tiny. */
const CHEAP = weighted({ throw: 100, flaky: 50, progress: 50, call: 50 });
const COSTLY = weighted({ slow: 30, block: 15, crash: 2, exit: 2, retire: 3, hang: 2 });

function createJob(n) {
  const draw = jobRandom() * 10_000;
  const kind = CHEAP[Math.floor(draw)] ?? COSTLY[Math.floor((draw - CHEAP.length) * rarity)] ?? 'tiny';
  const options = {};
  if (kind === 'hang') options.timeout = 40;
  const chance = (share) => jobRandom() < share / rarity;
  if (kind === 'flaky' || chance(0.2)) options.retries = 1;
  if (chance(0.1)) options.priority = Math.floor(jobRandom() * 5) - 2;
  if (chance(0.02) && !isBusy) options.key = Math.floor(jobRandom() * 50);
  if (chance(0.1)) options.handler = 'named';
  const controller = (kind === 'slow' || kind === 'block' ? jobRandom() < 0.3 : chance(0.01)) && new AbortController();
  if (controller) options.signal = controller.signal;
  // These jobs end their worker by force, so the child must go too. Only a live worker can show an unmarked one.
  const child = { hang: ['group', 'session', 'unmarked'], crash: ['group', 'session'], exit: ['session', 'group'] }[
    kind
  ];
  const data = { n, kind, ms: kind === 'hang' ? 20_000 : Math.floor(jobRandom() * 40) };
  if (isBusy) data.waits = true;
  if (child) data.child = child[n % child.length];
  // These take several reads. A tiny job echoes them, and others die or hang with more of them on the way.
  if (n % Math.round(101 * rarity) === 0) data.bytes = Buffer.alloc(65_536 * (1 + (n % 5)), `${n},`);
  return { data, options, controller, records: [], starts: 0 };
}

const folder = mkdtempSync(join(tmpdir(), 'bw-chaos-'));
const evidence = join(folder, 'evidence');
for (const file of [evidence, `${evidence}.children`]) writeFileSync(file, '');
process.on('exit', () => rmSync(folder, { recursive: true }));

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
/** The jobs of this round, by number. */
let jobs = new Map();
let abortable = [];
const jobOf = (n) => jobs.get(n) ?? assert.fail(`job ${n} started or settled after its round`);
const settle = (record) => {
  jobOf(record.data.n).records.push(record);
  // Aborts aim at jobs that are about to run, so that many are caught inside a lease.
  if (++ended % 20 === 0) jobs.get(record.data.n + Math.floor(faultRandom() * 300))?.controller.abort?.();
};
const pool = new Pool({
  ...options,
  workers: 3,
  concurrency,
  jobsPerWorker: Math.round(Math.min(2000, total / 20) * rarity ** 1.5) + (seed % 7),
  maxWorkerMemory: 2 ** 31,
  idleTimeout: 200,
  killTimeout: 20,
  retryDelay: 2,
  ...(mode === 'rate' && { rateLimit: { count: 40, interval: 20 }, spawnInterval: 20 }),
  callbacks: { twice: async (n) => n * 2 },
  onProgress: (value, { data }) => assert.equal(value, data.n),
  onResult: settle,
});
const tally = { jobs: 0, workers: 0, faults: 0, kills: 0, children: 0 };
const live = new Set();
const killed = new Set();
/** The workers that started a job which ends its worker. */
const endedBy = new Set();
pool.on('workerStart', ({ pid }) => {
  tally.workers++;
  live.add(pid);
  // A long run sees pids again.
  killed.delete(pid);
  endedBy.delete(pid);
});
pool.on('workerExit', ({ pid }) => {
  assert.ok(!signal(pid, 0), `worker ${pid} is left`);
  live.delete(pid);
});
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
  kill: (pid = victim()) => pid && killed.add(pid) && signal(pid, 'SIGKILL') && tally.kills++,
  term: (pid = victim()) => pid && signal(pid, 'SIGTERM'),
  async freeze(pid = victim()) {
    if (pid && signal(pid, 'SIGSTOP')) await sleep(faultRandom() * 60).then(() => signal(pid, 'SIGCONT'));
  },
  block: () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, faultRandom() * 50),
  abort: () => pick(abortable)?.abort(),
  resize: () => pool.resize(pick([2, 3, 4])),
  restart: () => void pool.restart().catch((error) => assert.equal(error.code, 'ERR_POOL_CLOSED')),
  async pause() {
    pool.pause();
    await sleep(faultRandom() * 30);
    pool.resume();
  },
};
const DECK = weighted({ kill: 2, term: 1, freeze: 20, block: 6, abort: 4, resize: 1, restart: 1, pause: 2 });

let faulting = true;
let interrupted = false;
const faults = (async () => {
  for (; faulting; await sleep(faultRandom() * 25 * rarity)) {
    tally.faults++;
    await FAULTS[pick(DECK)]();
    if (mode === 'interrupt' && !interrupted && ended > total / 2) interrupted = process.kill(process.pid, 'SIGTERM');
  }
})();

const unlessInterrupted = (error) =>
  assert.ok(interrupted && error instanceof InterruptedError, error) ?? error.results;

/** Of every ten jobs, one goes through exec(), three through map() and six through run(). */
async function runRound() {
  const share = (from, to) => [...jobs.values()].filter(({ data }) => data.n % 10 >= from && data.n % 10 < to);
  const [single, mapped, batch] = isBusy ? [[], [], share(0, 10)] : [share(0, 1), share(1, 4), share(4, 10)];
  for (const job of mapped)
    Object.assign(job, { options: { retries: 1, timeout: 400 }, controller: false, unread: true });
  for (const { data, options } of batch) pool.addJob(data, options);
  const [results] = await Promise.all([
    pool.run().catch(unlessInterrupted),
    (async () => {
      const input = (function* () {
        for (const job of mapped) yield ((job.unread = false), job.data);
      })();
      let yielded = 0;
      for await (const record of pool.map(input, mapped[0]?.options)) {
        if (!interrupted) assert.equal(record.data.n, mapped[yielded++].data.n);
      }
    })().catch(unlessInterrupted),
    ...Array.from({ length: LANES }, async (_, lane) => {
      for (let i = lane; i < single.length; i += LANES) {
        const job = single[i];
        const outcome = await pool.exec(job.data, { ...job.options, onResult: settle }).catch((error) => error);
        assert.equal(outcome, job.records[0].error ?? job.records[0].value);
      }
    }),
  ]);
  assert.ok(results.length === batch.length && results.every((record, i) => record === batch[i].records[0]));
}

/** Empties a file of evidence, and returns the numbers on each of its lines. */
function takeLines(file) {
  const lines = readFileSync(file, 'utf8').split('\n').filter(Boolean);
  writeFileSync(file, '');
  return lines.map((line) => line.split(' ').map(Number));
}

function running(pids) {
  if (pids.length === 0) return [];
  const { stdout } = spawnSync('ps', ['-o', 'pid=,state=', '-p', pids.join()], { encoding: 'utf8' });
  return [...stdout.matchAll(/(\d+) +[^Z ]/g)].map(([, pid]) => Number(pid));
}

/** Kills the jobs' children that are still running, and returns them. */
function killLeftChildren() {
  const children = takeLines(`${evidence}.children`);
  tally.children += children.length;
  const left = running(children.map(([, , pid]) => pid));
  for (const pid of left) if (!signal(-pid, 'SIGKILL')) signal(pid, 'SIGKILL');
  return children.filter(([, , pid]) => left.includes(pid));
}

function hasCause({ data, options, controller }, { error, pid }) {
  if (error.otherJobs) return killed.has(pid) || endedBy.has(pid);
  if (error.code === 'ERR_JOB_ABORTED') return controller && controller.signal.aborted;
  if (error.code === 'ERR_JOB_TIMEOUT') return options.timeout !== undefined;
  if (error.code === 'ERR_WORKER_EXIT') return data.kind === 'crash' || data.kind === 'exit' || killed.has(pid);
  return error.message === `thrown by ${data.n}`;
}

const isRight = ({ n, kind, bytes }, value) => (bytes && kind === 'tiny' ? bytes.equals(value) : value === n);

function checkRound() {
  // They are killed before any check can fail: a worker that runs a job unknown to the boss may leave that job's child.
  const leftChildren = killLeftChildren();
  const lastStart = new Map();
  for (const [n, pid] of takeLines(evidence)) {
    const job = jobOf(n);
    job.starts++;
    if (['crash', 'exit', 'hang'].includes(job.data.kind)) endedBy.add(pid);
    if (job.options.key === undefined || n % 10 < 4) continue;
    assert.ok(n >= (lastStart.get(job.options.key) ?? 0), `job ${n} started out of its key's order`);
    lastStart.set(job.options.key, n);
  }
  for (const [n, job] of jobs) {
    const { starts } = job;
    assert.equal(job.records.length, job.unread ? 0 : 1, `job ${n} settled ${job.records.length} times`);
    const [record = { status: 'skipped', attempts: 0 }] = job.records;
    assert.ok(starts <= record.attempts, `job ${n} started ${starts} times in ${record.attempts} attempts`);
    assert.ok(record.attempts <= 1 + (job.options.retries ?? 0), `job ${n} had ${record.attempts} attempts`);
    if (record.status === 'done')
      assert.ok(isRight(job.data, record.value) && starts > 0, `job ${n} has a wrong value`);
    if (record.status === 'skipped') assert.ok(interrupted && starts === 0, `job ${n} was skipped`);
    if (record.status === 'failed')
      assert.ok(hasCause(job, record), `job ${n} failed with no cause: ${record.error.stack}`);
    if (job.controller) assert.equal(getEventListeners(job.controller.signal, 'abort').length, 0);
    const outcome = record.error?.code ?? record.status;
    tally[outcome] = (tally[outcome] ?? 0) + 1;
  }
  for (const [n, worker] of leftChildren)
    assert.ok(jobOf(n).data.child === 'unmarked' && killed.has(worker), `the child of job ${n} is left`);
}

const startedAt = performance.now();
const usage = () => ({
  seconds: Math.round((performance.now() - startedAt) / 1000),
  peakMiB: Math.round(process.resourceUsage().maxRSS / 1024),
});
while (faulting) {
  jobs = new Map();
  while (jobs.size < ROUND && tally.jobs < total) jobs.set(tally.jobs, createJob(tally.jobs++));
  abortable = [...jobs.values()].flatMap(({ controller }) => controller || []);
  await runRound();
  if (interrupted || tally.jobs === total) {
    faulting = false;
    await faults;
    await pool.close();
  }
  checkRound();
  if (faulting && tally.jobs % 500_000 === 0) console.log(JSON.stringify({ ...tally, ...usage() }));
}
assert.deepEqual([...live], [], 'workers are left');
assert.deepEqual(await holdings(), before);
console.log(JSON.stringify({ ...tally, ...usage() }));
