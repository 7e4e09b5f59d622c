// Jobs that needed retries, the causes of commands' failures, and retries that a stop has cancelled.
import { readFileSync } from 'node:fs';
import { readJournal } from 'bosswork';
import { expect, test } from 'vitest';
import { cli, collect, folder, linesOf, openPool, runAll, until } from '../support/helpers.ts';
import { queue, withRedis } from '../support/queues.ts';
import { project, recordsOf } from '../support/run.ts';
import { oneIn, slow } from '../support/suites.ts';

/** Its data is how many attempts fail. */
const FLAKY = `export default (data, job) => {
  if (job.attempt > parseInt(data)) return 'ok';
  const body = String(data).endsWith('large') ? 'x'.repeat(100_000) : 'small';
  throw Object.assign(new Error('reset ' + job.attempt), { code: 'ECONNRESET', password: 'hunter2', body });
};`;
const files = { 'w.mjs': FLAKY };
const RUN = ['-w', 'w.mjs', '-k', '-j', '1', '--retries', '2', '--retry-delay', '1ms'];
const messagesOf = ({ earlierErrors }) => earlierErrors?.map(({ message }) => message);
const EXPECTED = [undefined, ['reset 1'], ['reset 1', 'reset 2'], ['reset 1', 'reset 2']];
const INPUT = { input: '0\n1\n2\n9\n' };

test('earlier errors are the first and the latest, bounded in size and without credentials', async () => {
  const pool = openPool({ worker: folder(files)('w.mjs'), retries: 8, retryDelay: 0 });
  const [atOnce, often, failed, large] = await runAll(pool, ['0', '8', '99', '1 large']);
  expect(atOnce).not.toHaveProperty('earlierErrors');
  expect(messagesOf(often)).toEqual([1, 5, 6, 7, 8].map((n) => `reset ${n}`));
  expect([messagesOf(failed), failed.error.message]).toEqual([messagesOf(often), 'reset 9']);
  expect(often.earlierErrors[0]).toBeInstanceOf(Error);
  expect(often.earlierErrors[0]).toMatchObject({ code: 'ECONNRESET', password: '[Redacted]', body: 'small' });
  expect({ ...large.earlierErrors[0] }).toEqual({ code: 'ECONNRESET' });
});

test('an error that `shouldRetry` makes final is no earlier error', async () => {
  const shouldRetry = (_error, { attempt, data }) => data === '9' && attempt < 2;
  const pool = openPool({ worker: folder(files)('w.mjs'), retries: 8, retryDelay: 0, shouldRetry });
  expect((await runAll(pool, ['8', '9'])).map(messagesOf)).toEqual([undefined, ['reset 1']]);
});

slow('the output, the journal, a resume, the summary and the status all have them', async () => {
  const { run, path } = project(files);
  const { stdout, stderr } = await run([...RUN, '--journal', 'j'], INPUT);
  const command = async (...words) => (await cli(words, { cwd: path() }).ended).stdout;
  const resumed = await run([...RUN, '--journal', 'j', '--skip-failed'], INPUT);
  for (const text of [stdout, resumed.stdout, await command('results', 'j')])
    expect(recordsOf(text).map(messagesOf)).toEqual(EXPECTED);
  expect((await collect(readJournal(path('j')))).map(messagesOf)).toEqual(EXPECTED);
  expect(stdout + readFileSync(path('j'), 'utf8')).not.toContain('hunter2');
  const summary = '2 done jobs needed retries:\n  2 × reset 1\n      job 2: 1\n      job 3: 2\n';
  expect(stderr).toContain(summary);
  expect(resumed.stderr).not.toContain('needed retries');
  expect(await command('status', 'j')).toContain(summary);
  expect(JSON.parse(await command('status', 'j', '--json'))).toMatchObject({ retried: 2, retryCauses: [{ count: 2 }] });
  const table = await command('results', 'j', '--output-format', 'csv', '--columns', 'id,earlierErrors');
  expect(linesOf(table).slice(1, 3)).toEqual(['1,', '2,"[""Error: reset 1""]"']);
});

