import { type Job, type JobResult, Pool, readJournal, type PoolOptions, type WorkerContext } from 'bosswork';
import { expectTypeOf, test } from 'vitest';
import type { Callbacks } from './worker.ts';

type Sum = { file: string; sum: number };
const pool = new Pool<typeof import('./worker.ts'), Callbacks>({
  worker: 'w',
  callbacks: { token: async (file) => file.length },
});

test("the module's type gives data, values and handler names", async () => {
  expectTypeOf(await pool.exec('a')).toEqualTypeOf<Sum>();
  expectTypeOf(await pool.exec(['a'], { handler: 'count' })).toEqualTypeOf<number>();
  expectTypeOf(await pool.exec(undefined, { handler: 'ping' })).toEqualTypeOf<'pong'>();
  for await (const { value } of pool.map([['a']], { handler: 'count' }))
    expectTypeOf(value).toEqualTypeOf<number | undefined>();
  pool.addJob('a', { onResult: ({ value }) => expectTypeOf(value).toEqualTypeOf<Sum | undefined>() });
});

test('readJournal() takes the types of data and values', async () => {
  for await (const { data, value } of readJournal<string, Sum>('j')) {
    expectTypeOf(data).toEqualTypeOf<string>();
    expectTypeOf(value).toEqualTypeOf<Sum | undefined>();
  }
});

test('wrong data, a wrong handler and a wrong use of the value do not compile', async () => {
  // @ts-expect-error the default handler takes a string
  pool.addJob(1);
  // @ts-expect-error this is the data of another handler
  pool.addJob(['a']);
  // @ts-expect-error count takes an array
  void pool.exec('a', { handler: 'count' });
  // @ts-expect-error no such export
  pool.addJob('a', { handler: 'cuont' });
  // @ts-expect-error a hook is no handler
  pool.addJob(undefined, { handler: 'setup' });
  // @ts-expect-error a number is no handler
  pool.addJob(undefined, { handler: 'limit' });
  // @ts-expect-error the items are not strings
  pool.map([1]);
  // @ts-expect-error the callback must give a number
  new Pool<typeof import('./worker.ts'), Callbacks>({ worker: 'w', callbacks: { token: async () => 'x' } });
  expectTypeOf(await pool.exec('a')).not.toHaveProperty('total');
});

test('status narrows a record, and handler narrows a mixed batch', async () => {
  const [record] = await pool.run();
  expectTypeOf(record.value).toEqualTypeOf<Sum | undefined>();
  if (record.status === 'done') expectTypeOf(record.value).toEqualTypeOf<Sum>();
  if (record.status === 'failed') expectTypeOf(record.error).toExtend<Error>();
  if (record.status === 'skipped') expectTypeOf(record.pid).toEqualTypeOf<undefined>();

  const [mixed] = await pool.run<'default' | 'count'>();
  if (mixed.handler === 'count' && mixed.status === 'done') expectTypeOf(mixed.value).toEqualTypeOf<number>();
  if (mixed.handler === 'default') expectTypeOf(mixed.data).toEqualTypeOf<string>();
});

test('a CommonJS module that is a function has a default handler', async () => {
  expectTypeOf(await new Pool<(n: number) => string>({ worker: 'w' }).exec(1)).toEqualTypeOf<string>();
});

test('calls and events are typed', () => {
  const job = {} as Job<unknown, Callbacks>;
  expectTypeOf(job.call('token', 'a')).toEqualTypeOf<Promise<number>>();
  // @ts-expect-error no such callback
  void job.call('tokn', 'a');
  pool.on('workerExit', ({ exitCode }) => expectTypeOf(exitCode).toEqualTypeOf<number | null>());
  pool.on('workerError', (error) => expectTypeOf(error).toEqualTypeOf<Error>());
});

test('with no types given, anything goes', async () => {
  await using loose = new Pool({ worker: 'w', callbacks: { log: (line) => line }, onResult: ({ value }) => value.x });
  expectTypeOf(await loose.exec(1, { handler: 'any' })).toBeAny();
  expectTypeOf(await loose.run()).toEqualTypeOf<JobResult[]>();
  expectTypeOf(await ({} as Job).call('x', 1, 2)).toBeAny();
});

test('generators, streams, plain values and shouldRetry are typed from the module', async () => {
  type Module = {
    default(n: number): Generator<string, void>;
    rows(file: string): AsyncGenerator<Date>;
    one(): Promise<boolean>;
  };
  const own = new Pool<Module>({
    worker: 'w',
    shouldRetry: (error, job) =>
      job.handler === 'rows' && expectTypeOf(job.data).toEqualTypeOf<string>() && error.code === 7,
  });
  expectTypeOf(await own.exec(1)).toEqualTypeOf<string[]>();
  for await (const value of own.stream(1)) expectTypeOf(value).toEqualTypeOf<string>();
  for await (const value of own.stream('f', { handler: 'rows' })) expectTypeOf(value).toEqualTypeOf<Date>();
  for await (const value of own.stream(0, { handler: 'one' })) expectTypeOf(value).toEqualTypeOf<boolean>();
  for await (const value of own.mapValues(['f'], { handler: 'rows' })) expectTypeOf(value).toEqualTypeOf<Date[]>();
  // @ts-expect-error the default handler takes a number
  own.stream('a');
});

