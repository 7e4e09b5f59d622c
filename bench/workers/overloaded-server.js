// A Fastify route that runs one synchronous job per request, in the pool that its argument names. It prints its port,
// and ends with its stdin.
import { fileURLToPath } from 'node:url';
import { fastify } from 'fastify';

const { pool: name, workers, maxQueue, block } = JSON.parse(process.argv[2]);
const worker = fileURLToPath(new URL('work.js', import.meta.url));

const POOLS = {
  async bosswork() {
    const { Pool } = await import('../../dist/index.js');
    const pool = new Pool({ worker, workers, maxQueue });
    await pool.ready();
    return { run: (data, signal) => pool.exec(data, { signal }), isFull: ({ code }) => code === 'ERR_QUEUE_FULL' };
  },
  async piscina() {
    const { Piscina } = await import('piscina');
    const pool = new Piscina({ filename: worker, minThreads: workers, maxThreads: workers });
    // Its own `maxQueue` does not count the waiting tasks that have a signal, so its queue would grow without end.
    const full = new Error('The queue is full.');
    const run = (data, signal) => (pool.queueSize < maxQueue ? pool.run(data, { signal }) : Promise.reject(full));
    return { run, isFull: (error) => error === full };
  },
};

const { run, isFull } = await POOLS[name]();
const app = fastify();
app.get('/job/:n', async (request, reply) => {
  const client = new AbortController();
  reply.raw.on('close', () => reply.raw.writableFinished || client.abort());
  try {
    return await run({ block, n: Number(request.params.n) }, client.signal);
  } catch (error) {
    if (!isFull(error)) throw error;
    return reply.code(503).send('Too busy');
  }
});
app.get('/heap', () => (globalThis.gc(), process.memoryUsage().heapUsed));
await app.listen({ port: 0, host: '127.0.0.1' });
console.log(String(app.server.address().port));
process.stdin.on('end', () => process.exit()).resume();
