// The documented promises, checked against the events of one boss and its workers.
import assert from 'node:assert/strict';

/** How many values a generator may be ahead of its reader. The last is the one that the reader is just taking. */
const STREAM_BUFFER = 256 + 1;

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (key !== undefined) (groups.get(key) ?? groups.set(key, []).get(key)).push(item);
  }
  return groups;
}
const ofType = (events, ...types) => events.filter(({ type }) => types.includes(type));
const isJournalled = ({ way }) => way !== 'exec' && way !== 'stream';

/** The submitted jobs in their order, each with its events. An attempt lasts from its first event to its last. */
function historyOf(plan, events) {
  const byJob = groupBy(events, ({ n }) => n);
  return ofType(events, 'submit').map(({ n }) => {
    const own = byJob.get(n);
    const attempts = ofType(own, 'start').map((start) => {
      const steps = own.filter(({ name }) => name === start.name);
      return { ...start, last: steps.at(-1), did: (type) => steps.some((step) => step.type === type) };
    });
    return { ...plan.jobs[n], n, events: own, attempts, result: ofType(own, 'settle')[0] };
  });
}

const EACH_JOB = {
  'settles exactly once'({ events }, { killed }) {
    const { length } = ofType(events, 'settle');
    return length === 1 || (killed && length === 0);
  },

  'has the value of its own last attempt'({ result, attempts, data, way, events }) {
    if (result?.status !== 'done' || result.resumed) return true;
    const last = attempts.at(-1);
    if (!last?.did('return') || last.did('wrongReply')) return false;
    const value = way === 'stream' ? ofType(events, 'read').map(({ value }) => value) : result.value;
    return String(value) === String(valueOf(data, last.name));
  },

  'starts no more often than allowed'({ attempts, options: { retries = 0 }, result }) {
    const counted = result?.attempts ?? 1 + retries;
    return (
      counted <= 1 + retries &&
      attempts.every(({ attempt }, i) => attempt > (attempts[i - 1]?.attempt ?? 0) && attempt <= counted)
    );
  },

  'is not running once it has settled': ({ result, attempts }) =>
    !result || attempts.every(({ last }) => last.index < result.index),

  'has one attempt at a time': ({ attempts }) => isOneAtATime(attempts),

  'is skipped only if it never started, in a run that was stopped': ({ result, attempts }, { stopped }) =>
    result?.status !== 'skipped' || (stopped && attempts.length === 0),

  'fails only for a cause'({ n, result, options, events, attempts, way }, { ending, ended, all }) {
    if (result?.status !== 'failed') return true;
    const { code, message, otherJobs } = result;
    // The error of a stream names no worker.
    const pid = result.pid ?? Number(/pid (\d+)/.exec(message)?.[1]);
    if (otherJobs)
      return (
        ended.has(pid) || all.some((job) => job.data.kind === 'spins' && job.attempts.some((each) => each.pid === pid))
      );
    if (code === 'ERR_JOB_ABORTED') return ending === 'force' || ofType(events, 'abort').length > 0;
    if (code === 'ERR_JOB_TIMEOUT') return options.timeout !== undefined;
    if (code === 'ERR_WORKER_EXIT') return ended.has(pid);
    if (code === 'ERR_POOL_CLOSED') return !isJournalled({ way }) && (ending === 'force' || ending === 'close');
    return message === `thrown by ${n}` && attempts.at(-1).did('throw');
  },

  'uses its retries'({ n, result, options: { retries = 0 }, data }, { stopped }) {
    const excused = stopped || isRefused(n) || data.kind === 'noRetry' || result?.code === 'ERR_JOB_ABORTED';
    return result?.status !== 'failed' || excused || (result.attempts ?? 1 + retries) === 1 + retries;
  },

  'obeys noRetry(), retryAfter() and shouldRetry': ({ n, data: { kind }, attempts }) =>
    attempts.slice(1).every((next, i) => {
      if (isRefused(n)) return false;
      if (!attempts[i].did('throw')) return true;
      // Node's timers count whole milliseconds.
      return kind !== 'noRetry' && (kind !== 'retryAfter' || next.at - attempts[i].at >= 28);
    }),

  'never starts if it was aborted before it was submitted': ({ abort, attempts }) =>
    abort !== 'before' || attempts.length === 0,

  'fails if it was aborted while it ran': ({ abort, result, way }) =>
    abort !== 'running' || way === 'stream' || result?.status !== 'done' || result.resumed,

  'reports progress in order, before its result'({ data, result, events }) {
    const reports = ofType(events, 'progress').filter(({ step }) => step !== 'running');
    if (data.kind !== 'progress' || result?.status !== 'done' || result.resumed) return true;
    return (
      reports
        .slice(-3)
        .map(({ step }) => step)
        .join() === '0,1,2' && reports.at(-1).index < result.index
    );
  },

  'streams the values of one attempt, in order': ({ events, attempts }) =>
    ofType(events, 'read').every(({ value }, i) => value === `${attempts.at(-1).name}#${i}`),

  'waits for the reader of its stream'({ way, events }) {
    let read = 0;
    return (
      way !== 'stream' ||
      ofType(events, 'read', 'yield').every(({ type, i }) => (type === 'read' ? ++read : i - read <= STREAM_BUFFER))
    );
  },
};

const valueOf = ({ count }, name) =>
  count === undefined ? name : Array.from({ length: count }, (_, i) => `${name}#${i}`);

