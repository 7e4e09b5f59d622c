// The races. A row holds one of our contenders against the best of its rivals, on one figure.
import Module from 'node:module';
import { PROCESS_PEERS, THREAD_PEERS } from './pools.js';

const ours = (workload, settings) => ({ pool: 'bosswork', workload, settings });
const peers = (workload, pools = PROCESS_PEERS, settings) => pools.map((pool) => ({ pool, workload, settings }));

/** `target` is the least ratio of ours to the rival's, or with `lower` the greatest. `within` bounds our own figure. */
const row = (group, work, contender, rivals, target, rest = {}) => ({
  group,
  work,
  contender,
  rivals,
  target,
  figure: 'rate',
  ...rest,
});
const lower = (figure) => ({ figure, lower: true });
const MEMORY = { memory: true };
const FILES = { count: 20_000 };
const TEN_MILLION = { count: 10_000_000 };

/** More than three rounds, where rounds are short and a target is near enough for noise to decide. One where it takes minutes. */
export const ROUNDS = {
  real: 7,
  tiny: 7,
  records: 7,
  start: 21,
  serial: 7,
  requests: 5,
  stream: 1,
  million: 1,
  growth: 1,
  limits: 1,
  per: 1,
};

/** What `--quick` runs: the headline groups, and how many rounds of each. */
export const QUICK = { real: 5, tiny: 3, records: 3, start: 11 };

const REAL_PEERS = ['piscina', 'jest-worker'];
const realWork = (work, workload) => row('real', work, ours(workload), peers(workload, REAL_PEERS), 1);
/** A flag of the user's own turns off ours. */
const NODE_DEFAULTS = { options: { execArgv: ['--v8-pool-size=4'] } };
const NO_COMPILE_CACHE = { options: { env: { NODE_DISABLE_COMPILE_CACHE: '1' } } };
const hasCompileCache = 'flushCompileCache' in Module;
/** A row for each peer, so that both are shown. */
const underLimits = (work, workload, figure, within) =>
  peers(workload, ['Bottleneck', 'p-queue']).map((peer) =>
    row('limits', work, ours(workload), [peer], undefined, { ...lower(figure), within }),
  );
const overloaded = (work, target, rest) =>
  row('overload', work, ours('overload'), peers('overload', ['piscina']), target, rest);

