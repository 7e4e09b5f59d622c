// A small, unreliable API for crawl-api.js to crawl. It prints its URL, and runs until Ctrl-C.
//   node examples/flaky-api.js [PORT]
// /items lists the ids, /items/ID gives one item, and /requests lists every request for an item so far.
import { createServer } from 'node:http';

const IDS = Array.from({ length: 120 }, (_, i) => i + 1);
const REQUESTS_PER_SECOND = 40;
const OUTAGE = { afterRequests: 70, milliseconds: 2500 };
const requests = [];

function statusOf(id, time) {
  if (time - requests[OUTAGE.afterRequests - 1]?.time < OUTAGE.milliseconds) return 503;
  const accepted = requests.filter(({ status }) => status !== 429 && status !== 503);
  if (accepted.at(-REQUESTS_PER_SECOND)?.time > time - 1000) return 429;
  if (!IDS.includes(id) || id % 40 === 0) return 404;
  return id % 7 === 0 && !accepted.some((request) => request.id === id) ? 500 : 200;
}

const server = createServer(({ url }, response) => {
  if (url === '/items') return response.end(JSON.stringify(IDS));
  if (url === '/requests') return response.end(JSON.stringify(requests));
  const [id, time] = [Number(url.replace('/items/', '')), performance.now()];
  const status = statusOf(id, time);
  requests.push({ id, status, time });
  response.writeHead(status, status === 429 ? { 'retry-after': '1' } : {});
  setTimeout(() => response.end(status === 200 ? JSON.stringify({ id, name: `item ${id}` }) : ''), 50);
});
server.listen(Number(process.argv[2] ?? 0), '127.0.0.1', () => {
  console.log(`http://127.0.0.1:${server.address().port}`);
});
