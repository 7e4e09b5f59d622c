// Runs in the worker: one attempt of one job, and the `job` object that its handler gets.
import { checkValue, check } from '../core/checks.js';
import { now } from '../util/clock.js';
import { encode } from '../codec/codec.js';
import type { Credit, FromWorker, JobClock, RetireReason } from '../wire/messages.js';
import type { TraceCarrier } from '../wire/trace-context.js';
import type { Calls } from './calls.js';
import type { Job, WorkerContext } from './job.js';

/** What an attempt needs of its runner. */
export interface AttemptRunner {
  readonly calls: Calls;
  readonly context: WorkerContext & { state: unknown };
  readonly blockedTime: number;
  sendTimed(message: FromWorker): void;
  quiet(reason: RetireReason): void;
}

const finiteDelay = check('a number of milliseconds', Number.isFinite);
const anyDelay = check('a number of milliseconds', (value) => typeof value === 'number');

export class Attempt {
  readonly runner: AttemptRunner;
  readonly seq: number;
  readonly id: number;
  /** In epoch milliseconds. */
  readonly startedAt = Date.now();
  /** On the monotonic clock. */
  began: number;
  /** Set once the handler has returned or thrown. */
  ended = false;
  backsOff = false;
  /** The handler's promise, for the UnsettledDetector, which replaces it with a weak reference. */
  promise: Promise<unknown> | WeakRef<Promise<unknown>> | undefined = undefined;
  stream: { readonly waitTime: number; credit(credit: Credit): void } | undefined = undefined;
  trace: TraceCarrier | undefined = undefined;
  writes: string[] | undefined = undefined;
  after: unknown[] | undefined = undefined;
  /** With `concurrency`: how many processes the worker had spawned at its start. */
  spawnsBefore = 0;
  readonly #blockedBefore: number;
  #controller: AbortController | undefined;

  constructor(runner: AttemptRunner, seq: number, id: number, began: number) {
    this.runner = runner;
    this.seq = seq;
    this.id = id;
    this.began = began;
    this.#blockedBefore = runner.blockedTime;
  }

  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  get aborted(): boolean {
    return this.#controller?.signal.aborted ?? false;
  }

  /** Milliseconds for which the worker has waited to write to the boss during this attempt. */
  get blockedTime(): number {
    return this.runner.blockedTime - this.#blockedBefore;
  }

  get clock(): JobClock {
    const at = now();
    return { seq: this.seq, at, elapsed: at - this.began - this.blockedTime - (this.stream?.waitTime ?? 0) };
  }

  abort(reason: Error): void {
    (this.#controller ??= new AbortController()).abort(reason);
  }
}

/** The functions are getters, so that they survive destructuring and a job that never uses them pays nothing. */
export class RunningJob implements Job {
  readonly id: number;
  readonly attempt: number;
  readonly slot: number;
  readonly state: unknown;
  readonly workerData: unknown;
  readonly #own: Attempt;

  constructor(own: Attempt, attempt: number) {
    const { context } = own.runner;
    this.id = own.id;
    this.attempt = attempt;
    this.slot = context.slot;
    this.state = context.state;
    this.workerData = context.workerData;
    this.#own = own;
  }

  get signal(): AbortSignal {
    return this.#own.signal;
  }

  get writes(): string[] {
    return (this.#own.writes ??= []);
  }

  get after(): unknown[] {
    return (this.#own.after ??= []);
  }

  get progress(): Job['progress'] {
    const own = this.#own;
    return (value) => {
      if (own.ended) return;
      const payload = encode(value, 'the progress', 'value', own.id);
      own.runner.sendTimed({ type: 'progress', payload, ...own.clock });
    };
  }

  get call(): Job['call'] {
    const own = this.#own;
    return (name, ...args) => own.runner.calls.call(name, args, own.ended ? { seq: 0, at: 0, elapsed: 0 } : own.clock);
  }

  get retire(): Job['retire'] {
    return () => this.#own.runner.quiet('retire');
  }

  // These are sent at once, so that they also hold if the attempt ends in a timeout or a crash.

  get noRetry(): Job['noRetry'] {
    const own = this.#own;
    return () => void (own.ended || own.runner.sendTimed({ type: 'noRetry', seq: own.seq }));
  }

  get retryAfter(): Job['retryAfter'] {
    const own = this.#own;
    return (delay) => {
      checkValue('The argument of job.retryAfter()', delay, finiteDelay);
      if (!own.ended) own.runner.sendTimed({ type: 'retryAfter', seq: own.seq, delay });
    };
  }

  get backOff(): Job['backOff'] {
    const own = this.#own;
    return (given = 0) => {
      checkValue('The argument of job.backOff()', given, anyDelay);
      if (own.ended) return;
      own.backsOff = true;
      // JSON has no Infinity.
      own.runner.sendTimed({
        type: 'backOff',
        seq: own.seq,
        delay: given > 0 ? Math.min(given, Number.MAX_SAFE_INTEGER) : 0,
      });
    };
  }
}
