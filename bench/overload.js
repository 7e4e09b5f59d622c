// Contenders behind a Fastify route on loopback that gets twice what it can serve, from clients of which some hang up.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { here } from './programs.js';
import { processTree, totalMiB } from './requests.js';

/** A job blocks its worker without using a core, so that the capacity is known and the clients take none of it. */
const SERVER = { workers: 2, maxQueue: 32, block: 5 };
/** Milliseconds between arrivals, on average. */
const MEAN_GAP = SERVER.block / SERVER.workers / 2;
/** A client that hangs up does so within the time that a full queue takes, so its job may be waiting or running. */
const PATIENCE = (SERVER.maxQueue / SERVER.workers + 1) * SERVER.block;
const [WARM_UP, MEASURED] = [2500, 5000];

const agent = new Agent({ keepAlive: true });
let seed = 1;
/** From 0 to 1, the same in every round. */
const random = () => (seed = (seed * 48_271) % 2_147_483_647) / 2_147_483_647;

/** Resolves with the status and the body, or with neither if it has hung up after `patience` milliseconds. */
function request(port, path, patience) {
  return new Promise((resolve, reject) => {
    const outgoing = get({ host: '127.0.0.1', port, path, agent }, (response) => {
      let body = '';
      response.on('data', (chunk) => (body += chunk));
      response.on('end', () => (clearTimeout(timer), resolve({ status: response.statusCode, body })));
    }).on('error', reject);
    const timer = patience && setTimeout(() => (resolve({}), outgoing.destroy()), patience);
  });
}

/**
 * Sends Poisson arrivals that never wait for an answer, and resolves with the sorted times of the served requests. A
 * time starts when its request was due, so a late client hides no delay.
 */
async function load(port, duration) {
  const [answers, times] = [[], []];
  const send = async (n, due) => {
    const { status, body } = await request(port, `/job/${n}`, n % 10 === 0 ? random() * PATIENCE : undefined);
    if (status === undefined || status === 503) return;
    assert.deepEqual([status, Number(body)], [200, n + 1]);
    times.push(performance.now() - due);
  };
  const start = performance.now();
  for (let due = start; due < start + duration; due -= MEAN_GAP * Math.log(random())) {
    while (due > performance.now()) await sleep(due - performance.now());
    answers.push(send(answers.length, due));
  }
  await Promise.all(answers);
  return times.sort((a, b) => a - b);
}

async function overload(pool) {
  const args = ['--expose-gc', here('workers/overloaded-server.js'), JSON.stringify({ pool, ...SERVER })];
  const server = spawn(process.execPath, args, { stdio: ['pipe', 'pipe', 2] });
  try {
    const port = Number(await once(server.stdout, 'data'));
    // It stalls the server, so it is read between the loads.
    const memory = async () => ({
      heap: Number((await request(port, '/heap')).body),
      rss: totalMiB(processTree(server.pid)).rss,
    });
    await load(port, WARM_UP);
    const early = await memory();
    const times = await load(port, MEASURED);
    const late = await memory();
    return {
      p99: times[Math.floor(times.length * 0.99)],
      rate: times.length / (MEASURED / 1000),
      heapGrowth: late.heap / early.heap,
      rssGrowth: late.rss / early.rss,
    };
  } finally {
    server.stdin.end();
    await once(server, 'exit');
  }
}

export const OVERLOAD = { overload };
