import { expect, test } from 'vitest';
import { caught, collect, folder, openPool, range, runAll, script, statuses, until } from '../support/helpers.ts';
import { oneIn, slow } from '../support/suites.ts';

/** The boss plays the service. A reply with `backOff` is a refusal. */
const WORKER = `export default async (data, job) => {
  const reply = await job.call('request', data, job.attempt);
  if (reply?.noRetry) job.noRetry();
  if (reply && 'backOff' in reply) job.backOff(reply.backOff);
  if (reply?.fail ?? (reply && 'backOff' in reply)) throw new Error('503');
  return job.attempt;
};`;

function service(reply, options, path = folder({ 'w.js': WORKER })) {
  const requests = [];
  let open = 0;
  const request = async (data, attempt) => {
    const entry = { data, attempt, at: performance.now(), open: ++open };
    requests.push(entry);
    entry.reply = await reply(data, attempt, requests.length);
    entry.endedAt = performance.now();
    open--;
    return entry.reply;
  };
  const pool = openPool({
    worker: path('w.js'),
    workers: 1,
    concurrency: 4,
    callbacks: { request },
    onResult: () => undefined,
    ...options,
  });
  return { pool, requests, path };
}

const codes = (results) => results.map(({ error, status }) => error?.code ?? error?.message ?? status);

oneIn(2).each([1, 4])(
  'with concurrency %i, no job starts during the pause, and the job spends no retry',
  async (concurrency) => {
    const { pool, requests } = service((n, attempt) => (n === 50 && attempt === 1 ? { backOff: 300 } : undefined), {
      concurrency,
    });
    const results = await runAll(pool, range(100));
    expect(results.map(({ value, attempts }) => [value, attempts])).toEqual(
      range(100).map((n) => (n === 50 ? [2, 2] : [1, 1])),
    );
    const refused = requests.findIndex(({ reply }) => reply);
    // The others that the worker already had, or got before the refusal reached the boss, are not held back.
    const inFlight = 2 * (concurrency - 1);
    expect(requests[refused + inFlight + 1].at - requests[refused].endedAt).toBeGreaterThan(299);
  },
);

slow('running jobs count as one, each pause has one request, and the width grows with each success', async () => {
  let releaseFirst;
  const first = new Promise((resolve) => (releaseFirst = resolve));
  const { pool, requests } = service(
    async (_n, _attempt, count) => {
      if (count === 4) releaseFirst();
      if (count <= 4) await first;
      return count <= 6 ? { backOff: [undefined, 0, NaN][count % 3] } : undefined;
    },
    { maxRetryDelay: 2200 },
  );
  expect(statuses(await runAll(pool, range(40)))).toEqual(range(40).map(() => 'done'));
  const pauses = [4, 5, 6].map((i) => requests[i].at - requests[i - 1].endedAt);
  expect(pauses.map((pause, i) => pause > [990, 1990, 2190][i])).toEqual([true, true, true]);
  expect(requests.slice(4, 7).map(({ data, attempt, open }) => [data, attempt, open])).toEqual([
    [4, 1, 1],
    [5, 1, 1],
    [6, 1, 1],
  ]);
  expect(requests[7].at).toBeGreaterThan(requests[6].endedAt);
});

test('a back-off counts only if its attempt fails, noRetry() wins, and other failures still spend retries', async () => {
  const replies = {
    done: [{ backOff: 600_000, fail: false }],
    noRetry: [{ backOff: 1, noRetry: true }],
    mixed: [{ backOff: 1 }, { fail: true }, { backOff: 1 }, { fail: true }],
  };
  const { pool } = service((name, attempt) => replies[name][attempt - 1], { retries: 1, retryDelay: 0 });
  const results = await runAll(pool, Object.keys(replies));
  expect(results.map(({ status, attempts }) => [status, attempts])).toEqual([
    ['done', 1],
    ['failed', 1],
    ['failed', 4],
  ]);
});

test('with backOffPer, the other values go on, and an abort or a forced close does not wait for the pause', async () => {
  const { pool, requests } = service(({ host }) => (host === 'down' ? { backOff: 600_000 } : undefined), {
    backOffPer: ({ host }) => host,
  });
  const controller = new AbortController();
  const first = caught(pool.exec({ host: 'down' }, { signal: controller.signal }));
  await until(() => pool.stats().retried === 1);
  const second = caught(pool.exec({ host: 'down' }));
  expect(await Promise.all(range(20).map(() => pool.exec({ host: 'up' })))).toHaveLength(20);
  controller.abort();
  expect((await first).code).toBe('ERR_JOB_ABORTED');
  await pool.close({ force: true });
  expect([(await second).code, requests.length]).toEqual(['ERR_JOB_ABORTED', 21]);
});

