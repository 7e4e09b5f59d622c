// A small, unreliable API for crawl-api.js to crawl. It prints its URL, and runs until Ctrl-C.
//   node examples/flaky-api.js [PORT]
// /items lists the ids, /items/ID gives one item, and /requests lists every request for an item so far.
import { createServer } from 'node:http';

const IDS = Array.from({ length: 120 }, (_, i) => i + 1);
const REQUESTS_PER_SECOND = 30;
const requests = [];

function statusOf(id) {
  const accepted = requests.filter(({ status }) => status !== 429);
  if (accepted.at(-REQUESTS_PER_SECOND)?.time > Date.now() - 1000) return 429;
  if (!IDS.includes(id) || id % 40 === 0) return 404;
  return id % 7 === 0 && !accepted.some((request) => request.id === id) ? 503 : 200;
}

const server = createServer(({ url }, response) => {
  if (url === '/items') return response.end(JSON.stringify(IDS));
  if (url === '/requests') return response.end(JSON.stringify(requests));
  const id = Number(url.replace('/items/', ''));
  const status = statusOf(id);
  requests.push({ id, status, time: Date.now() });
  response.writeHead(status, status === 429 ? { 'retry-after': '1' } : {});
  setTimeout(() => response.end(status === 200 ? JSON.stringify({ id, name: `item ${id}` }) : ''), 50);
});
server.listen(Number(process.argv[2] ?? 0), '127.0.0.1', () => {
  console.log(`http://127.0.0.1:${server.address().port}`);
});
