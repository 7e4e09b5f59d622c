// Today's nodes run the jobs that each release has left in Redis. stored-jobs.js shows how they were submitted.
import { readFileSync } from 'node:fs';
import { Queue } from 'bullmq';
import { describe, expect } from 'vitest';
import { decode } from '../../src/codec/codec.ts';
import { unpacked } from '../../src/remote/envelope.ts';
import { cleanups, fixture, until } from '../support/helpers.ts';
import { queue, withRedis } from '../support/queues.ts';

describe.each(['d5ead69', '20ff848'])('the jobs that %s has queued', (commit) => {
  const stored = JSON.parse(readFileSync(fixture(`stored/${commit}/queued-jobs.json`), 'utf8'));

  /** Returns what a node with these flags stores as the outcome of each job. */
  async function outcomesOf(jobs, ...flags) {
    const { nodeProcess, redis } = await queue();
    const producer = new Queue('bosswork', { connection: redis });
    cleanups.push(() => producer.close());
    const added = await producer.addBulk(jobs);
    await nodeProcess(...flags);
    await until(async () => (await producer.getJobCountByTypes('completed', 'failed')) === jobs.length);
    return Promise.all(added.map(async ({ id }) => (await producer.getJob(id)).returnvalue));
  }

  withRedis('from a pool keep their values, handlers, retries and timeouts', async () => {
    expect(await outcomesOf(stored.pool)).toMatchObject([
      { status: 'done', attempts: 1, payload: { text: '"plain"' } },
      { status: 'done', attempts: 1, payload: stored.pool[1].data.data },
      { status: 'done', attempts: 3, payload: { text: '"retried"' } },
      { status: 'failed', attempts: 1, payload: { text: expect.stringContaining('ERR_JOB_TIMEOUT') } },
      { status: 'done', attempts: 1, payload: { text: '"urgent"' } },
    ]);
  });

  withRedis.each([
    ['rows', "printf '%s|' {1} {2} {name}", ['a b|1|a b|', 'c|2|c|']],
    ['chunks', 'cat', ['a\nb\n', 'c\n']],
  ])('as %s reach a command', async (name, command, printed) => {
    const outcomes = await outcomesOf(stored[name], '-c', command);
    expect(outcomes.map(({ payload }) => String(decode(unpacked(payload)).stdout))).toEqual(printed);
  });
});