test('an endless outage fails the rest of its run, which a resume runs even with skipFailed', async () => {
  let isDown = true;
  const path = folder({ 'w.js': WORKER });
  const reply = ({ host }) => (isDown && host === 'down' ? { backOff: 600_000 } : undefined);
  const { pool } = service(
    reply,
    { backOffPer: ({ host }) => host, backOffTimeout: 300, journal: path('j'), skipFailed: true, concurrency: 1 },
    path,
  );
  const jobs = range(40).map((n) => ({ n, host: n % 2 ? 'up' : 'down' }));
  async function* slowly() {
    yield* jobs.slice(0, 20);
    await until(() => pool.stats().failed > 0);
    yield* jobs.slice(20);
  }
  const results = await collect(pool.map(slowly()));
  expect(codes(results)).toEqual(jobs.map(({ host }) => (host === 'up' ? 'done' : 'ERR_BACK_OFF_TIMEOUT')));
  expect([0, 2, 38].map((i) => [results[i].attempts, results[i].error.cause.message])).toEqual([
    [1, '503'],
    [0, '503'],
    [0, '503'],
  ]);
  isDown = false;
  expect(await pool.exec({ host: 'down' })).toBe(1);
  expect(codes(await collect(pool.map(jobs)))).toEqual(['ERR_BACK_OFF_TIMEOUT', ...range(39).map(() => 'done')]);
});

test('exec() calls after a timeout start afresh', async () => {
  const { pool } = service((n) => (n < 9 ? { backOff: 600_000 } : undefined), { backOffTimeout: 100, concurrency: 1 });
  const errors = await Promise.all(range(3).map((n) => caught(pool.exec(n))));
  expect(errors.map(({ code }) => code)).toEqual(range(3).map(() => 'ERR_BACK_OFF_TIMEOUT'));
  expect(await pool.exec(9)).toBe(1);
});

slow('a job that always backs off fails alone while the others succeed', async () => {
  const { pool } = service((n) => (n === 0 ? { backOff: 10 } : undefined), { backOffTimeout: 1500 });
  let error;
  void caught(pool.exec(0)).then((caught) => (error = caught));
  while (!error) await pool.exec(1);
  expect([error.code, error.cause.message]).toEqual(['ERR_BACK_OFF_TIMEOUT', '503']);
});

slow('a job that always backs off waits longer each time, so it seldom pauses the others', async () => {
  const { pool, requests } = service((n) => (n === 0 ? { backOff: 10 } : undefined), { backOffTimeout: 1500 });
  let error;
  void caught(pool.exec(0)).then((caught) => (error = caught));
  while (!error) await Promise.all(range(8).map(() => pool.exec(1)));
  // Waits of 10, 20, 40 ms and so on fill the timeout after eight attempts.
  expect(requests.filter(({ data }) => data === 0).length).toBeLessThan(12);
});

test.each([
  [Infinity, 4],
  [0, 'ERR_BACK_OFF_TIMEOUT'],
])('with a backOffTimeout of %d, a job that backs off three times gives %s', async (backOffTimeout, expected) => {
  const { pool } = service((_, attempt) => (attempt < 4 ? { backOff: 20 } : undefined), { backOffTimeout });
  expect(await pool.exec(0).catch(({ code }) => code)).toBe(expected);
});

test('Ctrl-C does not wait for the pause, and the job keeps its error', async () => {
  const worker = folder({ 'w.js': "export default (_, job) => { job.backOff(600_000); throw new Error('503'); };" })(
    'w.js',
  );
  const run = script(`const pool = new Pool({ worker: ${JSON.stringify(worker)}, workers: 1 });
    pool.addJob(1);
    pool.addJob(2);
    const timer = setInterval(() => pool.stats().retried && (console.log('paused'), clearInterval(timer)), 5);
    const { results } = await pool.run().catch((error) => error);
    console.log(results.map(({ status, error }) => error?.message ?? status).join());`);
  await run.printed('paused');
  run.kill('SIGINT');
  expect((await run.ended).stdout).toBe('paused\n503,skipped\n');
});

slow('a job that has backed off does not wait for all the others when the pool never regains its width', async () => {
  const { pool, requests } = service((_n, _attempt, count) => (count % 10 === 1 ? { backOff: 1 } : undefined), {
    concurrency: 20,
  });
  await runAll(pool, range(200));
  expect(requests.findIndex(({ data, attempt }) => data === 0 && attempt === 2)).toBeLessThan(100);
});

test('with workers: 0, jobs back off and keep to a limit', async () => {
  const { pool, requests } = service((n, attempt) => (n === 0 && attempt === 1 ? { backOff: 50 } : undefined), {
    workers: 0,
    limits: [{ count: 1 }],
  });
  expect((await runAll(pool, range(4))).map(({ value }) => value)).toEqual([2, 1, 1, 1]);
  expect(requests.map(({ open }) => open)).toEqual([1, 1, 1, 1, 1]);
  expect(requests[1].at - requests[0].endedAt).toBeGreaterThan(49);
});