export const ROWS = [
  realWork('terser minifies 250 files', 'terser'),
  realWork('Prettier formats 251 files', 'prettier'),
  realWork('TypeScript transpiles 251 files', 'typescript'),
  row(
    'heap',
    "The same: peak memory of a worker, against Node's own V8 settings",
    ours('typescript'),
    [ours('typescript', NODE_DEFAULTS)],
    1.25,
    lower('workerMemory'),
  ),
  row(
    'heap',
    "Workers with a heap of 1 GB, against Node's own V8 settings",
    ours('largeHeap'),
    [ours('largeHeap', NODE_DEFAULTS)],
    0.95,
  ),
  row(
    'compiler',
    'TypeScript with a new worker every 10 files, against no compile cache',
    ours('recycledCompiler'),
    [ours('recycledCompiler', NO_COMPILE_CACHE)],
    hasCompileCache ? 1.15 : undefined,
  ),
  row('wide', '64 workers, jobs that block for 5 ms', ours('wide'), peers('wide', ['jest-worker']), 1.1),
  row('tiny', '50,000 tiny jobs, `exec`', ours('tiny'), peers('tiny'), 3),
  row('tiny', '50,000 tiny jobs, `run`', ours('tinyRun'), peers('tiny'), 3),
  row('tiny', '50,000 tiny jobs, `map`', ours('tinyMap'), peers('tiny'), 3),
  row('tiny', '50,000 tiny jobs, `exec`, against jest-worker', ours('tiny'), peers('tiny', ['jest-worker']), 4),
  row('tiny', '50,000 tiny jobs, `exec`, against threads', ours('tiny'), peers('tiny', THREAD_PEERS), 2.5),
  row('tiny', 'The same with a `timeout`', ours('tiny', { options: { timeout: 30_000 } }), [ours('tiny')], 0.9),
  row('records', '20,000 echoed 1 KB records', ours('records'), peers('records'), 1.3),
  row('rich', '20,000 echoed values with Date, BigInt, Set, Map', ours('rich'), peers('rich'), 1),
  row('buffers', '1 MB buffers echoed, 8 in flight', ours('buffers'), peers('buffers'), 1.15),
  row('buffers', 'The same, against threads', ours('buffers'), peers('buffers', THREAD_PEERS)),
  row('serial', 'One job at a time', ours('serial'), peers('serial'), 1),
  row('cpu', '0.1 ms of CPU per job', ours('spinShort'), peers('spinShort'), 1.05),
  row('cpu', '1 ms of CPU per job', ours('spinLong'), peers('spinLong'), 1),
  row('slow', 'Four 1 s jobs amid 2,000 tiny ones, 4 workers', ours('slowAmidTiny'), peers('slowAmidTiny'), undefined, {
    ...lower('seconds'),
    within: 1.15,
  }),
  row('million', 'A million tiny jobs added up front', ours('millionRun'), peers('million', ['jest-worker']), 5),
  row(
    'million',
    'The same: peak memory of the boss',
    ours('millionRun'),
    peers('million', ['jest-worker']),
    0.5,
    lower('memory'),
  ),
  row(
    'stream',
    'Ten million through `map`: peak memory, against one million',
    ours('tenMillionMap'),
    [ours('millionMap')],
    1.25,
    { ...lower('memory'), within: 225 },
  ),
  row(
    'requests',
    '20,000 requests of 50 ms, 500 in flight',
    ours('requests'),
    peers('requests', ['piscina', 'p-map']),
    0.88,
  ),
  row(
    'requests',
    'The same: RSS of the boss and workers together',
    ours('requests', MEMORY),
    peers('requests', ['piscina'], MEMORY),
    2,
    lower('rss'),
  ),
  row(
    'requests',
    'The same: their PSS',
    ours('requests', MEMORY),
    peers('requests', ['piscina'], MEMORY),
    2,
    lower('pss'),
  ),
  overloaded('A Fastify route at twice its capacity: p99 of the served requests', 1.2, lower('p99')),
  overloaded('The same: requests served'),
  overloaded("The same: the server's live heap, late against early", undefined, {
    ...lower('heapGrowth'),
    within: 1.1,
  }),
  // V8 is still sizing its heaps when a round ends, so RSS is held against the peer's.
  overloaded('The same: its RSS with the workers, late against early', 1.1, lower('rssGrowth')),
  row('start', 'Import to first result', ours('firstResult'), peers('firstResult'), 1.25, lower('seconds')),
  row(
    'start',
    'The same with a TypeScript worker',
    ours('firstResult', { module: 'typed.ts' }),
    [ours('firstResult')],
    1.6,
    lower('seconds'),
  ),
  row('isolated', 'A new worker for every job', ours('isolated'), peers('isolated', ['tinypool']), 0.85),
  row(
    'recycle',
    '10 ms jobs, `jobsPerWorker: 100`, 300 ms to load; against no recycling',
    ours('waiting', { options: { jobsPerWorker: 100 } }),
    [ours('waiting')],
    0.9,
  ),
  row('cli', 'A million JSON lines through the CLI; against tiny jobs', ours('cli'), peers('tiny'), 2),
  row('cli', 'The same with `--journal`', ours('cliJournal'), peers('tiny'), 1.5),
  row(
    'cli',
    'Resuming that journal; against the first run',
    ours('cliResume'),
    [ours('cliJournal')],
    0.7,
    lower('seconds'),
  ),
  row('cli', '`status` of that journal; against its run', ours('status'), [ours('cliJournal')], 0.2, lower('seconds')),
  row(
    'growth',
    '`status` of ten million jobs; against one million',
    ours('status', TEN_MILLION),
    [ours('status')],
    13,
    lower('seconds'),
  ),
  row('growth', 'The same for `results`', ours('results', TEN_MILLION), [ours('results')], 11, lower('seconds')),
  row('growth', 'The same: peak memory', ours('results', TEN_MILLION), [ours('results')], undefined, lower('memory')),
  row(
    'growth',
    'The same for resuming',
    ours('cliResume', TEN_MILLION),
    [ours('cliResume', { count: 1_000_000 })],
    11,
    lower('seconds'),
  ),
  row(
    'commands',
    '2,000 commands `echo {}`, which the shell has built in',
    ours('builtins'),
    peers('builtins', ['GNU parallel']),
    4,
  ),
  row(
    'commands',
    'The same, against `xargs` with `sh -c`',
    ours('builtins'),
    peers('builtins', ['xargs']),
    1.1,
    lower('seconds'),
  ),
  row('commands', '2,000 commands `/bin/echo {}`', ours('commands'), peers('commands', ['GNU parallel']), 2.8),
  row(
    'commands',
    'The same, against `xargs` with `sh -c`',
    ours('commands'),
    peers('commands', ['xargs']),
    1.1,
    lower('seconds'),
  ),
  row(
    'commands',
    '4,000 commands as words, `-- /bin/true {}`, against `xargs` alone',
    ours('words'),
    peers('words', ['xargs']),
    1.6,
    lower('seconds'),
  ),
  row(
    'files',
    'A run over 20,000 unchanged files',
    ours('unchanged', FILES),
    peers('unchanged', ['make'], FILES),
    5.5,
    lower('seconds'),
  ),
  row(
    'files',
    'Ten times as many',
    ours('unchanged', { count: 200_000 }),
    [ours('unchanged', FILES)],
    12,
    lower('seconds'),
  ),
  row('blocks', "1 GB through `--block 1M -c 'wc -l'`, in MB", ours('blocks'), peers('blocks', ['GNU parallel']), 1.5),
  row('blocks', 'The same: peak memory of the boss', ours('blocks'), [], undefined, {
    ...lower('memory'),
    within: 200,
  }),
  row('serve', 'HTTP requests, 50 keep-alive connections', ours('http'), peers('http', ['node:cluster']), 0.95),
  row('restarts', 'Failed requests in ten restarts under that load', ours('httpRestarts'), [], undefined, {
    ...lower('errors'),
    within: 0,
  }),
  row('queue', 'A node drains 15,000 tiny BullMQ jobs', ours('drain'), peers('drain', ['sandboxed processors']), 1),
  row(
    'queue',
    '50 ms jobs on four nodes; against one',
    ours('submitWaiting', { nodes: 4 }),
    [ours('submitWaiting')],
    3.6,
  ),
  row('queue', '15,000 tiny jobs from a submitter to a node and back', ours('submitTiny'), []),
  row('queue', "The same: Redis's CPU time per job", ours('submitTiny'), [], undefined, lower('micros')),
  ...underLimits('An API with request and token windows: budget left unused', 'limitedApi', 'unused', 5),
  ...underLimits('The same: calls refused', 'limitedApi', 'refused', 1),
  ...underLimits('The same: jobs failed', 'limitedApi', 'errors', 0),
  ...underLimits('With a 10 s outage: jobs failed', 'apiOutage', 'errors', 0),
  ...underLimits('The same: calls during the outage', 'apiOutage', 'calls'),
  // Three pauses end within it, after 1, 3 and 7 s.
  ...underLimits('The same: those after its first half second', 'apiOutage', 'laterCalls', 3),
  row(
    'per',
    "A million tiny jobs over 100,000 `per` values: the boss's CPU time, against a tenth of both",
    ours('perValues', { count: 1_000_000 }),
    [ours('perValues', { count: 100_000 })],
    12,
    lower('seconds'),
  ),
];
