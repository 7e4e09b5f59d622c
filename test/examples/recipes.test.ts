import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, linesOf, node, ROOT, until } from '../support/helpers.ts';

const example = (name, ...args) => node([join(ROOT, 'examples', name), ...args], { env: { TMPDIR: folder()() } });

test('download-urls.js saves each URL, one of them on a second attempt', async () => {
  const { stdout, stderr } = await example('download-urls.js').ended;
  const downloads = [...stdout.matchAll(/:\d+(\/\w) -> (.*) \(attempt (\d)\)/g)];
  expect([stderr, downloads.map(([, , , attempts]) => attempts).sort()]).toEqual(['', ['1', '1', '1', '2']]);
  for (const [, path, file] of downloads) expect(readFileSync(file, 'utf8')).toBe(`This is ${path}\n`);
});

test.each([
  ['gzip-in-chunks.js', [], /^100500 lines, 301500 words\n$/],
  ['command-per-server.js', ['a', '$(id); b'], /^a: checked a\n\$\(id\); b: checked \$\(id\); b\n$/],
])('%s', async (name, args, output) => {
  expect(await example(name, ...args).ended).toMatchObject({
    code: 0,
    stderr: '',
    stdout: expect.stringMatching(output),
  });
});

test('list-live-workers.js lists three workers until Ctrl-C', async () => {
  const run = example('list-live-workers.js');
  await until(() => run.stdout.match(/(\| \d: pid \d+ busy ?){3}/));
  run.kill('SIGINT');
  const { code, stdout } = await run.ended;
  expect([code, linesOf(stdout).at(-1)]).toEqual([0, 'Stopped by SIGINT, with 0 workers left.']);
});

test('fastify-metrics.js answers 503 under overload, and counts that in its metrics', async () => {
  const run = example('fastify-metrics.js', '0');
  const [url] = await until(() => run.stdout.match(/http:\S+/));
  const get = async (path) => {
    const response = await fetch(url + path, { headers: { connection: 'close' } });
    return { status: response.status, text: await response.text() };
  };
  const answers = await Promise.all(Array.from({ length: 40 }, (_, n) => get(`/hash/${n}`)));
  const [done, refused] = [200, 503].map((status) => answers.filter((answer) => answer.status === status).length);
  expect([done + refused, done >= 6, refused > 0]).toEqual([40, true, true]);
  const lines = linesOf((await get('/metrics')).text);
  expect(lines).toEqual(expect.arrayContaining([`pool_jobs_done_total ${done}`, `pool_refused_total ${refused}`]));
  run.kill('SIGTERM');
  expect(await run.ended).toMatchObject({ code: 0, stderr: '' });
});
