// Contenders on a Redis server of their own, on loopback. BullMQ is the one that bosswork's tests use.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { BOSSWORK, freePort, here, scratch } from './programs.js';

const numbered = (count, more) => Array.from({ length: count }, (_, n) => ({ n, ...more }));

/** Starts a program that ends with this process, and waits until it prints `ready`. */
function start([program, ...args], ready) {
  const child = spawn(program, args, { cwd: scratch() });
  process.on('exit', () => child.kill('SIGKILL'));
  return new Promise((resolve, reject) => {
    for (const stream of [child.stdout, child.stderr])
      stream.on('data', (text) => String(text).includes(ready) && resolve());
    child.on('error', reject).on('exit', () => reject(new Error(`${program} has ended.`)));
  });
}

async function openRedis() {
  const port = await freePort();
  await start(['redis-server', '--port', port, '--bind', '127.0.0.1', '--save', ''], 'Ready to accept');
  const { Redis } = await import('ioredis');
  const url = `redis://127.0.0.1:${port}`;
  const node = () =>
    start([...BOSSWORK, 'work', '--queue', url, '-w', here('workers/work.js'), '-j', '2'], 'taking jobs');
  return { url, node, redis: new Redis(url, { maxRetriesPerRequest: null }) };
}

/** Plain jobs wait in a paused queue. The clock runs from its resuming until all are completed. */
async function drain(pool) {
  const [{ redis, node }, { Queue, Worker }] = [await openRedis(), await import('bullmq')];
  const queue = new Queue('bosswork', { connection: redis });
  if (pool === 'bosswork') await node();
  else new Worker('bosswork', here('workers/sandboxed.cjs'), { connection: redis.duplicate(), concurrency: 2 });
  const add = (jobs) => queue.addBulk(jobs.map((data) => ({ name: 'job', data })));
  const completed = async (count) => {
    while ((await queue.getCompletedCount()) < count) await sleep(10);
  };
  await add(numbered(100));
  await completed(100);
  await queue.pause();
  await add(numbered(15_000));
  const began = performance.now();
  await queue.resume();
  await completed(15_100);
  const seconds = (performance.now() - began) / 1000;
  for (const { data, returnvalue } of await queue.getCompleted()) assert.equal(returnvalue, data.n + 1);
  return { rate: 15_000 / seconds };
}

/** From a submitter's first job to its last result. */
const submit =
  (count, more) =>
  async (_, { nodes = 1 } = {}) => {
    const [{ url, redis, node }, { RemotePool }] = [await openRedis(), await import('../dist/bullmq.js')];
    await Promise.all(Array.from({ length: nodes }, node));
    const pool = new RemotePool({ url });
    await pool.exec({ n: 0 });
    const redisSeconds = async () =>
      (await redis.info('cpu'))
        .match(/(?<=^used_cpu_(sys|user):)[\d.]+/gm)
        .reduce((sum, each) => sum + Number(each), 0);
    const [spent, began] = [await redisSeconds(), performance.now()];
    let n = 0;
    for await (const { value } of pool.map(numbered(count, more))) assert.equal(value, ++n);
    const seconds = (performance.now() - began) / 1000;
    assert.equal(n, count);
    await pool.close();
    return { rate: count / seconds, micros: (((await redisSeconds()) - spent) / count) * 1e6 };
  };

export const QUEUES = { drain, submitTiny: submit(15_000), submitWaiting: submit(400, { wait: 50 }) };
