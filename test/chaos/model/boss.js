// One boss of a seed: submits the plan's jobs in every way at once, causes its faults, and writes down what it sees.
//   node boss.js SEED ROUND FOLDER
import assert from 'node:assert/strict';
import { getEventListeners } from 'node:events';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Pool } from 'bosswork';
import { randomFrom } from '../random.js';
import { temporaryIn, textsOf } from './disk.js';
import { eventWriter } from './events.js';
import { filesOf } from './files-plan.js';
import { planOf } from './plan.js';

const [seed, round] = process.argv.slice(2, 4).map(Number);
const folder = process.argv[4];
const { mix, jobs, mapOptions } = planOf(seed, round);
const random = randomFrom(seed * 8 + round);
const below = (limit) => Math.floor(random() * limit);
const pick = (items) => items[below(items.length)];
const events = join(folder, `events-${round}`);
const log = eventWriter(events);
// Not `workerData`: a journal warns when that changes between its runs.
process.env.BOSSWORK_MODEL_EVENTS = events;
const jobsOf = (way) => jobs.filter((job) => job.way === way && !job.isDropped);

const ignore = () => undefined;
const info = ({ job: id, worker: pid, attempt }, text) =>
  text === 'job backs off' && log('paused', { id, pid, attempt });

const pool = new Pool({
  ...mix.pool,
  ...(mix.features.includes('back-offs') && { logger: { debug: ignore, info, warn: ignore, error: ignore } }),
  worker: new URL('./worker.js', import.meta.url),
  cwd: folder,
  ...(mix.journal && { journal: join(folder, 'journal') }),
  callbacks: { echo: async (n) => n },
  shouldRetry: (error, { data: { n } }) => (n % 3 === 0 ? sleep(n % 4, n % 9 !== 0) : true),
  onProgress(step, { data: { n } }) {
    log('progress', { n, step });
    if (step === 'running') abort(jobs[n]);
  },
});
const pids = new Set();
pool.on('workerStart', ({ pid }) => pids.add(pid));
pool.on('workerExit', (exit) => log('workerExit', exit));
pool.on('workerError', ({ message }, { pid }) => log('workerError', { pid, message }));

function signal(pid, name) {
  try {
    return process.kill(pid, name);
  } catch {
    return false;
  }
}

function abort({ data: { n }, controller }) {
  log('abort', { n });
  controller.abort();
}

const isOpenInBatch = ({ isSubmitted, way, data }) =>
  isSubmitted && ['run', 'added', 'map'].includes(way) && !records.has(data.n);

let ending;
function end() {
  ending = mix.endings[round];
  // Only run() and map() handle TERM. Once they have ended, it kills the script, as it does any other.
  if (ending === 'finish' || (ending === 'SIGTERM' && !jobs.some(isOpenInBatch))) return (ending = undefined);
  log('ending', { ending });
  if (ending.startsWith('SIG')) process.kill(process.pid, ending);
  if (ending === 'close' || ending === 'force') void pool.close({ force: ending === 'force' });
}
const isClosed = () => ending === 'close' || ending === 'force';

// Workers that have yet to run a job are spared: when several of those die in a row, the pool rightly gives up.
function onWorker(action) {
  const pid = pick(pool.workers.filter(({ jobsDone }) => jobsDone > 0))?.pid;
  return pid && action(pid);
}
const FAULTS = {
  kill: () => onWorker((pid) => (log('kill', { pid }), signal(pid, 'SIGKILL'))),
  term: () => onWorker((pid) => signal(pid, 'SIGTERM')),
  freeze: () => onWorker((pid) => signal(pid, 'SIGSTOP') && sleep(below(60)).then(() => signal(pid, 'SIGCONT'))),
  block: () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, below(50)),
  resize: () => (log('resize'), pool.resize(1 + below(3))),
  restart: () => pool.restart().catch((error) => assert.equal(error.code, 'ERR_POOL_CLOSED')),
  pause: () => (pool.pause(), sleep(below(30)).then(() => pool.resume())),
};

