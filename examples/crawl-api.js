// Fetches every item of flaky, rate-limited APIs. Each host has its own limits, and one that is down holds up no other.
// Stop it with Ctrl-C or kill -9, and run it again: it resumes from crawl.journal.
//   node examples/flaky-api.js 8080                      in one terminal
//   node examples/crawl-api.js http://127.0.0.1:8080     in another; more URLs may follow
import { isWorker, Pool } from 'bosswork';

const HOST_IS_DOWN = ['ECONNREFUSED', 'EHOSTUNREACH', 'ENETUNREACH', 'EAI_AGAIN', 'UND_ERR_CONNECT_TIMEOUT'];

export default async function fetchItem(url, job) {
  const response = await fetch(url, { signal: job.signal }).catch((error) => {
    // A back-off pauses the whole host, so it is not for a fault of one URL, such as a redirect loop.
    if (HOST_IS_DOWN.includes(error.cause?.code)) job.backOff();
    throw error;
  });
  if (response.ok) return response.json();
  await response.body?.cancel();
  if (response.status === 404) job.noRetry();
  // If Retry-After is missing or a date, this passes 0 or NaN, and the pool chooses the pause.
  if (response.status === 429 || response.status === 503) job.backOff(1000 * response.headers.get('retry-after'));
  throw new Error(`HTTP ${response.status}`);
}

if (!isWorker) {
  const apis = process.argv.length > 2 ? process.argv.slice(2) : ['http://127.0.0.1:8080'];
  const host = (url) => new URL(url).host;
  const pool = new Pool({
    worker: import.meta.url,
    workers: 2,
    concurrency: 20,
    limits: [
      { count: 10, per: host },
      { count: 30, interval: 1000, per: host },
    ],
    backOffPer: host,
    timeout: 10_000,
    // For a timeout or a 500. An attempt that backs off spends none.
    retries: 1,
    journal: 'crawl.journal',
    progress: true,
    onResult({ status, data, value, error, resumed }) {
      if (status !== 'skipped' && !resumed) console.log(`${data} -> ${value?.name ?? error.message}`);
    },
  });
  for (const api of apis) {
    const ids = await (await fetch(`${api}/items`)).json();
    for (const id of ids) pool.addJob(`${api}/items/${id}`);
  }

  const results = await pool.run();
  const done = results.filter(({ status }) => status === 'done');
  const resumed = done.filter((result) => result.resumed);
  console.log(`${done.length} of ${results.length} items, ${resumed.length} of them from the journal`);
}
