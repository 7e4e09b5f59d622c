// The serve() API, including the behaviours that the tests of Parallel::Prefork, panzer and serverengine cover.
import { writeFileSync } from 'node:fs';
import { serve, WorkerStartError } from 'bosswork';
import { expect, test } from 'vitest';
import { respawnDelayAfter } from '../../src/service/supervisor/respawn-policy.ts';
import { caught, count, range, script, until } from '../support/helpers.ts';
import { isAlive } from '../support/processes.ts';
import { daemon, openService } from '../support/services.ts';
import { oneIn, slow } from '../support/suites.ts';

const IGNORES_STOP = 'await new Promise((resolve) => setTimeout(resolve, 100_000));';

function times(service, event) {
  const seen = [];
  service.on(event, () => seen.push(performance.now()));
  return seen;
}

const gaps = (moments) => moments.slice(1).map((moment, i) => moment - moments[i]);

test('10 workers give 10 starts, 10 stops and 10 exit events, and each hook runs as often as it should', async () => {
  const calls = [];
  const hooks = Object.fromEntries(
    ['beforeRun', 'beforeSpawn', 'afterRun'].map((name) => [name, async (argument) => calls.push([name, argument])]),
  );
  const { service, notes } = openService(daemon(), { workers: 10, ...hooks });
  const [starts, exits] = [times(service, 'workerStart'), times(service, 'workerExit')];
  expect(await service).toBe(service);
  expect(await service.stop()).toEqual({ killed: 0 });
  expect([starts.length, exits.length, ...['start', 'stop', 'teardown'].map((note) => count(notes(), note))]).toEqual([
    10, 10, 10, 10, 10,
  ]);
  const spawns = range(10, 1).map((slot) => ['beforeSpawn', { slot, generation: 1 }]);
  expect(calls).toEqual([['beforeRun', undefined], ...spawns, ['afterRun', { killed: 0 }]]);
});

slow('spawnInterval spaces the starts and the stops', async () => {
  const { service } = openService(daemon(), { workers: 3, spawnInterval: 1000 });
  const [starts, alive] = [times(service, 'workerStart'), []];
  service.on('workerStart', () => alive.push(service.workers.length));
  await service;
  const exits = [];
  service.on('workerExit', ({ slot }) => exits.push([slot, performance.now()]));
  const began = performance.now();
  await service.stop();
  expect(alive).toEqual([1, 2, 3]);
  expect(starts[2] - starts[0]).toBeGreaterThan(1400);
  expect(exits.map(([slot, at]) => [slot, at - began >= (slot - 1) * 790])).toEqual(
    [1, 2, 3].map((slot) => [slot, true]),
  );
});

slow('of 30 workers, the 20 that ignore the stop are listed until its timeout kills them', async () => {
  const { service } = openService(daemon(`if (worker.slot > 10) ${IGNORES_STOP} await worker.sleep(120_000);`), {
    workers: 30,
  });
  await service;
  const stopped = service.stop();
  await until(() => service.workers.length === 20);
  expect(service.workers.map(({ slot, state }) => [slot, state])).toEqual(
    range(20, 11).map((slot) => [slot, 'retiring']),
  );
  expect([await service.stop({ timeout: 100 }), await stopped, service.workers]).toEqual([
    { killed: 20 },
    { killed: 20 },
    [],
  ]);
});

slow('each of 8 sleeping workers that is killed is replaced in its slot', async () => {
  const { service } = openService(daemon(), { workers: 8, respawnDelay: 10 });
  await service;
  for (const { pid, slot } of service.workers) {
    process.kill(pid, 'SIGKILL');
    await until(() =>
      service.workers.some((each) => each.slot === slot && each.pid !== pid && each.state === 'running'),
    );
  }
  expect(service.workers.map(({ slot }) => slot)).toEqual(range(8, 1));
});

