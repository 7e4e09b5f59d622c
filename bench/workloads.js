// What one contender does in one round. Each workload checks every result and returns its figures.
import assert from 'node:assert/strict';
import { REAL_WORK } from './real-work.js';

const range = (length) => Array.from({ length }, (_, n) => n);
const peakMiB = () => process.resourceUsage().maxRSS / 1024;

function* numbered(count) {
  for (let n = 0; n < count; n++) yield { n };
}

function checkSuccessor(value, n) {
  if (value !== n + 1) throw new Error(`Job ${n} gave ${value}.`);
}

/** Opens the pool and has each worker run a job, so that the clock sees no start-up. */
async function warm(open, settings) {
  const { workers = 2 } = settings;
  const pool = await open({ workers, ...settings });
  await pool.pool?.ready();
  await Promise.all(range(workers).map((n) => pool.exec({ n, spin: 20 })));
  return pool;
}

async function timed(count, body) {
  const start = performance.now();
  const result = await body();
  const seconds = (performance.now() - start) / 1000;
  return { result, figures: { rate: count / seconds, seconds, memory: peakMiB() } };
}

/** Submits all jobs at once. */
const allAtOnce =
  (count, dataOf, check, settings = { pipelined: true }) =>
  async (open, extra) => {
    const { exec } = await warm(open, { ...settings, ...extra });
    const jobs = range(count).map(dataOf);
    const { result, figures } = await timed(count, () => Promise.all(jobs.map((data) => exec(data))));
    result.forEach((value, n) => check(value, n, jobs[n]));
    return figures;
  };

/** Keeps a fixed number of jobs in flight. */
const inFlight = (count, width, dataOf, check, settings) => async (open) => {
  const { exec } = await warm(open, settings);
  let next = 0;
  const lane = async () => {
    for (let n = next++; n < count; n = next++) check(await exec(dataOf(n)), n);
  };
  return (await timed(count, () => Promise.all(range(width).map(lane)))).figures;
};

const viaRun = (count) => async (open) => {
  const { pool } = await warm(open, {});
  const { result, figures } = await timed(count, () => {
    for (let n = 0; n < count; n++) pool.addJob({ n });
    return pool.run();
  });
  assert.equal(result.length, count);
  result.forEach(({ value }, n) => checkSuccessor(value, n));
  return figures;
};

const viaMap = (count) => async (open) => {
  const { pool } = await warm(open, {});
  let n = 0;
  const { figures } = await timed(count, async () => {
    for await (const { value } of pool.map(numbered(count))) checkSuccessor(value, n++);
  });
  assert.equal(n, count);
  return figures;
};

const record = (n) => ({
  id: n,
  name: `customer ${n}`,
  address: { street: `${n} Harbour Road`, city: 'Bergen', zip: '5003' },
  orders: range(10).map((i) => ({ sku: `SKU-${n}-${i}`, quantity: i + 1, price: 9.95 * (i + 1), gift: i % 3 === 0 })),
  note: 'x'.repeat(280),
});
const richValue = (n) => ({ at: new Date(n), big: BigInt(n), tags: new Set(['a', n]), byName: new Map([['n', n]]) });
const checkEcho = (value, n, data) => assert.deepEqual(value, data.echo);

const MEGABYTE = Buffer.alloc(1024 * 1024, 7);
const slowAmidTiny = (n) => (n >= 1000 && n < 1004 ? { n, wait: 1000 } : { n });

export const WORKLOADS = {
  ...REAL_WORK,
  largeHeap: allAtOnce(600, (n) => ({ n }), checkSuccessor, { module: 'large-heap.js' }),
  wide: allAtOnce(20_000, (n) => ({ n, block: 5 }), checkSuccessor, { workers: 64 }),
  tiny: allAtOnce(50_000, (n) => ({ n }), checkSuccessor),
  tinyRun: viaRun(50_000),
  tinyMap: viaMap(50_000),
  records: allAtOnce(20_000, (n) => ({ echo: record(n) }), checkEcho),
  rich: allAtOnce(20_000, (n) => ({ echo: richValue(n) }), checkEcho, { pipelined: true, rich: true }),
  buffers: inFlight(
    600,
    8,
    () => ({ echo: MEGABYTE }),
    (value) => assert.ok(MEGABYTE.equals(value)),
    { rich: true, pipelined: true },
  ),
  serial: inFlight(10_000, 1, (n) => ({ n }), checkSuccessor, {}),
  spinShort: allAtOnce(15_000, (n) => ({ n, spin: 0.1 }), checkSuccessor),
  spinLong: allAtOnce(2000, (n) => ({ n, spin: 1 }), checkSuccessor),
  slowAmidTiny: allAtOnce(2004, slowAmidTiny, checkSuccessor, { workers: 4, waits: true }),
  million: allAtOnce(1_000_000, (n) => ({ n }), checkSuccessor),
  millionRun: viaRun(1_000_000),
  millionMap: viaMap(1_000_000),
  tenMillionMap: viaMap(10_000_000),
  isolated: allAtOnce(80, (n) => ({ n }), checkSuccessor, { isolated: true }),
  waiting: allAtOnce(800, (n) => ({ n, wait: 10 }), checkSuccessor, { module: 'slow-to-load.js' }),

  async firstResult(open, extra) {
    const { result, figures } = await timed(1, async () => (await open({ workers: 2, ...extra })).exec({ n: 1 }));
    checkSuccessor(result, 1);
    return figures;
  },
};
