// Draws a mix of features, and the jobs for it, from a seed.
import { randomFrom, weighted } from '../random.js';
import { addFiles } from './files-plan.js';

/** The milliseconds that a job gives to `job.backOff()`. */
export const PAUSE = 25;

/** The rounds of a seed differ only by the edits of their input. */
export function planOf(seed, round = 0) {
  const random = randomFrom(Math.imul(seed, 0x2c1b3c6d));
  const chance = (share) => random() < share;
  const below = (limit) => Math.floor(random() * limit);
  const pick = (items) => items[below(items.length)];
  const some = (share, names) => names.filter(() => chance(share));

  const journal = chance(0.5);
  const mix = {
    jobs: pick([60, 200, 600]),
    pool: {
      workers: pick([1, 2, 3]),
      concurrency: pick([1, 1, 3, 16]),
      killTimeout: pick([20, 100]),
      retryDelay: pick([0, 5]),
      ...(chance(0.25) && { jobsPerWorker: 50 + below(50) }),
      ...(chance(0.15) && { idleTimeout: 10 }),
      ...(chance(0.15) && { rateLimit: { count: 30, interval: 10 } }),
      ...(chance(0.1) && { maxFailures: 1 + below(20) }),
    },
    features: some(0.6, ['keys', 'priorities', 'retries', 'streams', 'aborts', 'crashes', 'timeouts']),
    faults: some(0.4, ['kill', 'term', 'freeze', 'block', 'resize', 'restart', 'pause']),
    journal,
    // How each boss ends. With a journal, the next one resumes the batch.
    endings: journal
      ? [
          ...Array.from({ length: pick([1, 1, 2]) }, () => pick(['SIGKILL', 'SIGKILL', 'SIGTERM', 'force', 'leave'])),
          'finish',
        ]
      : [pick(['finish', 'finish', 'SIGKILL', 'SIGTERM', 'force', 'close', 'leave'])],
  };
  const has = (feature) => mix.features.includes(feature);

  const kinds = weighted({ quick: 20, slow: 6, progress: 2, call: 2, throw: 1, flaky: 3, noRetry: 1, retryAfter: 1 });
  const ways = weighted({ run: 5, added: 1, map: 3, exec: 2, stream: has('streams') ? 1 : 0 });
  // Each of these costs a worker, so their number does not grow with that of the jobs.
  const costly = [
    ...(has('crashes') ? ['crash', 'crashOnce', 'exit', 'uncaught', 'retire'] : []),
    ...(has('timeouts') ? ['obeys', 'obeys', 'obeys', 'ignores', 'ignores', 'spins'] : []),
  ];
  const keys = pick([2, 12]);
  const drawOptions = (keyed) => ({
    ...(has('retries') && chance(0.7) && { retries: 1 + below(2) }),
    ...(has('priorities') && chance(0.5) && { priority: below(5) - 2 }),
    ...(has('keys') && chance(keyed) && { key: below(keys) }),
  });
  const mapOptions = { ...drawOptions(0.15), ordered: chance(0.7) };

  const jobs = Array.from({ length: mix.jobs }, (_, n) => {
    const way = pick(ways);
    const data = { n, kind: pick(kinds), ms: below(12) };
    const options = way === 'map' ? mapOptions : drawOptions(0.3);
    const job = { way, data, options };
    if (way === 'stream' || (way !== 'map' && has('streams') && chance(0.03))) {
      options.handler = 'generate';
      data.count = pick([0, 1, 5, 5, 20, 600]);
      data.before = pick([0, below(data.count + 1)]);
      if (way === 'stream' && chance(0.3)) job.leaveAfter = 1 + below(data.count);
    }
    if (costly.length > 0 && chance((way === 'stream' ? 12 : 3) / mix.jobs)) {
      const kind = pick(costly);
      const hangs = ['obeys', 'ignores', 'spins'].includes(kind);
      if (!hangs || way !== 'map') data.kind = kind;
      if (hangs && way !== 'map') options.timeout = 40;
      if (['crash', 'exit', 'ignores', 'spins'].includes(data.kind)) data.child = pick([undefined, 'group', 'session']);
    }
    if (has('aborts') && way !== 'map' && chance(0.15)) job.abort = pick(['before', 'waiting', 'running', 'running']);
    return job;
  });
  addLimits(seed, mix, jobs);
  const plan = { mix, jobs, mapOptions };
  return { ...plan, changes: addFiles(seed, round, plan) };
}

const cost = (data) => data.cost;
const per = (data) => data.host;
const LIMITS = {
  total: { count: 5, cost },
  perHost: { count: 2, per },
  window: { count: 12, interval: 40, cost },
  windowPerHost: { count: 4, interval: 40, per },
};

/** These have their own random numbers, so that a change here leaves the rest of a seed as it is. */
function addLimits(seed, mix, jobs) {
  const random = randomFrom(Math.imul(seed, 0x297a2d39));
  const pick = (items) => items[Math.floor(random() * items.length)];
  const names = random() < 0.6 ? Object.keys(LIMITS).filter(() => random() < 0.5) : [];
  const backsOff = random() < 0.5;
  if (names.length > 0) mix.pool.limits = names.map((name) => LIMITS[name]);
  if (backsOff && random() < 0.5) mix.pool.backOffPer = per;
  mix.features.push(...names.map((name) => `${name} limit`), ...(backsOff ? ['back-offs'] : []));
  for (const { data } of jobs) {
    data.cost = pick([0.5, 1, 1, 1, 2, 3, 7]);
    data.host = pick(['a', 'a', 'b', 'c', 'd']);
    const mayBackOff = backsOff && data.count === undefined && ['quick', 'slow', 'throw'].includes(data.kind);
    // This many of its first attempts back off.
    if (mayBackOff && random() < 10 / jobs.length) data.backOffs = pick([1, 1, 2]);
  }
}
