// The error classes, used in the boss and in workers.
import type { JobResult } from './result.js';

/** An attempt ran longer than its `timeout`. */
export class TimeoutError extends Error {
  readonly code = 'ERR_JOB_TIMEOUT';
}

/** During the job, its worker and the processes that it had started used more than the `memoryLimit`. */
export class MemoryLimitError extends Error {
  readonly code = 'ERR_JOB_MEMORY';
  /** The bytes of resident memory that were measured. */
  readonly memory: number;
  /** The `memoryLimit`, in bytes. */
  readonly limit: number;

  constructor(message?: string, { memory = 0, limit = 0 }: { memory?: number; limit?: number } = {}) {
    super(message);
    this.memory = memory;
    this.limit = limit;
  }
}

/** How a process ended. Exactly one of `exitCode` and `signal` is set, unless it never started. */
export interface Exit {
  exitCode: number | null;
  signal: NodeJS.Signals | null;
}

/** The worker died during the job. If an uncaught error ended it, that is the `cause`. */
export class WorkerExitError extends Error {
  readonly code = 'ERR_WORKER_EXIT';
  readonly pid: number;
  readonly exitCode: number | null;
  readonly signal: NodeJS.Signals | null;

  constructor(message?: string, options: ErrorOptions & Partial<Exit> & { pid?: number } = {}) {
    super(message, options);
    this.pid = options.pid ?? 0;
    this.exitCode = options.exitCode ?? null;
    this.signal = options.signal ?? null;
  }
}

/** The job's signal fired, with its reason as the `cause`, or the pool was cleared or stopped by force. */
export class AbortError extends Error {
  readonly code = 'ERR_JOB_ABORTED';
}

/** A value cannot be serialized for the boss or a worker. The message names its path. */
export class SerializationError extends Error {
  readonly code = 'ERR_SERIALIZATION';
}

/** Workers cannot start, after several attempts with backoff. The original error is the `cause`. */
export class WorkerStartError extends Error {
  readonly code = 'ERR_WORKER_START';
  /** From `run()`: one record per job, with the unstarted ones `skipped`. */
  declare readonly results?: JobResult[];
}

/** A job was submitted after `close()`. */
export class PoolClosedError extends Error {
  readonly code = 'ERR_POOL_CLOSED';
}

/** `exec()` or `stream()` was refused, because as many jobs wait as `maxQueue` allows. */
export class QueueFullError extends Error {
  readonly code = 'ERR_QUEUE_FULL';
}

/** TERM or INT ended a `run()` or a `map()` early. */
export class InterruptedError extends Error {
  readonly code = 'ERR_INTERRUPTED';
  readonly signal: NodeJS.Signals;
  /** From `run()`: one record per job, with the unstarted ones `skipped`. */
  declare readonly results?: JobResult[];

  constructor(message?: string, options: { signal?: NodeJS.Signals; results?: JobResult[] } = {}) {
    super(message);
    this.signal = options.signal ?? 'SIGINT';
    attachResults(this, options.results);
  }
}

/** Not enumerable, or an uncaught error would print the whole batch. */
export function attachResults(error: object, results: JobResult[] | undefined): void {
  Object.defineProperty(error, 'results', { value: results, writable: true, configurable: true });
}

/** Takes the place of an unreadable record in a job file. Given to a pool as data, it fails that job. */
export class MalformedRecordError extends Error {
  override readonly name = 'MalformedRecordError';
  readonly code = 'ERR_MALFORMED_RECORD';
  readonly file: string;
  /** The line on which the record starts, from 1. */
  readonly line: number;
  /** The start of the record as it stands in the file. */
  readonly text: string;

  constructor(problem: string, { file, line, text }: { file: string; line: number; text: string }) {
    super(`${file}, line ${line}: ${problem}`);
    this.file = file;
    this.line = line;
    this.text = text;
    // The fault is in the file, so frames of the reader would only mislead.
    this.stack = `${this.name}: ${this.message}`;
  }
}

/** Invalid usage. The message is self-contained, so no stack is shown. */
export class UsageError extends Error {
  readonly code = 'ERR_USAGE';
}

export const OWN_ERRORS = {
  TimeoutError,
  MemoryLimitError,
  WorkerExitError,
  AbortError,
  SerializationError,
  WorkerStartError,
  PoolClosedError,
  QueueFullError,
  InterruptedError,
};

for (const [name, { prototype }] of Object.entries(OWN_ERRORS)) {
  Object.defineProperty(prototype, 'name', { value: name, writable: true, configurable: true });
}

/** The message of whatever was thrown. */
export function messageOf(thrown: unknown): string {
  // In Jest, the errors of Node's own modules are no instances of the test's Error.
  const isError = thrown instanceof Error || Object.prototype.toString.call(thrown) === '[object Error]';
  return isError ? (thrown as Error).message : String(thrown);
}

/** The `code` of whatever was thrown, such as `ENOENT`. */
export function codeOf(thrown: unknown): unknown {
  return (thrown as { code?: unknown } | null | undefined)?.code;
}
