// Limits, back-off and keys on the nodes of a queue, on a real Redis.
import { writeFileSync } from 'node:fs';
import { RemotePool } from 'bosswork/bullmq';
import { expect, test } from 'vitest';
import { range, readLines, runAll, statuses, until } from '../support/helpers.ts';
import { queue, withRedis } from '../support/queues.ts';
import { ECHO, project, recordsOf } from '../support/run.ts';

const NOWHERE = 'redis://127.0.0.1:1';
const WAIT = `timeout 50 sh -c 'until [ -e gate ]; do sleep 0.02; done'`;
const files = {
  'service.mjs': `export default ({ host }, job) => {
      if (host !== 'down') return;
      job.backOff(Number(process.env.PAUSE ?? 50_000));
      throw new Error('503');
    };`,
  'fails.mjs': `export default () => { throw new Error('no'); };`,
};
const claimed = (redis) => redis.llen('bull:bosswork:active');

test.each([
  ['--limit', '2'],
  ['--back-off-status', '75'],
  ['--back-off-per', '{}'],
  ['--back-off-timeout', '1m'],
  ['--key', '{}'],
  ['--priority', '{}'],
])('run --queue says that %s belongs to the nodes', async (flag, value) => {
  const { code, stderr } = await project().run(['--queue', NOWHERE, flag, value], { input: 'a\n' });
  expect([code, stderr]).toEqual([2, expect.stringMatching(`${flag} does not work with a queue.*bosswork work`)]);
});

test.each([{ limits: [{ count: 1 }] }, { backOffPer: String }, { backOffTimeout: 1 }])(
  'RemotePool says that %o belongs to the nodes',
  (options) => expect(() => new RemotePool({ url: NOWHERE, ...options })).toThrow('give it to work()'),
);

withRedis.each([
  ['--limit', '1,per={host}'],
  ['--key', '{host}'],
])('with %s %s, other hosts pass a slow one', async (...flags) => {
  const table = `host,n\n${range(30)
    .map((i) => `slow,${i}\n`)
    .join('')}quick,0\n`;
  const { command, nodeProcess, path } = await queue({ files: { 'jobs.csv': table } });
  await nodeProcess('-c', `echo {host} >> log; ${WAIT}`, ...flags);
  const run = command(['run', 'jobs.csv']);
  await until(() => readLines(path('log')).length >= 2);
  expect(readLines(path('log')).sort()).toEqual(['quick', 'slow']);
  writeFileSync(path('gate'), '');
  expect([(await run.ended).code, readLines(path('log')).length]).toEqual([0, 31]);
});

withRedis("a node's templates fit each input, and a job that lacks the column fails", async () => {
  const { command } = await queue({ files: { 'a.csv': 'name,n\na,1\nb,2\n', 'b.csv': 'name,m\na,1\n' } });
  command(['work', '-j1', ...ECHO, '--limit', '9,cost={n}', '--priority', '{2}']);
  expect((await command(['run', 'a.csv', '--chunk', '2']).ended).code).toBe(0);
  const [{ error }] = recordsOf((await command(['run', 'b.csv']).ended).stdout);
  expect(error.message).toContain('{n} in --limit 9,cost={n} is not a column');
  expect((await command(['run', 'a.csv']).ended).code).toBe(0);
});

withRedis('under a shared limit a node holds one job, says so, and gives it to an idle node', async () => {
  const { command, nodeProcess, redis, path } = await queue();
  const limited = await nodeProcess('-j6', '-c', 'echo {} >> limited', '--limit', '1/hour');
  const run = command(['run'], { input: range(10).join('\n') });
  await until(async () => (await command(['status']).ended).stdout.includes('  waiting for the limit of 1/hour\n'));
  await until(async () => (await claimed(redis)) === 1);
  limited.child.kill('SIGUSR1');
  await limited.printed('waiting for the limit of 1/hour');
  await nodeProcess('-c', 'echo {} >> free');
  expect((await run.ended).code).toBe(0);
  expect([readLines(path('limited')).length, readLines(path('free')).length]).toEqual([1, 9]);
});

withRedis('jobs that have backed off keep their attempts, whether the node gives them back or stops', async () => {
  const { node, pool, path, redis } = await queue({ files });
  const first = await node({ worker: path('service.mjs'), workers: 1, concurrency: 6 });
  const results = runAll(pool({ retries: 1, onResult: () => undefined }), Array(8).fill({ host: 'down' }));
  await until(() => first.stats().retried > 0 && first.stats().running === 0);
  await until(async () => (await claimed(redis)) === 2);
  await first.close();
  const second = await node({ worker: path('fails.mjs') });
  expect(statuses(await results)).toEqual(Array(8).fill('failed'));
  expect(second.stats().retried).toBe(8);
});

withRedis('with backOffPer, other values pass those that back off', async () => {
  const { node, pool, path } = await queue({ files });
  await node({ worker: path('service.mjs'), backOffPer: ({ host }) => host });
  const remote = pool();
  for (let i = 0; i < 20; i++) remote.exec({ host: 'down' }).catch(() => undefined);
  await expect(remote.exec({ host: 'up' })).resolves.toBeUndefined();
});

withRedis('jobs that always back off hold up no others for good, and time out', async () => {
  const { node, pool, path } = await queue({ files });
  await node({ worker: path('service.mjs'), env: { PAUSE: '100' }, backOffTimeout: 4000 });
  const jobs = ['down', 'down', 'up', 'up'].map((host) => ({ host }));
  const results = await runAll(pool({ onResult: () => undefined }), jobs);
  const timedOut = 'ERR_BACK_OFF_TIMEOUT';
  expect(results.map(({ error }) => error?.code)).toEqual([timedOut, timedOut, undefined, undefined]);
});