slow("the log's last line counts them", async () => {
  const { stderr } = await project(files).run([...RUN, '--log-format', 'json'], INPUT);
  expect(recordsOf(stderr).at(-1)).toMatchObject({ retried: 2, retryCauses: [{ count: 2, error: 'reset 1' }] });
});

slow('with --journal-data none the journal keeps only their names, messages and codes', async () => {
  const { run, path } = project(files);
  await run([...RUN, '--journal', 'j', '--journal-data', 'none'], { input: '1\n' });
  const line = recordsOf(readFileSync(path('j'), 'utf8')).find(({ status }) => status === 'done');
  expect(line.earlierErrors).toEqual([{ name: 'Error', message: 'reset 1', code: 'ECONNRESET' }]);
});

const ONCE = '[ -e seen ] || { touch seen; seq 100000; echo port is busy; exit 3; }';

test("a retried command's last line is its cause", async () => {
  const { stderr } = await project().run(['-c', `${ONCE}; : {}`, '--retries', '1'], { input: 'a\n' });
  expect(stderr).toContain('1 done job needed retries:\n  1 × The command exited with status 3: port is busy\n');
});

oneIn(3).each([
  ['of stdout if stderr is blank', 'echo first; echo 3 tests failed; echo >&2', '3 tests failed'],
  ['of stderr if there is one', 'echo 3 tests failed; echo denied >&2', 'denied'],
  ['of nothing that is binary', "printf 'a\\0b'", undefined],
])("a failed command's cause is the last line %s", async (_name, command, cause) => {
  const { run, path } = project();
  const { stderr } = await run(['-c', `${command}; : {}; exit 1`, '--journal', 'j'], { input: 'a\n' });
  const { stdout } = await cli(['status', path('j')]).ended;
  for (const text of [stderr, stdout]) expect(/job 1: a(?: → (.*))?/.exec(text)[1]).toBe(cause);
  const page = (await cli(['report', path('j'), '-o', '-']).ended).stdout;
  expect(page).toContain(`<td>${cause ?? 'The command exited with status 1.'}<td>`);
});

slow('--halt soon says which failures had retries cancelled', async () => {
  const { run } = project({
    'w.mjs': `export default (data, job) => {
      if (data === 'final') job.noRetry();
      throw new Error(data);
    };`,
  });
  const flags = ['-w', 'w.mjs', '-j', '1', '--retries', '3', '--retry-delay', '50s', '--halt', 'soon,fail=1'];
  const input = { input: 'a\nb\nfinal\n' };
  const { stdout, stderr } = await run(flags, input);
  expect(stderr).toContain('--halt cancelled the retries of 2 failed jobs (jobs 1, 2).');
  expect(recordsOf(stdout).map(messagesOf)).toEqual([undefined, undefined, undefined]);
  const logged = recordsOf((await run([...flags, '--log-format', 'json'], input)).stderr).at(-1);
  expect(logged.retriesCancelled).toEqual({ count: 2, jobs: [1, 2] });
});

withRedis('earlier errors come through a queue', async () => {
  const { pool, node, path } = await queue({ files });
  await node({ worker: path('w.mjs') });
  const records = await runAll(pool({ retries: 2, retryDelay: 1 }), ['0', '1', '2', '9']);
  expect(records.map(messagesOf)).toEqual(EXPECTED);
});

withRedis('they go with a job that a node gives back', async () => {
  const { pool, node, path } = await queue({ files });
  let hasFailed = false;
  const shouldRetry = () => (hasFailed = true);
  const first = await node({ worker: path('w.mjs'), retryDelay: 50_000, shouldRetry });
  const records = runAll(pool({ retries: 2 }), ['2']);
  await until(() => hasFailed);
  await first.close();
  await node({ worker: path('w.mjs'), retryDelay: 1 });
  expect((await records).map(messagesOf)).toEqual([['reset 1', 'reset 2']]);
});
