// An API with sliding windows of requests and of tokens, by arrival time, and perhaps an outage. `/TOKENS` is a call, and
// `/calls` lists the calls so far. Takes its settings as JSON, prints its port, and exits when its stdin ends.
import { createServer } from 'node:http';

const { requests, tokens, interval, outage } = JSON.parse(process.argv[2]);
const calls = [];
let window = [];
let start;

function statusOf(call) {
  if (outage && call.time >= outage.from && call.time < outage.to) return 503;
  window = window.filter(({ time }) => time > call.time - interval);
  if (window.length >= requests || window.reduce((sum, each) => sum + each.tokens, call.tokens) > tokens) return 429;
  window.push(call);
  return 200;
}

const server = createServer(({ url }, response) => {
  if (url === '/calls') return response.end(JSON.stringify(calls));
  const call = { time: performance.now() - (start ??= performance.now()), tokens: Number(url.slice(1)) };
  response.statusCode = call.status = statusOf(call);
  calls.push(call);
  setTimeout(() => response.end(), call.status === 200 ? call.tokens / 2 : 0);
});
server.listen({ port: 0, host: '127.0.0.1', backlog: 1024 }, () => console.log(server.address().port));
process.stdin.resume().on('end', () => process.exit());
