// Contenders under an API's limits, judged by the API's own list of calls, and the cost of many `per` values.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { here } from './programs.js';
import call from './workers/limited-call.js';

const API = { requests: 100, tokens: 20_000, interval: 1000 };
const [IN_FLIGHT, MEAN_TOKENS] = [100, 250];
const OUTAGE = { from: 1500, to: 11_500 };
/** The peers have no back-off for a whole queue, so each of their jobs retries by itself, with bosswork's pauses. */
const [RETRIES, FIRST_PAUSE] = [10, 1000];

/** From 50 to 450 tokens, the same in every round. They fill one window more than `windows`. */
function jobsFor(port, windows) {
  let seed = 1;
  return Array.from({ length: ((windows + 1) * API.tokens) / MEAN_TOKENS }, () => {
    seed = (seed * 48_271) % 2_147_483_647;
    return { port, tokens: 50 + (seed % 401) };
  });
}

async function withRetries(attempt) {
  for (let retry = 0; retry < RETRIES; retry++) {
    try {
      return await attempt();
    } catch {
      await sleep(FIRST_PAUSE * 2 ** retry);
    }
  }
  return attempt();
}

/** Each gives a function that runs one job. */
const CLIENTS = {
  async bosswork() {
    const { Pool } = await import('../dist/index.js');
    const pool = new Pool({
      worker: here('workers/limited-call.js'),
      workers: 2,
      concurrency: IN_FLIGHT / 2,
      limits: [
        { count: API.requests, interval: API.interval },
        { count: API.tokens, interval: API.interval, cost: ({ tokens }) => tokens },
      ],
    });
    return (data) => pool.exec(data);
  },
  // Its reservoir is a fixed window, so `minTime` spreads the calls, as its docs advise.
  async Bottleneck() {
    const { default: Bottleneck } = await import('bottleneck');
    const limiter = new Bottleneck({
      minTime: 13,
      reservoir: API.tokens,
      reservoirRefreshAmount: API.tokens,
      reservoirRefreshInterval: API.interval,
    });
    return (data) => withRetries(() => limiter.schedule({ weight: data.tokens }, call, data));
  },
  // Its window slides, but has no weights. 95% of the average jobs that fit are spread over four shorter windows.
  async 'p-queue'() {
    const { default: PQueue } = await import('p-queue');
    const queue = new PQueue({ concurrency: IN_FLIGHT, intervalCap: 19, interval: API.interval / 4, strict: true });
    return (data) => withRetries(() => queue.add(() => call(data)));
  },
};

async function callApi(pool, windows, outage) {
  const args = [here('workers/limited-api.js'), JSON.stringify({ ...API, outage })];
  const server = spawn(process.execPath, args, { stdio: ['pipe', 'pipe', 2] });
  try {
    const port = Number(await once(server.stdout, 'data'));
    const jobs = jobsFor(port, windows);
    const run = await CLIENTS[pool]();
    const results = await Promise.allSettled(jobs.map((data) => run(data)));
    const calls = await (await fetch(`http://127.0.0.1:${port}/calls`)).json();
    const errors = results.filter(({ status }) => status === 'rejected').length;
    assert.equal(calls.filter(({ status }) => status === 200).length, jobs.length - errors);
    return { calls, errors };
  } finally {
    server.stdin.end();
    await once(server, 'exit');
  }
}

/** A perfect client passes the tokens of N windows after N intervals. The budget used is that time over the real one. */
async function limitedApi(pool) {
  const windows = 20;
  const { calls, errors } = await callApi(pool, windows);
  let tokens = 0;
  const { time } = calls.find((each) => each.status === 200 && (tokens += each.tokens) > windows * API.tokens);
  const refused = calls.filter(({ status }) => status === 429).length;
  return { unused: 100 * (1 - (windows * API.interval) / time), refused: (100 * refused) / calls.length, errors };
}

/** Calls in the first half of the first pause are left out, since they may have started before any answer came. */
async function apiOutage(pool) {
  const { calls, errors } = await callApi(pool, 4, OUTAGE);
  const lost = calls.filter(({ status }) => status === 503);
  return {
    calls: lost.length,
    laterCalls: lost.filter(({ time }) => time > lost[0].time + FIRST_PAUSE / 2).length,
    errors,
  };
}

/** Ten jobs in a row share a value, so nine of them wait. */
async function perValues(_, { count }) {
  const { Pool } = await import('../dist/index.js');
  const limits = [{ count: 1, per: ({ n }) => Math.floor(n / 10) }];
  const pool = new Pool({ worker: here('workers/work.js'), workers: 2, concurrency: IN_FLIGHT / 2, limits });
  await pool.ready();
  function* jobs() {
    for (let n = 0; n < count; n++) yield { n };
  }
  const before = process.cpuUsage();
  let n = 0;
  for await (const value of pool.mapValues(jobs())) assert.equal(value, ++n);
  const { user, system } = process.cpuUsage(before);
  assert.equal(n, count);
  await pool.close();
  return { seconds: (user + system) / 1e6 };
}

export const LIMITS = { limitedApi, apiOutage, perValues };
