// Three nodes and a submitter with a journal, through every kind of fault. What the handlers wrote is the reference.
import { writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { range, readLines, until } from '../support/helpers.ts';
import { follow, proxy, queue, withRedis } from '../support/queues.ts';
import { jsonLines, recordsOf } from '../support/run.ts';

const PER_FAULT = 150;

/** Each run of a job returns a value of its own. A job waits until its stage has begun, so every fault meets work. */
const WORKER = `
import { appendFileSync, existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
export default async ({ n, stage }) => {
  for (let i = 0; i < 6000 && !existsSync('stage' + stage); i++) await sleep(10);
  await sleep(10);
  const value = n + ' ' + crypto.randomUUID();
  appendFileSync('ran', value + '\\n');
  return n % 50 === 0 ? value.padEnd(10_000) : value;
};`;

withRedis('every job is reported exactly once, with the value of a run that took place', async () => {
  const flags = () => ['--appendonly', 'yes'];
  let [primary, replica] = [await queue({ flags, files: { 'w.js': WORKER } }), await queue({ flags })];
  const address = await proxy(primary);
  const { path, command, nodeProcess } = address.place;
  const startNode = () => nodeProcess('-w', 'w.js', '--lock-timeout', '2s');
  const startRun = () => command(['run', 'jobs.jsonl', '--journal', 'j']);
  const nodes = await Promise.all(range(3).map(startNode));

  async function killNode() {
    nodes.shift().kill('SIGKILL');
    nodes.push(await startNode());
  }
  async function freezeNode() {
    nodes[0].kill('SIGSTOP');
    // Long enough for its locks to expire and its jobs to go to the others.
    await sleep(3000);
    nodes[0].kill('SIGCONT');
  }
  async function killSubmitter() {
    run.kill('SIGKILL');
    await run.ended;
    run = startRun();
  }
  async function restartRedis() {
    primary.server.kill('SIGKILL');
    await primary.server.ended;
    primary.server = await primary.launch();
  }
  // The old primary takes writes for a moment longer, and those are lost.
  async function failOver() {
    await replica.redis.replicaof('NO', 'ONE');
    const before = ran().length;
    await until(() => ran().length >= Math.min(before + 10, (stage + 1) * PER_FAULT));
    [primary, replica] = [replica, primary];
    address.target = primary;
    await follow(replica, primary);
  }
  const faults = [killNode, freezeNode, killSubmitter, restartRedis, failOver, killSubmitter, killNode, failOver];

  const total = (faults.length + 1) * PER_FAULT;
  const ran = () => [...new Set(readLines(path('ran')).map((line) => parseInt(line)))];
  writeFileSync(
    path('jobs.jsonl'),
    jsonLines(range(total).map((i) => ({ n: i + 1, stage: Math.floor(i / PER_FAULT) }))),
  );
  let run = startRun();
  let stage = 0;
  for (; stage < faults.length; stage++) {
    if (faults[stage] === failOver) await follow(replica, primary);
    writeFileSync(path(`stage${stage}`), '');
    await until(() => ran().length >= stage * PER_FAULT + 20);
    await faults[stage]();
  }
  writeFileSync(path(`stage${stage}`), '');

  const { code, stdout, stderr } = await run.ended;
  expect(code, stderr).toBe(0);
  const records = recordsOf(stdout).sort((a, b) => a.id - b.id);
  expect(records.map(({ id, status, value }) => [id, status, parseInt(value)])).toEqual(
    range(total, 1).map((id) => [id, 'done', id]),
  );
  const written = new Set(readLines(path('ran')));
  expect(records.filter(({ value }) => !written.has(value.trimEnd()))).toEqual([]);
  expect(nodes.map(({ child }) => child.exitCode)).toEqual([null, null, null]);
});
