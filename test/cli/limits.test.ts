// --limit, the back-off flags, --key and --priority, and what a run says that it waits for.
import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parseLimit } from '../../src/cli/limit-flags.ts';
import { cli, linesOf, readLines, until } from '../support/helpers.ts';
import { ECHO, project, recordsOf } from '../support/run.ts';
import { oneIn, slow } from '../support/suites.ts';

/** Logs its start, and ends once the file `gate` or `gate-NAME` exists. */
const GATED = {
  command: [
    '-c',
    `echo {name} >> log; n={name} timeout 50 sh -c 'until [ -e gate ] || [ -e gate-$n ]; do sleep 0.02; done'`,
  ],
  module: ['-w', 'gated.mjs'],
};
const MODULES = {
  'gated.mjs': `import { appendFileSync, existsSync } from 'node:fs';
    export default async ({ name }) => {
      appendFileSync('log', name + '\\n');
      for (let i = 0; i < 2500 && !existsSync('gate') && !existsSync('gate-' + name); i++)
        await new Promise((resolve) => setTimeout(resolve, 20));
    };`,
  'down.mjs': `export default (_, job) => { job.backOff(40_000); throw new Error('503'); };`,
};

function gated(kind, table, flags) {
  const { begin, path } = project({ ...MODULES, 'jobs.csv': table });
  const run = begin(['jobs.csv', '--header', '-j4', ...GATED[kind], ...flags]);
  const started = async (count) => {
    await until(() => readLines(path('log')).length >= count);
    return readLines(path('log')).sort();
  };
  return { run, path, started, open: (name) => writeFileSync(path(name ? `gate-${name}` : 'gate'), '') };
}

test.each([
  ['8', { count: 8 }],
  ['0.5/2s', { count: 0.5, interval: 2000 }],
  ['90000/minute,cost={tokens}', { count: 90_000, interval: 60_000, cost: '{tokens}' }],
  ['2,per={a},{b/},cost=3', { count: 2, per: '{a},{b/}', cost: '3' }],
  ['2,per={a,cost=b}', { count: 2, per: '{a,cost=b}' }],
])('the limit %s', (text, limit) => expect(parseLimit(text)).toEqual({ text, ...limit }));

test.each([
  ['0', 'above 0'],
  ['2/never', 'COUNT[/DURATION]'],
  ['2,{host}', 'COUNT[/DURATION]'],
  ['2,per=host', 'write {host}'],
  ['2,per={%}', "no part of a job's data"],
  ['2,cost=', 'A cost is a number'],
  ['2,per={a},cots={b}', 'no cots='],
  ['2,per={a},per={b}', 'twice'],
])('the limit %s is refused', (text, advice) => expect(() => parseLimit(text)).toThrow(advice));

oneIn(2).each(['command', 'module'])('the costs of the running jobs of a %s stay within the limit', async (kind) => {
  const { run, started, open } = gated(kind, 'name,cores\na,3\nb,1\nc,2\nd,2\n', ['--limit', '4,cost={cores}']);
  await started(2);
  // A job is checked against the limit only once a worker is ready for it.
  await until(() => run.kill('SIGUSR1') && run.stderr.includes('waiting for the limit of 4 at once'));
  expect(await started(2)).toEqual(['a', 'b']);
  open('a');
  expect(await started(3)).toEqual(['a', 'b', 'c']);
  open();
  expect((await run.ended).code).toBe(0);
});

oneIn(4).each([
  ['command', ['--limit', '1,per={host}', '--limit', '9']],
  ['module', ['--limit', '1,per={2}']],
  ['command', ['--key', '{host}']],
  ['module', ['--key', '{host}']],
])('a %s with %j runs one job of each host at a time', async (kind, flags) => {
  const { run, started, open } = gated(kind, 'name,host\na,x\nb,x\nc,x\nd,x\ne,y\n', flags);
  expect(await started(2)).toEqual(['a', 'e']);
  open();
  expect((await run.ended).code).toBe(0);
});

test.each([
  ['{size}', ['b', 'a', 'c']],
  ['-{size}', ['c', 'a', 'b']],
])('--priority %s compares cells as numbers', async (template, order) => {
  const { run } = project({ 'jobs.csv': 'name,size\na,9\nb,10\nc,0.5\n' });
  const { stdout } = await run(['jobs.csv', '-j1', '-c', 'echo {name}', '--priority', template]);
  expect(linesOf(stdout)).toEqual(order);
});

slow('a cell that is no cost fails its job alone, and a dry run says so', async () => {
  const { run } = project({ 'jobs.csv': 'name,n\na,\nb,0x10\nc,-1\nd, 2\n' });
  const flags = ['jobs.csv', ...ECHO, '-k', '--limit', '4,cost={n}'];
  const records = recordsOf((await run(flags)).stdout);
  expect(records.map(({ status, attempts }) => `${status} ${attempts}`)).toEqual([
    ...Array(3).fill('failed 0'),
    'done 1',
  ]);
  const problem = 'The cost for --limit 4,cost={n} is empty, and must be a number from 0. Correct the record.';
  expect(records[0].error.message).toBe(problem);
  const { code, stderr } = await run([...flags, '--dry-run']);
  expect([code, stderr]).toEqual([1, expect.stringContaining(`job 1 would fail: ${problem}`)]);
});

