// The documented promises, checked against the events of one boss and its workers.
import assert from 'node:assert/strict';
import { EACH_JOB_WITH_FILES, valueOf, withFiles } from './files-checks.js';
import { isJournalled } from './files-plan.js';
import { PAUSE } from './plan.js';

/** How many values a generator may be ahead of its reader. The last is the one that the reader is just taking. */
const STREAM_BUFFER = 256 + 1;

const NOT_RETRIED = ['ERR_JOB_ABORTED', 'ERR_INPUT_MISSING', 'ERR_DEPENDENCY_FAILED'];

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (key !== undefined) (groups.get(key) ?? groups.set(key, []).get(key)).push(item);
  }
  return groups;
}
const ofType = (events, ...types) => events.filter(({ type }) => types.includes(type));

/** The submitted jobs in their order, each with its events. An attempt lasts from its first event to its last. */
function historyOf(plan, events) {
  const byJob = groupBy(events, ({ n }) => n);
  const pauses = ofType(events, 'paused');
  return ofType(events, 'submit').map(({ n }) => {
    const own = byJob.get(n);
    const attempts = ofType(own, 'start').map((start) => {
      const steps = own.filter(({ name }) => name === start.name);
      /** When the boss has taken note of its back-off. */
      const paused = pauses.find(({ id, pid, attempt }) => id === start.id && `${n}/${attempt}/${pid}` === start.name);
      return { ...start, paused, last: steps.at(-1), did: (type) => steps.some((step) => step.type === type) };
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

  'starts no more often than allowed'({ attempts, options: { retries = 0 }, result, data }) {
    const backOffs = result?.resumed ? (data.backOffs ?? 0) : attempts.filter(({ did }) => did('backOff')).length;
    const allowed = 1 + retries + backOffs;
    const counted = result?.attempts ?? allowed;
    return (
      counted <= allowed &&
      attempts.every(({ attempt }, i) => attempt > (attempts[i - 1]?.attempt ?? 0) && attempt <= counted)
    );
  },

  'is not running once it has settled': ({ result, attempts }) =>
    !result || attempts.every(({ last }) => last.index < result.index),

  'has one attempt at a time': ({ attempts }) => isOneAtATime(attempts),

  'is skipped only if it never started, in a run that was stopped': ({ result, attempts }, { stopped }) =>
    result?.status !== 'skipped' || (stopped && attempts.length === 0),

  'fails only for a cause'(
    { n, result, options, events, attempts, way, lacksInput, dependencies },
    { ending, ended, all },
  ) {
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
    if (code === 'ERR_INPUT_MISSING') return lacksInput;
    if (code === 'ERR_DEPENDENCY_FAILED')
      return dependencies.some((each) => each.result?.status === 'failed' && each.result.id === result.dependency);
    if (code === 'ERR_WORKER_EXIT') return ended.has(pid);
    if (code === 'ERR_POOL_CLOSED') return !isJournalled({ way }) && (ending === 'force' || ending === 'close');
    return message === `thrown by ${n}` && attempts.at(-1).did('throw');
  },

  'uses its retries'({ n, result, options: { retries = 0 }, data, attempts }, { stopped }) {
    const excused = stopped || isRefused(n) || data.kind === 'noRetry' || NOT_RETRIED.includes(result?.code);
    const due = 1 + retries + attempts.filter(({ paused }) => paused).length;
    return result?.status !== 'failed' || excused || (result.attempts ?? due) === due;
  },

  'runs again after it has backed off': ({ result, attempts }, { stopped, ended }) =>
    !result ||
    !attempts.at(-1)?.did('backOff') ||
    result.attempts > attempts.at(-1).attempt ||
    result.code === 'ERR_JOB_ABORTED' ||
    stopped ||
    ended.has(attempts.at(-1).pid) ||
    result.otherJobs,

  'obeys noRetry(), retryAfter() and shouldRetry': ({ n, data: { kind }, attempts }) =>
    attempts.slice(1).every((next, i) => {
      if (attempts[i].paused) return next.at - attempts[i].at >= PAUSE;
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

/** The jobs for which the boss's `shouldRetry` says no. */
const isRefused = (n) => n % 9 === 0;

const isRunningAt = (attempt, index) => attempt.index <= index && attempt.last.index >= index;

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
      const { length } = attempts.filter((other) => isRunningAt(other, index));
      assert.ok(length <= concurrency, `worker ${pid} ran ${length} jobs at once when ${name} started`);
    }
  }
  for (const { pid, message } of ofType(events, 'workerError')) assert.ok(ended.has(pid), message);
}

const attemptsOf = (jobs) => jobs.flatMap(({ attempts, data }) => attempts.map((attempt) => ({ ...attempt, data })));

/**
 * A slow worker may start a job long after its admission, so a window is checked against the earliest that this can have
 * been. Under a limit a worker gets a job only once it has begun the one before, and so after the start before that.
 */
function checkLimits({ all, events, mix }) {
  const admittedAfter = new Map();
  for (const own of groupBy(ofType(events, 'setup', 'start'), ({ pid }) => pid).values())
    for (const [i, { name }] of own.entries()) admittedAfter.set(name, own[Math.max(0, i - 2)].at);
  for (const [i, { count, interval, cost = () => 1, per = () => '' }] of (mix.pool.limits ?? []).entries()) {
    for (const attempts of groupBy(attemptsOf(all), ({ data }) => per(data)).values()) {
      for (const { index, at, name } of attempts) {
        const counted = attempts.filter((other) =>
          interval ? other.at <= at && admittedAfter.get(other.name) > at - interval : isRunningAt(other, index),
        );
        const used = counted.reduce((sum, { data }) => sum + Math.min(cost(data), count), 0);
        assert.ok(used <= count, `limits[${i}] has a count of ${count}, but ${used} was used when ${name} started`);
      }
    }
  }
}

/** A job that a worker already had may start in a pause. One that was submitted after the back-off may not. */
function checkPauses({ all, mix }) {
  const { backOffPer = () => '' } = mix.pool;
  for (const { paused, at, data, name } of attemptsOf(all).filter(({ paused }) => paused)) {
    const later = all.filter((job) => ofType(job.events, 'submit')[0].index > paused.index);
    const early = attemptsOf(later).find((next) => backOffPer(next.data) === backOffPer(data) && next.at < at + PAUSE);
    assert.ok(!early, `${early?.name} started in the pause that ${name} had asked for`);
  }
}

/** Only the jobs that one worker starts have a known order, and only those that waited from the start are compared. */
function checkPriorities({ all, mix }) {
  if (mix.pool.workers > 1 || mix.faults.includes('resize')) return;
  // Jobs pass those that wait for another value.
  if (mix.pool.backOffPer || mix.pool.limits?.some(({ per }) => per)) return;
  const started = all.filter(
    ({ way, options, attempts, after }) =>
      way === 'run' && options.key === undefined && !after?.length && attempts[0]?.attempt === 1,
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

/** Throws at the first broken promise. Returns the jobs, which are part of `earlier` for the next boss. */
export function check(plan, events, disk, earlier) {
  const all = withFiles(historyOf(plan, events), plan, disk, earlier);
  const ending = ofType(events, 'ending')[0]?.ending;
  const failures = all.filter(
    (job) => isJournalled(job) && job.result?.status === 'failed' && !job.result.dependency,
  ).length;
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
  for (const [promise, holds] of Object.entries({ ...EACH_JOB_WITH_FILES, ...EACH_JOB })) {
    const job = all.find((each) => !holds(each, round));
    if (!job) continue;
    const shown = job.events.filter(
      ({ type, i, value }) => type !== 'alive' && !(i > 2) && !/#\d\d/.test(type === 'read' && value),
    );
    const { basis, before, outputs } = job;
    const lines = [plan.jobs[job.n], { basis, before, outputs }, ...shown].map((each) =>
      JSON.stringify(each).slice(0, 400),
    );
    assert.fail(`It is not true that job ${job.n} ${promise}:\n${lines.join('\n')}`);
  }
  for (const each of [checkKeys, checkWorkers, checkLimits, checkPauses, checkPriorities, checkMap]) each(round);
  if (round.killed) return all;
  const [{ stats, workersLeft, temporary }] = ofType(events, 'closed');
  assert.deepEqual([stats.waiting, stats.running, workersLeft], [0, 0, []], 'close() has left jobs or workers');
  assert.deepEqual(temporary, [], 'close() has left temporary folders');
  return all;
}
