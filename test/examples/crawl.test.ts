// The crawler, checked against the API's own list of the requests that it got.
import { join } from 'node:path';
import { expect } from 'vitest';
import { cleanups, folder, linesOf, node, range, ROOT, until } from '../support/helpers.ts';
import { slow } from '../support/suites.ts';

const MISSING = [40, 80, 120];
const EXISTING = range(120, 1).filter((id) => !MISSING.includes(id));
const IN_FLIGHT = 10;

const idsWith = (status, requests) =>
  requests.flatMap((request) => (request.status === status ? request.id : [])).sort((a, b) => a - b);
const savedBy = ({ stdout }) => [...stdout.matchAll(/-> item (\d+)\n/g)].map(([, id]) => Number(id));

async function startApi() {
  const server = node([join(ROOT, 'examples/flaky-api.js')]);
  cleanups.push(() => (server.kill('SIGKILL'), server.ended));
  await until(() => server.stdout.endsWith('\n'));
  const [url, cwd] = [server.stdout.trim(), folder()()];
  return {
    crawl: () => node([join(ROOT, 'examples/crawl-api.js'), url], { cwd }),
    requests: async () => (await fetch(`${url}/requests`)).json(),
  };
}

async function stopMidway(api, signal) {
  const run = api.crawl();
  await until(() => savedBy(run).length >= 10);
  run.kill(signal);
  const ended = await run.ended;
  expect(savedBy(ended).length).toBeLessThan(EXISTING.length);
  return ended;
}

async function finish(api) {
  const { code, stdout, stderr } = await api.crawl().ended;
  const resumed = EXISTING.length - savedBy({ stdout }).length;
  expect([code, stderr, linesOf(stdout).at(-1)]).toEqual([
    0,
    '',
    `117 of 120 items, ${resumed} of them from the journal`,
  ]);
  return resumed;
}

slow('the crawler keeps to the limit, waits out an outage, retries a 500 and does not retry a 404', async () => {
  const api = await startApi();
  expect(await finish(api)).toBe(0);
  const requests = await api.requests();
  expect([200, 404, 429, 500].map((status) => idsWith(status, requests))).toEqual([
    EXISTING,
    MISSING,
    [],
    EXISTING.filter((id) => id % 7 === 0),
  ]);
  // The requests in flight, and one after the first pause. The second pause outlasts the outage.
  expect(idsWith(503, requests)).not.toEqual([]);
  expect(idsWith(503, requests).length).toBeLessThanOrEqual(IN_FLIGHT + 1);
});

slow('after a Ctrl-C, the crawler fetches no item twice', async () => {
  const api = await startApi();
  const first = await stopMidway(api, 'SIGINT');
  expect(first).toMatchObject({ code: 130, stderr: expect.stringContaining('resume from the journal') });
  expect(await finish(api)).toBe(savedBy(first).length);
  expect(idsWith(200, await api.requests())).toEqual(EXISTING);
});

slow('after a kill -9, the crawler fetches again only what was in flight', async () => {
  const api = await startApi();
  const saved = savedBy(await stopMidway(api, 'SIGKILL'));
  expect(await finish(api)).toBeGreaterThanOrEqual(saved.length);
  const served = idsWith(200, await api.requests());
  const repeated = served.filter((id, i) => id === served[i - 1]);
  expect([...new Set(served)]).toEqual(EXISTING);
  expect(repeated.length).toBeLessThanOrEqual(IN_FLIGHT);
  expect(repeated.filter((id) => saved.includes(id))).toEqual([]);
});