/** The jobs for which the boss's `shouldRetry` says no. */
const isRefused = (n) => n % 9 === 0;

const isOneAtATime = (attempts) => attempts.every(({ index }, i) => i === 0 || attempts[i - 1].last.index < index);

function checkKeys({ all, events }) {
  const resizes = ofType(events, 'resize');
  for (const [key, jobs] of groupBy(all, ({ options }) => options.key)) {
    const attempts = jobs.flatMap(({ attempts }) => attempts);
    for (const [i, next] of attempts.slice(1).entries()) {
      const pair = `attempts ${attempts[i].name} and ${next.name} of key ${key}`;
      assert.ok(isOneAtATime([attempts[i], next]), `${pair} overlap, or are out of order`);
      assert.ok(next.slot === attempts[i].slot || resizes[0]?.index < next.index, `${pair} ran on different slots`);
    }
  }
}

function checkWorkers({ all, events, mix, ended }) {
  const { concurrency, jobsPerWorker = Infinity } = mix.pool;
  for (const [pid, attempts] of groupBy(
    all.flatMap(({ attempts }) => attempts),
    ({ pid }) => pid,
  )) {
    assert.ok(attempts.length <= jobsPerWorker, `worker ${pid} ran more than jobsPerWorker`);
    for (const { index, name } of attempts) {
      const { length } = attempts.filter((other) => other.index <= index && other.last.index >= index);
      assert.ok(length <= concurrency, `worker ${pid} ran ${length} jobs at once when ${name} started`);
    }
  }
  for (const { pid, message } of ofType(events, 'workerError')) assert.ok(ended.has(pid), message);
}

/** Only the jobs that one worker starts have a known order, and only those that waited from the start are compared. */
function checkPriorities({ all, mix }) {
  if (mix.pool.workers > 1 || mix.faults.includes('resize')) return;
  const started = all.filter(
    ({ way, options, attempts }) => way === 'run' && options.key === undefined && attempts[0]?.attempt === 1,
  );
  started.sort((a, b) => (b.options.priority ?? 0) - (a.options.priority ?? 0));
  for (const [pid, attempts] of groupBy(
    started.map(({ attempts }) => attempts[0]),
    ({ pid }) => pid,
  )) {
    const early = attempts.find(({ index }, i) => index < attempts[i - 1]?.index);
    assert.ok(!early, `job ${early?.n} started on worker ${pid} before one of higher priority, or an older one`);
  }
}

function checkMap({ all, events, stopped, mapOptions }) {
  const yielded = ofType(events, 'mapped').map(({ n }) => n);
  const read = all.filter(({ way }) => way === 'map').map(({ n }) => n);
  if (!mapOptions.ordered) yielded.sort((a, b) => a - b);
  assert.deepEqual(
    yielded,
    stopped ? read.filter((n) => yielded.includes(n)) : read,
    'map() yields each record once, in order',
  );
}

/** `earlier` has the jobs of the bosses before this one. */
function checkJournal({ all }, earlier) {
  const before = groupBy(earlier.filter(isJournalled), ({ n }) => n);
  for (const { n, data, result, attempts } of all) {
    const past = before.get(n) ?? [];
    const done = past.find((job) => job.result?.status === 'done')?.result;
    if (done || result?.resumed) assert.equal(attempts.length, 0, `job ${n} was done, and started again`);
    if (!result || result.status === 'skipped') continue;
    if (done)
      assert.deepEqual(
        [result.resumed, result.id, result.value],
        [true, done.id, done.value],
        `job ${n} was not resumed as it was saved`,
      );
    if (!result.resumed) continue;
    const last = past.flatMap((job) => job.attempts).at(-1);
    assert.ok(last?.did('return'), `job ${n} was resumed, but was never done`);
    assert.deepEqual(result.value, valueOf(data, last.name), `job ${n} was resumed with another value`);
  }
}

/** Throws at the first broken promise. Returns the jobs, which are part of `earlier` for the next boss. */
export function check(plan, events, earlier) {
  const all = historyOf(plan, events);
  const ending = ofType(events, 'ending')[0]?.ending;
  const failures = all.filter((job) => isJournalled(job) && job.result?.status === 'failed').length;
  const round = {
    ...plan,
    all,
    events,
    ending,
    killed: ending === 'SIGKILL',
    stopped: (ending !== undefined && ending !== 'close') || failures >= plan.mix.pool.maxFailures,
    /** The workers that a fault or a job has ended. */
    ended: new Set(ofType(events, 'kill', 'crash').map(({ pid }) => pid)),
  };
  for (const [promise, holds] of Object.entries(EACH_JOB)) {
    const job = all.find((each) => !holds(each, round));
    if (!job) continue;
    const shown = job.events.filter(
      ({ type, i, value }) => type !== 'alive' && !(i > 2) && !/#\d\d/.test(type === 'read' && value),
    );
    const lines = [plan.jobs[job.n], ...shown].map((each) => JSON.stringify(each).slice(0, 400));
    assert.fail(`It is not true that job ${job.n} ${promise}:\n${lines.join('\n')}`);
  }
  for (const each of [checkKeys, checkWorkers, checkPriorities, checkMap, checkJournal]) each(round, earlier);
  if (round.killed) return all;
  const [{ stats, workersLeft }] = ofType(events, 'closed');
  assert.deepEqual([stats.waiting, stats.running, workersLeft], [0, 0, []], 'close() has left jobs or workers');
  return all;
}
