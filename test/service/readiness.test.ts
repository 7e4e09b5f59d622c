// When a new generation counts as ready, and what a bad release leaves running.
import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { caught, until } from '../support/helpers.ts';
import { makeCertificate } from '../support/programs.ts';
import { freePort, get, load, NOTE, server, site, web } from '../support/services.ts';
import { oneIn, slow } from '../support/suites.ts';

const TRACKER = "process.on('uncaughtException', () => {}).on('unhandledRejection', () => {});";
const versionsOf = (answers) => [...new Set([...answers].map((answer) => answer.split(' ')[0]))].sort();

const twoPorts = (metrics, version, between = '') => `import { createServer } from 'node:http';
  createServer((_, response) => response.end('metrics')).listen(${metrics}, '127.0.0.1');
  const main = () => createServer((_, response) => response.end('${version}')).listen(process.env.PORT, '127.0.0.1');
  ${between || 'main();'}`;

oneIn(4).each(['restart', 'upgrade'])(
  'ctl %s waits for a main port that opens after the metrics port',
  async (action) => {
    const metrics = await freePort();
    const { path, port, ctl, serving } = await site({ 'app.js': twoPorts(metrics, 'v1') });
    await serving('app.js', '-j', '1');
    writeFileSync(path('app.js'), twoPorts(metrics, 'v2', "setTimeout(() => { throw new Error('no db'); }, 800);"));
    expect([await ctl(action), await get(port)]).toMatchObject([
      { code: 1, stderr: expect.stringContaining('no db') },
      'v1',
    ]);
    writeFileSync(path('app.js'), twoPorts(metrics, 'v3', `${NOTE} setTimeout(() => (note('main'), main()), 800);`));
    expect([(await ctl(action)).code, readFileSync(path('notes'), 'utf8'), await get(port)]).toEqual([
      0,
      'main\n',
      'v3',
    ]);
  },
);

slow("an error tracker's listeners do not hide a failed start", async () => {
  const metrics = await freePort();
  const { path, port, service } = await web(twoPorts(metrics, 'v1'), {
    workers: 1,
    minUptime: 60_000,
  });
  const fail = "() => { throw new Error('no db'); }";
  for (const body of [
    `setTimeout(${fail}, 300);`,
    `main(); setTimeout(${fail}, 300);`,
    `setTimeout(async ${fail}, 300);`,
  ]) {
    writeFileSync(path('app.js'), twoPorts(metrics, 'v2', TRACKER + body));
    expect([(await caught(service.restart())).message, await get(port)]).toEqual([
      expect.stringContaining('no db'),
      'v1',
    ]);
  }
});

const warming = (version, ready) => `${NOTE} let warm = false;
  (await import('node:http')).createServer((request, response) => {
    if (request.url === '/health') response.statusCode = warm ? 204 : 503;
    response.end(warm ? '${version}' : 'cold');
  }).listen(process.env.PORT, '127.0.0.1');
  if (${ready}) setTimeout(() => { warm = true; note('${version}'); process.send('ready'); }, 300 + 400 * process.env.N);`;

oneIn(2).each([
  [{ readyUrl: '/health' }, '/health did not answer with 2xx (503)'],
  [{ waitReady: true }, "did not call process.send('ready')"],
])('with %j, no worker gets a request before it is ready itself', async (options, message) => {
  const of = (path) => ({ ...options, instanceVar: 'N', config: path('c.yaml') });
  const { path, port, service, notes } = await web(warming('v1', true), { of }, { 'c.yaml': '' });
  const { stop } = load(port, 4);
  writeFileSync(path('app.js'), warming('v2', true));
  await service.restart();
  expect(notes()).toEqual(['v1', 'v1', 'v2', 'v2']);
  writeFileSync(path('app.js'), warming('v3', false));
  writeFileSync(path('c.yaml'), 'startTimeout: 4s');
  const restart = caught(service.restart());
  const fresh = new Set();
  await until(() => service.workers.length === 4);
  await until(async () => (fresh.add(await get(port)), service.workers.length === 2));
  expect((await restart).message).toContain(message);
  const { errors, answers } = await stop();
  expect([errors, answers.has('cold'), [...fresh]]).toEqual([[], false, ['v2']]);
});

test.each([
  ['https', 'createServer'],
  ['http2', 'createServer'],
  ['http2', 'createSecureServer'],
])('readyUrl is requested from a server of %s.%s(), beside one that does not know it', async (name, create) => {
  const source = `${NOTE} import { readFileSync } from 'node:fs';
    (await import('node:http')).createServer((_, response) => response.writeHead(404).end()).listen(0, '127.0.0.1');
    const tls = { key: readFileSync('key'), cert: readFileSync('cert') };
    (await import('node:${name}')).${create}(tls, (request, response) => (note(request.url), response.end())).listen(process.env.PORT, '127.0.0.1');`;
  const { notes } = await web(source, { of: (path) => (makeCertificate(path), { workers: 1, readyUrl: '/up?full' }) });
  expect(notes()).toEqual(['/up?full']);
});

oneIn(4).each(['restart', 'upgrade'])(
  'with minUptime, ctl %s keeps old workers in reserve for a crash',
  async (action) => {
    const { path, port, ctl, status, serving } = await site({ 'app.js': server(), 'c.yaml': 'minUptime: 1m' });
    await serving('app.js', '-j', '1', '--config', 'c.yaml');
    const [{ pid }] = (await status()).workers;
    const { stop, seen } = load(port, 4);
    writeFileSync(path('app.js'), server('v2', "process.on('SIGWINCH', () => { throw new Error('late'); });"));
    const restart = ctl(action);
    // Keep-alive clients move to the new generation too.
    await until(() => versionsOf(seen.answers).includes('v2'));
    expect((await stop()).errors).toEqual([]);
    const answers = await Promise.all(Array.from({ length: 20 }, () => get(port)));
    expect(versionsOf(answers)).toEqual(['v2']);
    process.kill(Number(answers[0].split(' ')[1]), 'SIGWINCH');
    expect([await restart, await get(port)]).toMatchObject([
      { code: 1, stderr: expect.stringContaining('late') },
      `v1 ${pid}`,
    ]);

    writeFileSync(path('c.yaml'), 'minUptime: 1s');
    writeFileSync(path('app.js'), server('v3', 'setTimeout(() => process.exit(0), 300);'));
    expect([(await ctl(action)).code, await get(port)]).toEqual([1, `v1 ${pid}`]);
    writeFileSync(path('app.js'), server('v4'));
    expect([(await ctl(action)).code, await get(port)]).toEqual([0, expect.stringMatching(/^v4/)]);
  },
);
