import { describe, expect, test } from 'vitest';
import { delayBeforeRetry } from '../../src/pool/queue/retry-policy.ts';
import { caught, collect, count, openPool, range, runAll, statuses, until } from '../support/helpers.ts';
import { queue, withRedis } from '../support/queues.ts';
import { ACTS, jsonLines, project, recordsOf } from '../support/run.ts';
import { oneIn, slow } from '../support/suites.ts';

const EVALUATE = { handler: 'evaluate' };
const retrying = (options) => openPool({ retries: 2, retryDelay: 1, onResult() {}, ...options });

describe.each([1, 4])('with a concurrency of %i', (concurrency) => {
  oneIn(3).each([
    ['throw new Error("no")', 1],
    ['process.exit()', 1],
    ['await new Promise((resolve) => setTimeout(resolve, 60000))', 1],
  ])('job.noRetry() makes a failure final: %s', async (ending, attempts) => {
    const pool = retrying({ concurrency, timeout: 500, killTimeout: 0 });
    const [record] = await runAll(pool, [`const { noRetry } = job; noRetry(); ${ending}`], EVALUATE);
    expect(record).toMatchObject({ status: 'failed', attempts });
  });

  test('job.noRetry() concerns only its own job, and only a failure', async () => {
    const sources = ['job.noRetry(); globalThis.late = job.noRetry', 'late(); if (job.attempt < 3) throw 1'];
    const results = await runAll(retrying({ concurrency, workers: 1 }), sources, EVALUATE);
    expect(results).toMatchObject([{ status: 'done' }, { status: 'done', attempts: 3 }]);
  });

  slow('job.retryAfter() delays the next attempt, beyond maxRetryDelay, and no later one', async () => {
    const times = [];
    const pool = retrying({ concurrency, maxRetryDelay: 10, onProgress: (time) => times.push(time) });
    const source =
      'job.progress(Date.now()); if (job.attempt === 1) job.retryAfter(3000); if (job.attempt < 3) throw 1';
    await pool.exec(source, EVALUATE);
    expect([times[1] - times[0] >= 3000, times[2] - times[1] < 3000]).toEqual([true, true]);
  });
});

test('job.retryAfter() refuses what is no number', async () => {
  expect((await caught(openPool().exec('job.retryAfter("5")', EVALUATE))).message).toContain(
    'must be a number of milliseconds',
  );
});

describe('shouldRetry', () => {
  test.each([(answer) => answer, async (answer) => answer])('decides while retries are left: %s', async (wrap) => {
    const asked = [];
    const shouldRetry = (error, job) => (asked.push([error.message, job]), wrap(error.message === 'again'));
    const pool = retrying({ shouldRetry, workers: 1 });
    const [again, never] = await runAll(pool, [{ fail: 'again' }, { fail: 'never' }]);
    expect([again.attempts, never.attempts, never.error.message, pool.stats().retried]).toEqual([3, 1, 'never', 2]);
    const about = { id: 1, data: { fail: 'again' }, handler: 'default', pid: again.pid, slot: 1 };
    expect(asked.filter(([message]) => message === 'again')).toEqual(
      [1, 2].map((attempt) => ['again', { ...about, attempt }]),
    );
  });

  test.each([() => JSON.parse('{'), async () => JSON.parse('{')])(
    'that throws stops the run: %s',
    async (shouldRetry) => {
      const seen = [];
      const pool = retrying({ shouldRetry, workers: 1, onResult: ({ error }) => seen.push(error?.message) });
      expect(await caught(runAll(pool, [{ fail: 'own' }, ...range(50).map(() => ({ sleep: 30 }))]))).toBeInstanceOf(
        SyntaxError,
      );
      expect([count(seen, 'own'), seen.length < 10]).toEqual([1, true]);
      expect(await caught(pool.exec({ fail: 'own' }))).toBeInstanceOf(SyntaxError);
    },
  );

  test('that has not answered does not hold up an abort', async () => {
    const controller = new AbortController();
    const pool = retrying({ shouldRetry: () => (setImmediate(() => controller.abort()), new Promise(() => {})) });
    expect((await caught(pool.exec({ fail: 'no' }, { signal: controller.signal }))).code).toBe('ERR_JOB_ABORTED');
  });
});

test('the backoff stops at maxRetryDelay, and jitter never undercuts job.retryAfter()', () => {
  const delays = (job, pool) =>
    range(1000).map(() => delayBeforeRetry({ settings: {}, ...job }, { retryDelay: 100, ...pool }));
  const span = (list) => [Math.min(...list), Math.max(...list)];
  const near = (value) => expect.closeTo(value, -1.5);
  expect(span(delays({ attempts: 9 }, { maxRetryDelay: 500 }))).toEqual([500, 500]);
  expect(span(delays({ attempts: 3 }, { retryJitter: 0.5 }))).toEqual([near(200), near(400)]);
  const after = span(delays({ attempts: 1, extras: { retryAfter: 400 } }, { retryJitter: 0.5 }));
  expect([after[0] >= 400, after[1]]).toEqual([true, near(600)]);
});

describe('maxFailures', () => {
  const jobs = range(1000).map((n) => ({ fail: n % 100 === 99 && 'no' }));

  test('stops a run after exactly that many failed jobs, and counts no retry', async () => {
    const pool = retrying({ maxFailures: 3, retries: 0, workers: 1 });
    const all = statuses(await runAll(pool, jobs));
    expect(['done', 'failed', 'skipped'].map((status) => count(all, status))).toEqual([297, 3, 700]);
    expect(count(statuses(await collect(pool.map(jobs))), 'failed')).toBe(3);
    const flaky = range(10).map(() => ({ fail: 'once', tries: 1 }));
    expect(count(statuses(await runAll(pool, flaky, { retries: 1 })), 'done')).toBe(10);
  });

  slow('is --max-failures', async () => {
    const flags = [
      '--max-failures',
      '2',
      '-j',
      '1',
      '--retry-jitter',
      '0.5',
      '--max-retry-delay',
      '1s',
      '--format',
      'jsonl',
    ];
    const { code, stdout, stderr } = await project().run([...ACTS, ...flags], { input: jsonLines(jobs) });
    expect([code, recordsOf(stdout).length, stderr]).toEqual([
      1,
      200,
      expect.stringContaining('Stopped after 2 failures'),
    ]);
  });
});

describe('on a node', () => {
  withRedis('concurrency, generators and retry control work', async () => {
    const { node, pool } = await queue();
    const own = await node({
      workers: 1,
      concurrency: 30,
      retries: 2,
      shouldRetry: ({ message }) => message !== 'never',
    });
    const remote = pool();
    const slow = Promise.all(range(30).map(() => remote.exec({ sleep: 3000 })));
    await until(() => own.stats().running === 30);
    await slow;
    const sources = [
      'job.noRetry(); throw 1',
      'throw new Error("never")',
      'throw 1',
      'return (function* () { yield 1; })()',
    ];
    const records = await collect(remote.map(sources, EVALUATE));
    expect([records.map(({ attempts }) => attempts), records[3].value]).toEqual([[1, 1, 3, 1], [1]]);
  });

  withRedis('job.retryAfter() holds when the node stops and another takes the job', async () => {
    const { node, pool } = await queue();
    const first = await node({ retries: 1 });
    const source = 'if (job.attempt === 1) { job.retryAfter(3000); throw 1; } return Date.now()';
    const began = Date.now();
    const result = pool().exec(source, EVALUATE);
    await until(() => first.stats().retried === 1);
    await first.close();
    await node({ retries: 1 });
    expect((await result) - began).toBeGreaterThanOrEqual(3000);
  });
});
