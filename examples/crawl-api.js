// Fetches every item of a flaky, rate-limited API, 20 at a time on 2 workers. Stop it with Ctrl-C or kill -9, and run
// it again: it resumes from its journal.
//   node examples/flaky-api.js 8080                      in one terminal
//   node examples/crawl-api.js http://127.0.0.1:8080     in another; a second argument names the journal
import { isWorker, Pool } from 'bosswork';

export default async function fetchItem(url, job) {
  const response = await fetch(url, { signal: job.signal });
  if (response.ok) return response.json();
  await response.body?.cancel();
  if (response.status === 404) job.noRetry();
  if (response.status === 429) job.retryAfter(1000 * (Number(response.headers.get('retry-after')) || 1));
  throw new Error(`HTTP ${response.status}`);
}

if (!isWorker) {
  const [api = 'http://127.0.0.1:8080', journal = 'crawl.journal'] = process.argv.slice(2);
  const pool = new Pool({
    worker: import.meta.url,
    workers: 2,
    concurrency: 10,
    timeout: 10_000,
    // A 429 uses up an attempt too. If you know the API's limit, `rateLimit` avoids most of them.
    retries: 20,
    maxRetryDelay: 1000,
    retryJitter: 0.2,
    journal,
    progress: true,
    onResult({ status, data, value, error, resumed }) {
      if (status !== 'skipped' && !resumed) console.log(`${data} -> ${value?.name ?? error.message}`);
    },
  });
  const ids = await (await fetch(`${api}/items`)).json();
  for (const id of ids) pool.addJob(`${api}/items/${id}`);

  const done = (await pool.run()).filter(({ status }) => status === 'done');
  const resumed = done.filter((result) => result.resumed);
  console.log(`${done.length} of ${ids.length} items, ${resumed.length} of them from the journal`);
}
