// Runs in the worker: calls a handler and encodes its result. Subclasses decide when each job starts.
import { now } from '../util/clock.js';
import { isThenable } from '../util/thenable.js';
import { decode, decodeTogether, encode, encodeError, type Payload, sizeOf } from '../codec/codec.js';
import { LARGE_DATA } from '../wire/messages.js';
import type { AttemptResult, Credit, FromWorker, Lease, LeasedJob, Load, RetireReason } from '../wire/messages.js';
import { withTrace } from '../wire/trace-context.js';
import { Attempt, type AttemptRunner, RunningJob } from './attempt.js';
import { Calls } from './calls.js';
import { collect, isGenerator, StreamWriter } from './generators.js';
import { missingHandler, type UserFunction } from './module.js';
import { flushOutput, hasUnwrittenOutput } from './output.js';
import { recordJobEnd } from './recent-jobs.js';
import type { SpawnTracker } from './spawn-tracker.js';
import { UnsettledDetector } from './unsettled.js';

/** A write that takes longer than this many milliseconds was waiting for the boss. */
const BLOCKED_WRITE = 2;

/** What only a worker with a process of its own has. */
export interface ProcessHooks {
  spawns: SpawnTracker;
  /** Sets whether the pipe from the boss keeps the process alive. */
  setKeepAlive: (held: boolean) => void;
}

export interface RunnerOptions {
  send: (message: FromWorker) => void;
  handlers: Map<string, UserFunction>;
  settings: Load;
  context: AttemptRunner['context'];
  hooks: ProcessHooks | undefined;
}

/** Decodes the data of small jobs in one go. */
export function decodeAhead({ jobs }: Lease): void {
  decodeTogether(jobs.map(({ data }) => data))?.forEach((input, i) => (jobs[i].input = input));
}

export abstract class BaseRunner implements AttemptRunner {
  readonly calls: Calls;
  readonly context: RunnerOptions['context'];
  /** Milliseconds for which the worker has waited to write to the boss. They count against no timeout. */
  blockedTime = 0;
  /** With `concurrency`: no job so far has had a shorter `timeout`. */
  shortestTimeout = Infinity;
  protected readonly send: RunnerOptions['send'];
  protected readonly settings: Load;
  protected readonly spawns: SpawnTracker | undefined;
  /** Set once the worker takes no more jobs. */
  protected isQuiet = false;
  readonly #handlers: Map<string, UserFunction>;
  #nextSizeCheck = 0;
  readonly #detector: UnsettledDetector | undefined;

  constructor({ send, handlers, settings, context, hooks }: RunnerOptions) {
    this.send = send;
    this.settings = settings;
    this.context = context;
    this.calls = new Calls(send);
    this.spawns = hooks?.spawns;
    this.#handlers = handlers;
    const onUnsettled = (attempt: Attempt): void => this.onUnsettled(attempt);
    this.#detector =
      hooks &&
      new UnsettledDetector({ setKeepAlive: hooks.setKeepAlive, attempts: () => this.attempts(), onUnsettled });
  }

  abstract get busy(): boolean;
  abstract accept(lease: Lease): void;
  /** Fires the signal of one attempt. With `timeout`, the boss believes that it has used that many milliseconds. */
  abstract abort(seq: number, reason: Error, timeout?: number): void;
  /** The attempts whose result has not been sent. */
  protected abstract attempts(): Attempt[];
  protected abstract find(seq: number): Attempt | undefined;
  /** Must send the result. Its payload may share memory with the handler's value, unless it is copied. */
  protected abstract onEnd(attempt: Attempt, result: AttemptResult): void;
  protected abstract onUnsettled(attempt: Attempt): void;

  abortAll(reason: Error): void {
    for (const attempt of this.attempts()) attempt.abort(reason);
  }

  credit(credit: Credit): void {
    this.find(credit.seq)?.stream?.credit(credit);
  }