test('a worker that ignores every catchable signal is killed after shutdownTimeout, with its child processes', async () => {
  const body = `const { pid } = (await import('node:child_process')).spawn('sleep', ['100']); note(pid);
    for (const end = Date.now() + 100_000; Date.now() < end;);`;
  const { service, notes } = openService(daemon(body), { workers: 1, shutdownTimeout: 200 });
  service.on('workerError', () => undefined);
  await until(() => notes().length === 2);
  service.signalWorkers('SIGTERM');
  expect([await service.stop(), isAlive(Number(notes()[1]))]).toEqual([{ killed: 1 }, false]);
});

slow('a worker that always throws is respawned with exponential backoff', async () => {
  const { service } = openService(daemon("throw new Error('always');"), { workers: 1, respawnDelay: 300 });
  const [starts, errors] = [times(service, 'workerStart'), []];
  service.on('workerError', ({ message }) => errors.push(message));
  await until(() => starts.length === 4);
  expect(gaps(starts).map((gap, i) => gap >= [300, 300, 600][i])).toEqual([true, true, true]);
  expect(errors.slice(0, 3)).toEqual(['always', 'always', 'always']);
  expect(range(8, 1).map((crashes) => respawnDelayAfter(crashes, 1000) / 1000)).toEqual([1, 1, 2, 4, 8, 16, 30, 30]);
});

test('a run function that returns is torn down and replaced, with no error', async () => {
  const { service, notes } = openService(daemon(''), { workers: 1, respawnDelay: 50 });
  const errors = times(service, 'workerError');
  await until(() => notes().length >= 6);
  expect([notes().slice(0, 6).join(), errors]).toEqual(['start,stop,teardown,start,stop,teardown', []]);
});

test('a reload from 2 workers to 3 gives 3 starts in all and no stop, and passes on the new workerData', async () => {
  const config = (path) => ({ config: path('c.yaml'), workers: undefined });
  const { path, service, notes } = openService(daemon(), config, { 'c.yaml': 'workers: 2' });
  await service;
  writeFileSync(path('c.yaml'), 'workers: 3\nworker-data: fresh');
  await service.reload();
  expect(notes().sort()).toEqual(['reload fresh', 'reload fresh', 'start', 'start', 'start']);
  writeFileSync(path('c.yaml'), 'workers: 3\nworkerData: bad');
  expect((await caught(service.reload())).message).toMatch(/`reload` of worker \d .*no good/);
  writeFileSync(path('c.yaml'), 'wokrers: 1');
  expect((await caught(service.reload())).message).toContain('Did you mean `workers`?');
  expect(service.workers.map(({ state }) => state)).toEqual(['running', 'running', 'running']);
});

test('resize() grows and shrinks, and the size outlasts a restart', async () => {
  const { service } = openService(daemon());
  await service;
  expect(service.resize(3)).toBe(2);
  await until(() => service.workers.length === 3);
  expect(service.resize(1)).toBe(3);
  await service.restart();
  expect(service.workers).toMatchObject([{ slot: 1, generation: 2, state: 'running' }]);
});

slow('restart requests during a restart are merged into one further restart', async () => {
  const { service } = openService(daemon(), { workers: 1 });
  await service;
  const first = service.restart();
  await until(() => service.workers.some(({ generation }) => generation === 2));
  await Promise.all([first, ...range(10).map(() => service.restart())]);
  expect(service.workers).toMatchObject([{ generation: 3 }]);
});

test('a forced restart kills a worker that an earlier restart is waiting for', async () => {
  const { service } = openService(daemon(IGNORES_STOP), { workers: 1 });
  await service;
  const patient = service.restart();
  await until(() => service.workers.some(({ state }) => state === 'retiring'));
  await Promise.all([patient, service.restart({ force: true })]);
  expect(service.workers).toMatchObject([{ generation: 3 }]);
});

test('a stop during a restart ends both generations', async () => {
  const { service } = openService(daemon());
  await service;
  const restart = caught(service.restart());
  await until(() => service.workers.length === 4);
  await service.stop();
  expect([(await restart).message, service.workers]).toEqual([
    expect.stringContaining('stopped before the restart'),
    [],
  ]);
});