test.each([
  [['--limit', '2,per={hots}'], '{hots} in --limit 2,per={hots} is not a column of the input. Did you mean {host}?'],
  [['--priority', '{3}'], '{3} in --priority is not a column of the input. The columns are: name, host.'],
  [['--key', '{host}', '-n', '2'], '{host} in --key has a value for each record of a group'],
  [['--key', '{host}', '--chunk', '2'], '{host} in --key has a value for each record of a group'],
  [['--key', '{}', '--block', '1M'], '--block does not work with --key'],
  [['--back-off-per', '{host}'], '--back-off-per needs --back-off-status'],
  [['--back-off-status', '0'], 'from 1 to 255'],
  [['--limit', 'load 5'], 'Use -j, --rate or --memfree'],
  [['--limit', 'mem 1G', '--keep-order'], /--memfree[^]*--ordered/],
])('%j is refused before any job runs', async (flags, message) => {
  const { run, path } = project({ 'jobs.csv': 'name,host\na,x\nb,y\n' });
  const { code, stderr } = await run(['jobs.csv', '-c', 'echo ran >> log', ...flags]);
  expect(stderr).toMatch(message);
  expect([code, readLines(path('log'))]).toEqual([2, []]);
});

test('--back-off-status is refused for a module', async () => {
  const { code, stderr } = await project().run([...ECHO, '--back-off-status', '75'], { input: 'a\n' });
  expect([code, stderr]).toEqual([2, expect.stringContaining('call job.backOff()')]);
});

slow('a group costs the sum of its records', async () => {
  const flags = ['-n', '2', '--limit', '5,cost={n}', '--key', '{1}', '-j4'];
  const { begin, path } = project({ 'jobs.csv': 'name,n\na,2\nb,2\nc,1\nd,1\n' });
  const wait = `timeout 50 sh -c 'until [ -e gate ]; do sleep 0.02; done'`;
  const run = begin(['jobs.csv', ...flags, '--journal', 'j', '-c', `echo {name} >> log; ${wait}`]);
  await until(() => readLines(path('log')).length > 0);
  await until(async () => (await cli(['status', path('j')]).ended).stdout.includes('\nwaiting for the limit of 5'));
  // Each key has its own worker, and either may be ready first.
  expect(readLines(path('log'))).toHaveLength(1);
  writeFileSync(path('gate'), '');
  expect([(await run.ended).code, readLines(path('log')).sort()]).toEqual([0, ['a b', 'c d']]);
});

slow('a command that exits with the status runs again without a retry, and any other status fails', async () => {
  const { run, path } = project();
  const command = 'echo {} >> log; [ {} = b ] && exit 3; [ $(grep -c a log) = 3 ] || exit 75';
  const flags = ['-j1', '--back-off-status', '75', '--max-retry-delay', '20ms', '-k', '--json'];
  const { stdout } = await run(['-c', command, ...flags], { input: 'a\nb\n' });
  expect(recordsOf(stdout).map(({ status, attempts }) => `${status} ${attempts}`)).toEqual(['done 3', 'failed 1']);
  expect(readLines(path('log'))).toEqual(['a', 'b', 'a', 'a']);
});

slow('--back-off-timeout ends the outage of one --back-off-per value, and its error names the flag', async () => {
  const flags = ['--back-off-status', '75', '--back-off-per', '{//}', '--back-off-timeout', '300ms', '-k', '--json'];
  const { stdout } = await project().run(['-j1', '-c', '[ {//} = up ] || exit 75', ...flags], {
    input: 'down/1\ndown/2\nup/1\n',
  });
  const records = recordsOf(stdout);
  expect(records.map(({ error }) => error?.code)).toEqual(['ERR_BACK_OFF_TIMEOUT', 'ERR_BACK_OFF_TIMEOUT', undefined]);
  expect(records[0].error.message).toContain('for the --back-off-timeout of 300 ms');
});

slow('status --json tells of a back-off, and prints the value of a job harmlessly', async () => {
  const { begin, path } = project(MODULES);
  const run = begin(['-w', 'down.mjs', '--back-off-per', '{}', '--journal', 'j'], { input: 'a\x1b[2Jb\n' });
  const waitingFor = await until(async () => {
    const { stdout } = await cli(['status', path('j'), '--json']).ended;
    return stdout && JSON.parse(stdout).waitingFor;
  });
  expect(waitingFor).toMatch(/^backing off for \d+ s \(a.*b\)$/);
  expect(waitingFor).not.toContain('\x1b');
  run.child.kill('SIGTERM');
  expect((await run.ended).code).toBe(143);
});

test('zsh offers --limit again after it has been given', async () => {
  expect((await cli(['completion', 'zsh']).ended).stdout).toContain("'*--limit=[");
});
