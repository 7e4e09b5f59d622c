// Flags under the names that the options of a pool and of a queue have.
import { RemotePool } from 'bosswork/bullmq';
import { expect, test } from 'vitest';
import { parseRate } from '../../src/cli/values.ts';
import { ECHO, project } from '../support/run.ts';
import { oneIn, slow } from '../support/suites.ts';

test('--rate-limit is --rate', async () => {
  const { code, stderr } = await project().run([...ECHO, '--rate-limit', '1/500ms', '--log-format', 'json'], {
    input: 'a\nb\nc\n',
  });
  expect(code).toBe(0);
  expect(Number(/"duration":(\d+).*run ended/.exec(stderr)[1])).toBeGreaterThan(900);
});

test.each([
  ['5/second', 1000],
  ['5/minute', 60_000],
  ['5/2hours', 7_200_000],
  ['5/ms', 1],
])('the rate %s', (text, interval) => expect(parseRate(text)).toEqual({ count: 5, interval }));

slow('--start-timeout limits the loading of a module', async () => {
  const { run } = project({
    'slow.mjs': 'await new Promise((done) => setTimeout(done, 20_000)); export default () => 1;',
  });
  const { code, stderr } = await run(['-w', 'slow.mjs', '--start-timeout', '100ms'], { input: 'a\n' });
  expect([code, stderr]).toEqual([2, expect.stringContaining('the --start-timeout of 100 ms')]);
});

test.each([
  ['--queue', 'photos', 'name goes in --queue-name'],
  ['--queue-url', '127.0.0.1:1', 'must start with redis://'],
])('%s %s says what a URL needs', async (flag, value, advice) => {
  const { code, stderr } = await project().run([flag, value], { input: 'a\n' });
  expect([code, stderr]).toEqual([2, expect.stringContaining(advice)]);
});

test('a URL given as the name of a queue is refused, and not quoted', () => {
  const options = { url: 'redis://127.0.0.1:1', queue: 'redis://:s3cret@127.0.0.1' };
  expect(() => new RemotePool(options)).toThrow(/^(?!.*s3cret).*Give the URL as `url`/);
});

oneIn(2).each([
  ['new Promise((done) => setTimeout(done, 20_000))', ['--timeout', '50ms'], /its --timeout of 50 ms.*Raise --timeout/],
  ["process.kill(process.pid, 'SIGKILL')", [], /Lower --workers if memory is short, or set --retries/],
])('the error for %s names flags', async (code, flags, message) => {
  const { run } = project({ 'w.mjs': `export default () => ${code};` });
  const { stdout } = await run(['-w', 'w.mjs', ...flags], { input: 'a\n' });
  expect(JSON.parse(stdout).error.message).toMatch(message);
});

oneIn(3).each([
  ['export const other = () => 1;', [], 'Name one with --handler.'],
  ["export default (data, job) => job.call('x');", [], "Only a script's pool has callbacks."],
  [
    'export default () => 1; export const teardown = () => new Promise((done) => setTimeout(done, 20_000));',
    ['--shutdown-timeout', '50ms'],
    'within the --shutdown-timeout of 50 ms',
  ],
])('the error for the module `%s` names no option', async (source, flags, message) => {
  const { stderr } = await project({ 'w.mjs': source }).run(['-w', 'w.mjs', ...flags], { input: 'a\n' });
  expect(stderr).toContain(message);
});
