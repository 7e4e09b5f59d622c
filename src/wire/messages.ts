// The messages between the boss and its workers.
import type { Payload } from '../codec/codec.js';
import type { TraceCarrier } from './trace-context.js';

/** What only the jobs with `writes` or `after` have. */
export interface JobExtra {
  /** The temporary paths of this attempt. */
  writes?: string[];
  /** Whether the data is an object of the job's own `data` and the values for `after`. */
  hasAfter?: boolean;
}

/** One attempt of one job. */
export interface LeasedJob {
  id: number;
  attempt: number;
  handler: string;
  data: Payload;
  /** Whether its values are sent one by one, for `pool.stream()`. */
  stream?: boolean;
  trace?: TraceCarrier;
  extra?: JobExtra;
  /** In the worker: the data, if that has been decoded ahead. */
  input?: unknown;
}

/**
 * Jobs that a worker may start until `deadline`, on the monotonic clock. They have the sequence numbers `seq`, `seq +
 * 1` and so on. A number is never reused for one worker, so it identifies one attempt of one job.
 */
export interface Lease {
  type: 'lease';
  seq: number;
  deadline: number;
  /** The first job, or with `concurrency` all of them, may start after the deadline too, so that work always advances. */
  exempt: boolean;
  jobs: LeasedJob[];
}

/** V8's thresholds for optimizing a function: raised, and as they were. */
export interface OptimizationFlags {
  later: string[];
  defaults: string[];
}

/** The terminal to which the boss passes on what a worker prints to these streams. */
export interface RelayedTerminal {
  streams: ('stdout' | 'stderr')[];
  columns: number;
  rows: number;
}

/** Which module a worker loads, and how it behaves. The payload is `workerData`. */
export interface Load {
  type: 'load';
  module: string;
  /** The modules that were loading, up the chain of bosses, when this worker's pool was opened. */
  openedBy: string[];
  /** A handler without which the worker does not start. */
  requires?: string;
  /** Whether its messages name flags in place of options. */
  namesFlags?: boolean;
  /** After a job fails, start no other until the boss has heard of it. */
  haltOnError?: boolean;
  maxMemory?: number;
  /** How many jobs it runs at once. Default: 1. */
  concurrency?: number;
  /** The folder for Node's compile cache. */
  compileCache?: string;
  /** What the boss has added to the user's `execArgv`. */
  addedFlags?: string[];
  terminal?: RelayedTerminal;
  /** For a worker of a service. `heartbeat` is the milliseconds between its heartbeats. */
  service?: {
    name: string;
    user?: string | number;
    group?: string | number;
    heartbeat: number;
    shutdownTimeout: number;
    startTimeout?: number;
    readyUrl?: string;
    waitReady?: boolean;
    /** The keys of the sockets on which the worker that it replaces has listened. */
    expectedSockets?: string[];
  };
  payload: Payload;
}

/** The end of an attempt. The payload is the value or the error. */
export interface AttemptResult {
  type: 'done' | 'failed';
  seq: number;
  startedAt: number;
  duration: number;
  payload: Payload;
}

/** The `done` results for `seq`, `seq + 1` and so on, which the boss read together: often hundreds at a time. */
export interface Results {
  type: 'results';
  seq: number;
  startedAt: number[];
  durations: number[];
  payloads: Payload[];
}

export const splitResults = ({ seq, startedAt, durations, payloads }: Results): AttemptResult[] =>
  payloads.map((payload, i) => ({
    type: 'done',
    seq: seq + i,
    startedAt: startedAt[i],
    duration: durations[i],
    payload,
  }));

/** Where a running job stands: the monotonic time, and how much of its `timeout` it has used. */
export interface JobClock {
  seq: number;
  at: number;
  elapsed: number;
}

/**
 * A request from the boss to a service's worker. For `reload`, the payload is the new `workerData`. The wire values
 * 'question', 'answer' and 'beat' and their fields must not change: a running boss of an older version may start newer
 * workers.
 */
export interface WorkerRequest {
  type: 'question';
  question: number;
  about: 'reload' | 'dump';
  payload: Payload;
}

/** The worker's module has spawned processes. */
export interface Spawned {
  type: 'spawned';
  /** The pid and start time of each that leads a new session. */
  detached: [number, number][];
  /** At the end of `setup`, and of a job that has spawned any: the monotonic time, and the newest pid. */
  jobEnd?: { at: number; lastPid: number };
}

/** The most values, and bytes, of a stream that may wait for their reader. One value may be larger. */
export const STREAM_BUFFER = { count: 256, bytes: 16 * 1024 * 1024 };

/** The reader of a stream has taken this much, so the worker may send as much more. */
export interface Credit {
  type: 'credit';
  seq: number;
  count: number;
  bytes: number;
}

