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