// What happens after how many settled jobs. Counting jobs instead of time keeps a seed alike on a busy machine.
const actions = Array.from(jobs, () => []);
const schedule = (action, at = below(jobs.length)) => actions[at].push(action);
for (const name of mix.faults) for (let i = 0; i < 2; i++) schedule(() => isClosed() || FAULTS[name]());
for (const job of jobs) if (job.abort === 'waiting') schedule(() => abort(job));
schedule(end, below(jobs.length * 0.8));

let settled = 0;
let running = true;
const pending = [];
function onSettled(n, { error, status, value, attempts, id, pid, resumed }) {
  const { code, message, otherJobs, dependency } = error ?? {};
  const outputs = textsOf(folder, filesOf(jobs[n].data.writes));
  log('settle', { n, status, value, attempts, id, pid, resumed, code, message, otherJobs, dependency, outputs });
  for (const action of actions[settled++] ?? []) {
    // Some act inside the pool's own callback, and some at an unrelated moment.
    pending.push(random() < 0.5 ? action() : sleep(below(10)).then(() => running && action()));
  }
}

const records = new Map();
function onResult(record) {
  records.set(record.data.n, record);
  onSettled(record.data.n, record);
}

/** Returns the arguments for one of the pool's methods. */
function submit(job) {
  const { data, options } = job;
  if (job.abort === 'before') abort(job);
  job.isSubmitted = true;
  log('submit', { n: data.n });
  return [
    { ...data, abortWhenRunning: job.abort === 'running' },
    { ...options, signal: job.controller?.signal, ...(job.way !== 'stream' && { onResult }) },
  ];
}
for (const job of jobs) if (job.abort) job.controller = new AbortController();

function unlessStopped(error) {
  const expected = ending === 'SIGTERM' ? 'ERR_INTERRUPTED' : isClosed() && 'ERR_POOL_CLOSED';
  if (error.code !== expected) throw error;
  return error.results;
}

async function run() {
  const batch = jobsOf('run');
  const late = jobsOf('added');
  function add(job, listener) {
    const [data, options] = submit(job);
    job.id = pool.addJob(data, { ...options, after: job.after?.map((n) => jobs[n].id), onResult: listener });
  }
  for (const job of batch) add(job, addAnother);
  function addAnother(record) {
    onResult(record);
    if (late.length === 0 || ending || mix.pool.maxFailures) return;
    batch.push(late.shift());
    add(batch.at(-1), onResult);
  }
  const results = await pool.run().catch(unlessStopped);
  assert.equal(results.length, batch.length);
  for (const [i, { data }] of batch.entries()) assert.equal(results[i], records.get(data.n), `record ${i} of run()`);
}

async function map() {
  const input = (function* () {
    for (const job of jobsOf('map')) yield submit(job)[0];
  })();
  for await (const record of pool.map(input, { ...mapOptions, onResult })) {
    assert.equal(record, records.get(record.data.n));
    log('mapped', { n: record.data.n });
    if (ending === 'leave') break;
    if (random() < 0.05) await sleep(below(10));
  }
}

async function exec(job) {
  const outcome = await pool.exec(...submit(job)).catch((error) => error);
  const { value, error } = records.get(job.data.n) ?? assert.fail(outcome);
  assert.equal(outcome, error ?? value);
}

async function stream(job) {
  const { n } = job.data;
  let count = 0;
  try {
    for await (const value of pool.stream(...submit(job))) {
      log('read', { n, value });
      if (++count === job.leaveAfter) break;
      if (count === 1 && random() < 0.5) await sleep(below(40));
    }
  } catch (error) {
    return onSettled(n, { status: 'failed', error });
  }
  onSettled(n, { status: count === job.leaveAfter ? 'left' : 'done' });
}

const inLanes = (list, lanes, action) =>
  Array.from({ length: lanes }, async () => {
    while (list.length > 0 && !isClosed()) await action(list.shift());
  });

await Promise.all([
  run(),
  map().catch(unlessStopped),
  ...inLanes(jobsOf('exec'), 6, exec),
  ...inLanes(jobsOf('stream'), 3, stream),
]);
running = false;
await pool.close();
const workersLeft = [...pids].filter((pid) => signal(pid, 0));
log('closed', { stats: pool.stats(), workersLeft, temporary: temporaryIn(folder) });
await Promise.all(pending);
for (const { controller } of jobs) if (controller) assert.deepEqual(getEventListeners(controller.signal, 'abort'), []);
