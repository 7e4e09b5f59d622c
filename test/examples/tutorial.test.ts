// Follows docs/tutorial.md step by step, with the files on that page.
import { readdirSync, readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { cli, folder, linesOf, node, range, readLines } from '../support/helpers.ts';
import { blocksOf, filesOf, promisedLines } from './pages.ts';
import { oneIn, slow } from '../support/suites.ts';

const PAGE = 'docs/tutorial.md';
const FILES = filesOf(PAGE);

async function startSite() {
  const path = folder(FILES);
  const run = (name) => node([name], { cwd: path() });
  const site = run('site.mjs');
  await site.printed('Ready');
  return { path, run, site };
}

test('first.mjs hashes every password, and reports progress', async () => {
  const { code, stdout, stderr } = await node(['first.mjs'], { cwd: folder(FILES)() }).ended;
  expect([code, linesOf(stdout)]).toEqual([0, promisedLines(FILES['first.mjs'])]);
  expect(new Set(linesOf(stderr))).toEqual(new Set(range(20, 1).map((id) => `job ${id}: hashing`)));
});

oneIn(2).each(['pool.mjs', 'loop.mjs'])('%s archives all 40 pages', async (name) => {
  const { path, run } = await startSite();
  const { code, stdout, stderr } = await run(name).ended;
  expect([code, stderr, linesOf(stdout).slice(39)]).toEqual([0, '', promisedLines(FILES[name])]);
  expect(readdirSync(path('pages'))).toHaveLength(40);
  expect(String(gunzipSync(readFileSync(path('pages/page7.gz'))))).toBe('This is /page7\n'.repeat(1000));
});

slow('the unreliable pages fail with a timeout alone, and succeed with retries', async () => {
  const { run } = await startSite();
  expect((await run('timeout.mjs').ended).stdout).toBe('failed ERR_JOB_TIMEOUT\nfailed HTTP 503\n');
  expect((await run('retries.mjs').ended).stdout).toBe('done pages/hangs.gz\ndone pages/busy.gz\n');
});

test('batch.mjs stops on Ctrl-C, and then runs only the remaining jobs', async () => {
  const { run, site } = await startSite();
  const first = run('batch.mjs');
  await first.printed('(new)');
  // While the site is suspended, the batch cannot finish ahead of the signal.
  site.kill('SIGSTOP');
  first.kill('SIGINT');
  site.kill('SIGCONT');
  const { code, stderr } = await first.ended;
  const done = Number(/(\d+) done/.exec(stderr)[1]);
  expect([code, stderr]).toEqual([130, blocksOf(PAGE, 'text')[0].replace('8 done', `${done} done`)]);
  expect(done).toBeLessThan(40);

  const second = await run('batch.mjs').ended;
  const results = linesOf(second.stdout).filter((line) => line.startsWith('done'));
  expect([second.code, results.map((line) => line.split(' ')[1])]).toEqual([
    0,
    range(40, 1).map((n) => `pages/page${n}.gz`),
  ]);
  expect(results.filter((line) => line.endsWith('(from the journal)'))).toHaveLength(done);
  expect(new Set(second.stdout.match(/job \d+: downloading/g)).size).toBe(40 - done);
});

test('the command runs the same batch', async () => {
  const { path } = await startSite();
  const args = blocksOf(PAGE, 'sh')[0].trim().split(' ').slice(2);
  expect((await cli(args, { cwd: path() }).ended).code).toBe(0);
  expect(readLines(path('results.csv'))).toHaveLength(41);
});