  quiet(reason: RetireReason): void {
    if (this.isQuiet) return;
    this.isQuiet = true;
    this.send({ type: 'retiring', reason });
  }

  /** Sends a message, and adds any wait for a full pipe to `blockedTime`. */
  sendTimed(message: FromWorker): void {
    const began = now();
    this.send(message);
    const duration = now() - began;
    if (duration > BLOCKED_WRITE) this.blockedTime += duration;
  }

  /** Blocks until all that was printed has left the process. That time counts against no timeout. */
  flushOutput(): void {
    if (!hasUnwrittenOutput()) return;
    for (const { seq } of this.attempts()) this.send({ type: 'waiting', seq });
    flushOutput();
  }

  /** Calls the handler. If that returns a plain value or throws, `onEnd` is called before this returns. */
  protected start(attempt: Attempt, job: LeasedJob): void {
    let value: unknown;
    try {
      // Only the handler runs in the trace, or the worker's next job would inherit it.
      value = job.trace ? this.#callInTrace(attempt, job) : this.#call(attempt, job);
    } catch (error) {
      return this.finish(attempt, false, error);
    }
    this.#resolve(attempt, value);
  }

  protected finish(attempt: Attempt, ok: boolean, outcome: unknown): void {
    const { seq, id, startedAt, began } = attempt;
    const duration = now() - began;
    let payload: Payload;
    try {
      payload = ok ? encode(outcome, 'the result', 'value', id, true) : encodeError(outcome);
    } catch (error) {
      ok = false;
      payload = encodeError(error);
    }
    recordJobEnd(id, began + duration);
    attempt.ended = true;
    attempt.promise = undefined;
    const { maxMemory } = this.settings;
    // At most once a millisecond, since reading the size costs more than a whole tiny job.
    if (maxMemory !== undefined && began + duration >= this.#nextSizeCheck) {
      this.#nextSizeCheck = began + duration + 1;
      if (process.memoryUsage.rss() > maxMemory) this.quiet('maxWorkerMemory');
    }
    this.onEnd(attempt, { type: ok ? 'done' : 'failed', seq, startedAt, duration, payload });
  }

  #call(attempt: Attempt, { attempt: number, handler: name, data, input, stream, extra }: LeasedJob): unknown {
    const handler = this.#handlers.get(name);
    if (!handler) throw missingHandler(name, this.#handlers);
    if (input === undefined) input = this.#decode(attempt, data);
    if (extra) attempt.writes = extra.writes;
    if (extra?.hasAfter) ({ data: input, after: attempt.after } = input as { data: unknown; after: unknown[] });
    const value = handler(input, new RunningJob(attempt, number));
    return stream ? (attempt.stream = new StreamWriter(attempt)).write(value) : value;
  }

  #callInTrace(attempt: Attempt, job: LeasedJob): unknown {
    return withTrace((attempt.trace = job.trace), () => this.#call(attempt, job));
  }

  #collect(generator: Parameters<typeof collect>[0], attempt: Attempt): Promise<unknown> {
    return withTrace(attempt.trace, () => collect(generator, attempt));
  }

  /** Waits for a promise and collects a generator, in any order, until there is a plain value. */
  #resolve(attempt: Attempt, value: unknown): void {
    let promise: Promise<unknown> | undefined;
    try {
      if (isThenable(value)) promise = Promise.resolve(value);
      else if (typeof value === 'object' && isGenerator(value)) promise = this.#collect(value, attempt);
    } catch (error) {
      return this.finish(attempt, false, error);
    }
    if (!promise) return this.finish(attempt, true, value);
    attempt.promise = promise;
    this.#detector?.start();
    promise.then(
      (result) => this.#resolve(attempt, result),
      (error: unknown) => this.finish(attempt, false, error),
    );
  }

  #decode(attempt: Attempt, data: Payload): unknown {
    const input = decode(data);
    if (sizeOf(data) >= LARGE_DATA) {
      attempt.began = now();
      this.send({ type: 'running', ...attempt.clock });
    }
    return input;
  }
}