slow('a worker whose event loop is blocked is killed, with its stack in the error, and replaced', async () => {
  const body = `await worker.sleep(1500); (function spinning() { for (const end = Date.now() + 100_000; Date.now() < end;); })();`;
  const { service } = openService(daemon(body), { workers: 1, heartbeatTimeout: 2000, respawnDelay: 0 });
  const [errors, reasons] = [[], []];
  service.on('workerError', (error) => errors.push(error)).on('workerExit', ({ reason }) => reasons.push(reason));
  await until(() => reasons.length > 0 && service.workers[0]?.state === 'running');
  expect([reasons[0], errors[0].stack]).toEqual([
    'heartbeatTimeout',
    expect.stringMatching(/stuck[^]*at spinning .*app.js:\d/),
  ]);
});

slow('a worker past maxWorkerMemory is replaced gracefully', async () => {
  const body = 'globalThis.hoard = Buffer.alloc(300e6, 1); await worker.sleep(120_000);';
  const { service, notes } = openService(daemon(body), { workers: 1, maxWorkerMemory: 250e6 });
  const reasons = [];
  service.on('workerExit', ({ reason }) => reasons.push(reason));
  await until(() => notes().length >= 4);
  expect([reasons[0], notes().slice(0, 4)]).toEqual(['maxWorkerMemory', ['start', 'stop', 'teardown', 'start']]);
});

slow.each([
  [2, 'app.ts'],
  [0, 'app.js'],
])('with %i workers, the run function of %s has its slot, data, state and calls', async (workers, name) => {
  const source = `import type { ServiceWorker } from 'bosswork';
    export const setup = (): string => 'state';
    export default async ({ call, slot, state, workerData, sleep }: ServiceWorker) => {
      await call('said', await call('twice', slot), state, workerData, process.pid);
      await sleep(120_000);
    };`;
  const said = [];
  const callbacks = { twice: (n) => n * 2, said: (...args) => said.push(args) };
  const options = (path) => ({ worker: path(name), workers, workerData: 7n, callbacks });
  const { service } = openService(source.replace(/import type.*|: \w+/g, ''), options, { 'app.ts': source });
  await until(() => said.length === Math.max(1, workers));
  const [twice, state, data, pid] = said.sort()[0];
  expect([twice, state, data, pid === process.pid, await service.stop()]).toEqual([
    2,
    'state',
    7n,
    workers === 0,
    { killed: 0 },
  ]);
});

oneIn(3).each([
  ['throws as it loads', 'throw new Error("no database");', {}, 'no database'],
  [
    'has a setup that throws',
    'export function setup() { throw new Error("no key"); } export default () => {};',
    {},
    'no key',
  ],
  ['does nothing', 'export const a = 1;', {}, 'neither calls listen() nor exports a default function'],
  ['never listens', 'setTimeout(() => {}, 100_000);', { startTimeout: 3000 }, 'did not listen'],
  ['is refused by beforeSpawn', daemon(), { beforeSpawn: () => Promise.reject(new Error('not now')) }, 'not now'],
])('serve() rejects if the module %s', async (_, source, options, message) => {
  const { service } = openService(source, options);
  service.on('workerError', () => undefined);
  const error = await caught(service);
  expect([error instanceof WorkerStartError, error.message, service.workers]).toEqual([
    true,
    expect.stringContaining(message),
    [],
  ]);
});

test('bad options throw at once', () => {
  expect(() => serve({})).toThrow('`worker` option');
  expect(() => serve({ worker: 'a.js', signals: { HUP: 'explode' } })).toThrow('force-restart');
  expect(() => serve({ worker: 'a.js', daemon: true })).toThrow('bosswork serve --daemon');
});

test('a script that calls serve() stays alive, stops on TERM, and then ends', async () => {
  const run = script(`import { isWorker, serve } from 'bosswork';
    export default async (worker) => { await worker.sleep(120_000); console.log('woken'); };
    if (!isWorker) await serve({ worker: import.meta.url, workers: 1, afterRun: () => console.log('after') }), console.log('up');`);
  await run.printed('up');
  run.kill('SIGTERM');
  expect(await run.ended).toEqual({ code: 0, signal: null, stdout: 'up\nwoken\nafter\n', stderr: '' });
});
