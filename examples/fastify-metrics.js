// A server that runs a job for each request, answers 503 when too many wait, and serves metrics for Prometheus.
//   npm install fastify prom-client
//   node examples/fastify-metrics.js 3000, and then: curl localhost:3000/hash/secret localhost:3000/metrics
import { pbkdf2Sync } from 'node:crypto';
import { isWorker, Pool } from 'bosswork';

export default (text) => pbkdf2Sync(text, 'salt', 200_000, 32, 'sha256').toString('hex');

if (!isWorker) {
  // Imported here, so that the workers do not load them.
  const { fastify } = await import('fastify');
  const { Counter, Gauge, register } = await import('prom-client');

  const pool = new Pool({ worker: import.meta.url, workers: 2, maxQueue: 4, timeout: 10_000 });
  await pool.ready();

  const refused = new Counter({ name: 'pool_refused_total', help: 'Requests that found the queue full' });
  const expose = (Metric, name, help, read) =>
    new Metric({
      name,
      help,
      collect() {
        this.reset();
        this.inc(read(pool.stats()));
      },
    });
  for (const name of ['waiting', 'running']) expose(Gauge, `pool_jobs_${name}`, `Jobs ${name}`, (stats) => stats[name]);
  for (const name of ['done', 'failed', 'aborted'])
    expose(Counter, `pool_jobs_${name}_total`, `Jobs ${name}`, (stats) => stats[name]);
  expose(Gauge, 'pool_utilization', 'Share of the capacity used since the start', (stats) => stats.utilization);
  expose(Counter, 'pool_wait_seconds_total', 'Time waited', ({ waitTime }) => (waitTime.count * waitTime.mean) / 1000);
  expose(Counter, 'pool_run_seconds_total', 'Time run', ({ runTime }) => (runTime.count * runTime.mean) / 1000);

  const app = fastify();
  app.get('/metrics', (_, reply) => (reply.type(register.contentType), register.metrics()));
  app.get('/hash/:text', async (request, reply) => {
    const client = new AbortController();
    reply.raw.on('close', () => reply.raw.writableFinished || client.abort());
    try {
      return await pool.exec(request.params.text, { signal: client.signal });
    } catch (error) {
      if (error.code !== 'ERR_QUEUE_FULL') throw error;
      refused.inc();
      return reply.code(503).header('retry-after', 1).send('Too busy');
    }
  });
  // Or a keep-alive client whose request was in flight would hold up the shutdown.
  app.addHook('onSend', async (_, reply) => void (app.server.listening || reply.header('connection', 'close')));
  app.addHook('onClose', () => pool.close());
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => app.close());
  console.log(`Listening on ${await app.listen({ port: Number(process.argv[2] ?? 3000), host: '127.0.0.1' })}`);
}
