import { Pool } from 'bosswork';
import { expect, test } from 'vitest';
import { caught, openPool } from '../support/helpers.ts';

const DURATIONS = [
  'timeout',
  'killTimeout',
  'retryDelay',
  'shutdownTimeout',
  'startTimeout',
  'spawnInterval',
  'idleTimeout',
];

test.each(DURATIONS)('%s refuses -1, NaN and a string', (name) => {
  for (const [value, shown] of [
    [-1, '-1'],
    [NaN, 'NaN'],
    ['30s', "'30s'"],
  ]) {
    expect(() => openPool({ [name]: value })).toThrow(
      `The \`${name}\` option of the pool must be a number of milliseconds from 0, or Infinity, but it is ${shown}.`,
    );
  }
});

test.each([
  [{ worker: undefined }, '`worker` option of the pool must be the path'],
  [{ worker: () => 1 }, 'a function cannot cross'],
  [{ worker: 'https://example.com/w.js' }, 'file: URL'],
  [{ workers: 1.5 }, 'a whole number from 0, but it is 1.5'],
  [{ jobsPerWorker: -1 }, '`jobsPerWorker`'],
  [{ retries: '2' }, '`retries`'],
  [{ rateLimit: { count: 0, interval: 5 } }, '{ count, interval }'],
  [{ rateLimit: { count: 1, per: 5 } }, '{ count, interval }'],
  [{ callbacks: { a: 1 } }, 'an object of functions'],
  [{ env: { A: 1 } }, 'an object of strings'],
  [{ execArgv: '--x' }, 'an array of strings'],
  [{ logger: {} }, 'a pino logger'],
  [{ workerData: { f() {} } }, '`workerData.f` is a function'],
  [{ timout: 5 }, '`timout` is not an option of the pool. Did you mean `timeout`?'],
  [{ constructor: 5 }, '`constructor` is not an option'],
])('%o is refused at once', (options, message) => {
  expect(() => openPool(options)).toThrow(message);
});

test('a pool needs an object of options', () => {
  expect(() => new Pool('w.js')).toThrow("The options of the pool must be an object, but it is 'w.js'.");
  expect(() => new Pool(new URL('file:///w.js'))).toThrow("Pass { worker: 'file:///w.js' }.");
});

test('the options of jobs and methods are checked too', async () => {
  const pool = openPool();
  expect(() => pool.addJob({}, { priorty: 1 })).toThrow('Did you mean `priority`?');
  expect(() => pool.map([], { ordered: 'no' })).toThrow('true or false');
  expect(() => pool.resize(0)).toThrow('a whole number from 1');
  expect(() => pool.signalWorkers('SIGNOPE')).toThrow("'SIGNOPE'");
  expect((await caught(pool.exec({}, { signal: 1 }))).message).toContain('an AbortSignal');
  expect((await caught(pool.close({ timeout: -1 }))).message).toContain('`timeout` option of close()');
  expect(await pool.run()).toEqual([]);
});

test('options and calls from other pool libraries get a hint', async () => {
  expect(() => openPool({ concurrentTasksPerWorker: 3 })).toThrow('Did you mean `concurrency`?');
  expect(() => openPool({ maxThreads: 3 })).toThrow('Did you mean `workers`?');
  expect(() => openPool({ setupArgs: [] })).toThrow('Did you mean `workerData`?');
  expect(() => openPool({ idleMemoryLimit: 1 })).toThrow('Did you mean `maxWorkerMemory`?');
  expect(() => openPool({ forkOptions: {} })).toThrow('Did you mean `execArgv`?');
  expect(() => openPool({ exposedMethods: [] })).toThrow('every exported function is a handler');
  expect(() => openPool().addJob(1, { transferList: [] })).toThrow('data is always copied');
  expect(() => openPool().addJob(1, { name: 'minify' })).toThrow('Did you mean `handler`?');
  await expect(openPool().run([1, 2])).rejects.toThrow('run() takes no argument');
});