test('limits, back-off and the functions of map() are typed from the module', () => {
  type Module = { default(page: { host: string; size: number }): Promise<{ used: number }> };
  const own = new Pool<Module>({
    worker: 'w',
    limits: [
      {
        count: 9,
        interval: 1000,
        cost: (page) => (expectTypeOf(page).toEqualTypeOf<{ host: string; size: number }>(), page.size),
        actualCost: (value) => (expectTypeOf(value).toEqualTypeOf<{ used: number }>(), value.used),
        per: ({ host }) => host,
      },
    ],
    backOffPer: ({ host }) => (expectTypeOf(host).toEqualTypeOf<string>(), host),
    backOffTimeout: 1000,
  });
  own.map([], { key: ({ host }) => host, priority: ({ size }) => (expectTypeOf(size).toEqualTypeOf<number>(), size) });
  expectTypeOf<Job['backOff']>().toEqualTypeOf<(delay?: number) => void>();
  new Pool({ worker: 'w', limits: [{ count: 1, cost: (data) => data.any, actualCost: (value) => value.any }] });

  // @ts-expect-error a limit needs a count
  new Pool<Module>({ worker: 'w', limits: [{ interval: 1000 }] });
  // @ts-expect-error a cost is a number
  new Pool<Module>({ worker: 'w', limits: [{ count: 1, cost: ({ host }) => host }] });
  // @ts-expect-error per must not be async
  new Pool<Module>({ worker: 'w', limits: [{ count: 1, per: async ({ host }) => host }] });
  // @ts-expect-error a priority is a number
  own.map([], { priority: ({ host }) => host });
  // @ts-expect-error only map() takes a function
  own.addJob({ host: 'a', size: 1 }, { key: () => 'a' });
});

test('files, identities, revisions and dependencies', async () => {
  const id = pool.addJob('a', { reads: ['a', new URL('file:///b')] as const, writes: 'c', identity: 1n });
  pool.addJob(['a'], { handler: 'count', after: [id], revision: new Date() });
  const length = (words: string[]) => words.length;
  pool.map([['a']], { handler: 'count', reads: (words) => words, identity: length, revision: length });
  for await (const record of pool.map(['a'], { writes: (file) => (expectTypeOf(file).toEqualTypeOf<string>(), file) }))
    if (record.status === 'done') expectTypeOf(record.writes).toEqualTypeOf<string[] | undefined>();
  expectTypeOf<Job['writes']>().toEqualTypeOf<string[]>();
  expectTypeOf<Job['after']>().toBeArray();
  new Pool({ worker: 'w', journal: 'j', revision: 'v2' });
  // @ts-expect-error only map() takes a function
  pool.addJob('a', { reads: (file: string) => file });
  // @ts-expect-error a number is no path
  pool.map(['a'], { writes: (file) => file.length });
  // @ts-expect-error ids are numbers
  pool.addJob('a', { after: ['a'] });
  // @ts-expect-error the jobs of a map() have no ids to come after
  pool.map(['a'], { after: [id] });
  // @ts-expect-error an object is no identity
  pool.addJob('a', { identity: { id } });
});

test('sizes, intervals, statistics and the further fields of a record are typed', () => {
  const options = { minWorkers: 1, maxQueue: 10, memoryLimit: 2 ** 30, progressInterval: 60_000 };
  expectTypeOf<Required<Pick<PoolOptions, keyof typeof options>>>().toEqualTypeOf(options);
  expectTypeOf(pool.stats().utilization).toBeNumber();
  expectTypeOf<JobResult['writes']>().toEqualTypeOf<string[] | undefined>();
  expectTypeOf<NonNullable<JobResult['earlierErrors']>[0]['lastLine']>().toEqualTypeOf<string | undefined>();
});

test('workerData is checked against the parameter of setup', () => {
  type Settings = { url: string; mode: 'a' | 'b'; size: [number, number]; deep?: { on: boolean }; since?: Date };
  type Typed = { default: () => void; setup: (context: { workerData: Settings }) => void };
  type ByContext = { default: () => void; setup: (context: WorkerContext<Settings>) => void };
  const wider = { url: 'u', mode: 'a', size: [1, 2] };
  const frozen = { url: 'u', mode: 'a', size: [1, 2] } as const;
  const untyped: PoolOptions = { worker: 'w', workerData: wider };
  new Pool<Typed>({ worker: 'w', workerData: wider });
  new Pool<Typed>({ worker: 'w', workerData: frozen });
  new Pool<Typed>({ worker: 'w', workerData: { ...wider, more: 1, deep: { on: true, more: 1 }, since: new Date() } });
  new Pool<Typed>({ worker: 'w' });
  new Pool<Typed>({ worker: 'w', workerData: untyped.workerData });
  new Pool<{ default: () => void; setup: (context: WorkerContext) => void }>({ worker: 'w', workerData: 1 });
  new Pool<{ default: () => void; setup: () => void }>({ worker: 'w', workerData: 1 });
  // @ts-expect-error a field is missing
  new Pool<Typed>({ worker: 'w', workerData: { uri: 'u', mode: 'a', size: [1, 2] } });
  // @ts-expect-error a field has another type
  new Pool<ByContext>({ worker: 'w', workerData: { ...wider, deep: { on: 'yes' } } });
});
