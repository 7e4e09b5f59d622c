import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parallel, withParallel } from '../support/gnu-parallel.ts';
import { linesOf, range, readLines, statuses } from '../support/helpers.ts';
import { isAlive } from '../support/processes.ts';
import { queue, withRedis } from '../support/queues.ts';
import { ACTS, jsonLines, project, recordsOf } from '../support/run.ts';
import { oneIn, slow } from '../support/suites.ts';

const CODES = '0\n1\n0\n0\n1\n1\n0\n1\n0\n0\n';
const EXIT = 'echo {#}; exit {}';

withParallel.each([
  ['soon,fail=1', 1],
  ['now,fail=3', 1],
  ['soon,fail=25%', 1],
  ['soon,fail=50%', 1],
  ['now,success=1', 0],
  ['soon,success=3', 0],
  ['now,success=40%', 0],
  ['soon,success=7', 1],
  ['now,done=1', 0],
  ['soon,done=45%', 1],
  ['never', 1],
  ['1', 1],
  ['2', 1],
  ['-1', 0],
  ['20%', 1],
])('--halt %s runs the jobs that GNU parallel runs', async (rule, status) => {
  const flags = ['-j1', `--halt=${rule}`];
  const theirs = await parallel([...flags, EXIT], { input: CODES });
  const ours = await project({ 'codes.txt': CODES }).run([...flags, 'codes.txt', '-c', EXIT]);
  expect([ours.stdout, ours.code]).toEqual([theirs.stdout, status]);
  expect(theirs.stdout).toMatch(/^1\n/);
});

/** The first job ends with this status once the second has started. The second ends once the file `go` exists. */
const race = (status) =>
  `if [ {} = 1 ]; then timeout 60 sh -c 'until [ -s pid ]; do sleep 0.01; done'; echo first; exit ${status}; fi
   echo begun; timeout 60 sh -c 'echo $$ > pid; until [ -e go ]; do sleep 0.01; done'; echo ended`;

oneIn(2).each([
  ['fail', 3, 1, '0 done, 1 failed, 1 aborted'],
  ['success', 0, 0, '1 done, 1 aborted'],
])('now,%s=1 aborts the running job, and prints none of its output', async (what, exit, status, counts) => {
  const { run, path } = project();
  const { code, stdout, stderr } = await run(['-j2', '--halt', `now,${what}=1`, '-c', race(exit)], {
    input: '1\n2\n3\n',
  });
  expect([code, stdout, isAlive(readLines(path('pid'))[0])]).toEqual([status, 'first\n', false]);
  expect(stderr).toContain(`${counts}, 1 not started`);
  expect(stderr).toContain('Stopped by --halt after 1 job');
});

slow('soon lets the running job finish', async () => {
  const { begin, path } = project();
  const run = begin(['-j2', '--halt', 'soon,fail=1', '-c', race(3)], { input: '1\n2\n3\n' });
  await run.printed('first');
  writeFileSync(path('go'), '');
  expect(await run.ended).toMatchObject({ code: 1, stdout: 'first\nbegun\nended\n' });
});

slow('an aborted job of a module has its record, and runs again from the journal', async () => {
  const { run, path } = project();
  const input = jsonLines([{ gate: path('go') }, { fail: 'no' }, {}]);
  const flags = [...ACTS, '--format', 'jsonl', '-j2', '-k', '--kill-timeout', '50ms', '--journal', 'j'];
  const first = recordsOf((await run([...flags, '--halt', 'now,fail=1'], { input })).stdout);
  expect(first.map(({ error }) => error.code ?? error.message)).toEqual(['ERR_JOB_ABORTED', 'no']);
  writeFileSync(path('go'), '');
  expect(statuses(recordsOf((await run(flags, { input })).stdout))).toEqual(['done', 'failed', 'done']);
});

slow('quick jobs of a module stop at the exact count', async () => {
  const { run, path } = project();
  const input = jsonLines(range(3000).map(() => ({ log: path('log') })));
  const { code } = await run([...ACTS, '--format', 'jsonl', '-j1', '--halt', 'soon,success=1234'], { input });
  expect([code, readLines(path('log')).length]).toEqual([0, 1234]);
});

slow('successes in the journal count, and failures count only after their retries', async () => {
  const { run, path } = project();
  const flags = ['-j1', '--journal', 'j', '--retries', '2', '--retry-delay', '0', '-c', 'echo {} >> log; [ {} = b ]'];
  await run([...flags, '--halt', 'soon,success=1'], { input: 'b\nc\n' });
  expect((await run([...flags, '--halt', 'soon,success=1'], { input: 'b\nc\n' })).code).toBe(0);
  expect(readLines(path('log'))).toEqual(['b']);
  await run([...flags, '--halt', 'soon,fail=1'], { input: 'c\n' });
  expect(readLines(path('log'))).toEqual(['b', 'c', 'c', 'c']);
});

slow('a percentage counts a pipe that is longer than the usual read-ahead', async () => {
  const input = '1\n'.repeat(100_000);
  const { stderr } = await project().run(['-j1', '--halt', 'soon,fail=0.01%', '-c', 'exit {}'], { input });
  const failed = /Stopped by --halt after ([\d,]+) of 100,000 jobs failed/.exec(stderr)[1];
  // With the usual read-ahead, the total would be known after 50,000 jobs.
  expect(Number(failed.replace(',', ''))).toBeLessThan(10_000);
});

withRedis('--halt stops a run on a queue', async () => {
  const { command } = await queue();
  command(['work', '-j1', '-c', 'echo {}']);
  const { code, stdout } = await command(['run', '--halt', 'now,success=2'], { input: range(5000).join('\n') }).ended;
  expect([code, linesOf(stdout).length >= 2, linesOf(stdout).length < 5000]).toEqual([0, true, true]);
});

test.each(['now', 'soon,fail', 'later,fail=1', 'now,fail=0', 'now,fail=101%', 'now,fail=1.5', 'now,fail=1.2.3%'])(
  '--halt %s is refused',
  async (rule) => {
    const { code, stderr } = await project().run(['--halt', rule, '-c', 'echo']);
    expect([code, stderr]).toEqual([2, expect.stringContaining('now,fail=1 or')]);
  },
);