/** What a running job sends. */
export type JobMessage =
  /** The job has its data, or is no longer `waiting`. */
  | ({ type: 'running' } & JobClock)
  /** Its timeout stands still: it waits for the reader of its stream, or of what it has printed. */
  | { type: 'waiting'; seq: number }
  | ({ type: 'progress'; payload: Payload } & JobClock)
  | ({ type: 'yield'; payload: Payload } & JobClock)
  | ({ type: 'call'; call: number; name: string; payload: Payload } & JobClock)
  | { type: 'noRetry'; seq: number }
  | { type: 'retryAfter'; seq: number; delay: number }
  /** A delay of 0 leaves the length of the pause to the boss. */
  | { type: 'backOff'; seq: number; delay: number };

const JOB_MESSAGES = new Set(['running', 'waiting', 'progress', 'yield', 'call', 'noRetry', 'retryAfter', 'backOff']);
export const isJobMessage = (message: FromWorker): message is JobMessage => JOB_MESSAGES.has(message.type);

/** Job ids from the first to the last, both included. */
export type IdRange = [first: number, last: number];

export type RetireReason = 'retire' | 'signal' | 'maxWorkerMemory';

/** How many milliseconds a stopping worker waits for work that nobody has awaited. */
export interface Grace {
  /** For timers, sockets and child processes, from the stop. */
  handles: number;
  /** For pending I/O and the listeners of `beforeExit`, from the end of `teardown`. */
  io: number;
  /** For all of it, from the stop. */
  total: number;
}

/** What a worker has noticed, and its pool warns of. */
export type WorkerWarning =
  /** `path` is where in a value the SharedArrayBuffer was. */
  | { type: 'warning'; about: 'sharedMemory'; path: string }
  /** Before its first job, the worker has `memory` bytes, which is more than its `maxMemory`. */
  | { type: 'warning'; about: 'maxMemory'; memory: number };

export type ToWorker =
  | Load
  | { type: 'setup'; slot: number }
  | Lease
  /** With `timeout`, a concurrent worker first checks that the job has used that many milliseconds. */
  | { type: 'abort'; seq: number; timeout?: number; payload: Payload }
  /** Sent to a concurrent worker before a job whose `timeout` is shorter than any so far. */
  | { type: 'shortestTimeout'; timeout: number }
  | Credit
  | { type: 'ping' }
  /** On the command line, these would make Node compile its own modules at every start. */
  | { type: 'v8Flags'; flags: OptimizationFlags }
  | { type: 'reply'; call: number; ok: boolean; payload: Payload }
  | WorkerRequest
  /** A service's worker leaves new connections to other workers, or takes them again. */
  | { type: 'standby'; on: boolean }
  /** The boss has begun a graceful shutdown, so a closed stdout or stderr must not end the worker. */
  | { type: 'shutdown' }
  /** Run `teardown` now, although a job is running, since the kill is near. */
  | { type: 'teardown' }
  /** Without `grace`, a pool's worker exits right after `teardown`. */
  | { type: 'stop'; grace?: Grace };

export type FromWorker =
  | { type: 'loaded' }
  | { type: 'ready' }
  | AttemptResult
  | Results
  | JobMessage
  | Spawned
  | WorkerWarning
  /** A concurrent worker has started every job up to this one that it has not dropped. */
  | { type: 'started'; seq: number }
  /** A concurrent worker has fired the job's signal or, for a timeout that is not yet due, has not. */
  | ({ type: 'abortReply'; accepted: boolean } & JobClock)
  | { type: 'pong' }
  /** The job's promise can never settle. */
  | { type: 'unsettled'; seq: number }
  /** The rest of the lease that began with this sequence number will not start. From a concurrent worker: `count` jobs from it on. */
  | { type: 'dropped'; seq: number; count?: number }
  | { type: 'answer'; question: number; ok: boolean; payload: Payload }
  /** The heartbeat of a service's worker: its event loop is responsive. `memory` is its RSS. */
  | { type: 'beat'; memory: number; onlyServes?: boolean }
  /** What a service's worker still waits for, as the start of a sentence. */
  | { type: 'notReady'; reason: string }
  /** The first uncaught exception that a service's worker has survived, because its module listens for them. */
  | { type: 'uncaught'; payload: Payload }
  /** The worker starts no more jobs. */
  | { type: 'retiring'; reason: RetireReason }
  /** An error outside any handler. The worker exits next. A pool's worker adds `recentJobs` to an uncaught one. */
  | { type: 'fault'; payload: Payload; recentJobs?: IdRange[] }
  /** The worker is exiting between jobs, so no job fails. */
  | { type: 'idleExit' };

/**
 * A worker sends `running` once it has decoded data this large, since the transfer does not count against the timeout.
 */
export const LARGE_DATA = 1024 * 1024;

/** The descriptor on which a service's worker is asked for its stack. */
export const STACK_PIPE = 6;
