// Runs in the worker. An attempt has a name that no other has, which is also its value.
import { spawn } from 'node:child_process';
import { appendFileSync, existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { textsOf, write } from './disk.js';
import { eventWriter } from './events.js';
import { filesOf, halvesOf } from './files-plan.js';
import { PAUSE } from './plan.js';

/** Milliseconds after which a job that hangs ends by itself. */
const HANG = 100_000;

export function setup() {
  const log = eventWriter(process.env.BOSSWORK_MODEL_EVENTS);
  log('setup', { pid: process.pid });
  return log;
}

/** Writes the first half of each output. `finish` writes the second. */
function start({ n, reads }, job) {
  const name = `${n}/${job.attempt}/${process.pid}`;
  const log = (type, fields) => job.state(type, { n, name, ...fields });
  const given = { after: job.after, inputs: textsOf('.', filesOf(reads)), found: job.writes.some(existsSync) };
  log('start', { id: job.id, attempt: job.attempt, pid: process.pid, slot: job.slot, ...given });
  const [first, second] = halvesOf(name);
  for (const file of filesOf(job.writes)) write(file, first);
  function finish() {
    for (const file of filesOf(job.writes)) appendFileSync(file, second);
    log('return');
    return name;
  }
  return { name, log, finish };
}

function block(ms) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

async function hang(log, wait) {
  for (const end = Date.now() + HANG; Date.now() < end; log('alive')) await wait();
}

/** Returns a promise only for the kinds that wait, so that sync handlers are covered too. */
function act({ n, kind, ms, child, backOffs }, job, log) {
  const first = job.attempt === 1;
  if (job.attempt <= backOffs) {
    log('backOff');
    job.backOff(PAUSE);
    log('throw');
    throw new Error(`thrown by ${n}`);
  }
  if (child) spawn('sleep', [HANG / 1000], { stdio: 'ignore', detached: child === 'session' });
  if (kind === 'noRetry') job.noRetry();
  if (kind === 'retryAfter' && first) job.retryAfter(30);
  if (kind === 'throw' || kind === 'noRetry' || (first && (kind === 'flaky' || kind === 'retryAfter'))) {
    log('throw');
    throw new Error(`thrown by ${n}`);
  }
  if (['crash', 'exit', 'uncaught'].includes(kind) || (first && kind === 'crashOnce')) {
    log('crash', { pid: process.pid });
    if (kind === 'exit') process.exit(0);
    if (kind !== 'uncaught') process.kill(process.pid, 'SIGKILL');
    setImmediate(() => {
      throw new Error(`left uncaught by ${n}`);
    });
    return hang(log, () => sleep(5));
  }
  if (kind === 'retire') job.retire();
  if (kind === 'progress') for (let step = 0; step < 3; step++) job.progress(step);
  if (kind === 'call') return job.call('echo', n).then((reply) => reply === n || log('wrongReply'));
  if (kind === 'slow') return sleep(ms, undefined, { signal: job.signal });
  if (kind === 'obeys') return hang(log, () => sleep(5, undefined, { signal: job.signal }));
  if (kind === 'ignores') return hang(log, () => sleep(5));
  if (kind === 'spins') return hang(log, () => block(5));
}

export default function (data, job) {
  const { log, finish } = start(data, job);
  if (data.abortWhenRunning) job.progress('running');
  return act(data, job, log)?.then(finish) ?? finish();
}

/** Yields `count` values, and acts after the first `before` of them. */
export async function* generate(data, job) {
  const { name, log, finish } = start(data, job);
  if (data.abortWhenRunning) job.progress('running');
  try {
    for (let i = 0; i <= data.count; i++) {
      if (i === data.before) await act(data, job, log);
      if (i === data.count) break;
      log('yield', { i });
      yield `${name}#${i}`;
    }
    finish();
  } finally {
    log('alive');
  }
}
