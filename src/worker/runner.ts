// Runs in the worker: works through leases, one job at a time.
import { now } from '../util/clock.js';
import { isThenable } from '../util/thenable.js';
import { decode, decodeTogether, encode, encodeError, type Payload, sizeOf } from '../wire/codec.js';
import { type FromWorker, LARGE_DATA, type Lease, type LeasedJob, type Load } from '../wire/messages.js';
import type { RetireReason, JobClock } from '../wire/messages.js';
import { Calls } from './calls.js';
import type { Job, WorkerContext } from './job.js';
import { missingHandler, type UserFunction } from './module.js';
import { flushOutput, hasUnwrittenOutput } from './output.js';
import type { SpawnTracker } from './spawn-tracker.js';
import { UnsettledDetector } from './unsettled.js';

/** A write that takes longer than this many milliseconds was waiting for the boss. */
const BLOCKED_WRITE = 2;

/** What only a worker with a process of its own has. */
export interface ProcessHooks {
  spawns: SpawnTracker;
  /** Sets whether the pipe from the boss keeps the process alive. */
  hold: (held: boolean) => void;
}

export class Runner {
  readonly calls: Calls;
  readonly context: WorkerContext & { state: unknown };
  readonly #send: (message: FromWorker) => void;
  readonly #handlers: Map<string, UserFunction>;
  readonly #settings: Load;
  readonly #spawns: SpawnTracker | undefined;
  readonly #detector: UnsettledDetector | undefined;
  readonly #leases: Lease[] = [];
  /** How many jobs of the first lease have been started. */
  #started = 0;
  /** `halted` refuses leases until an exempt one shows that the boss has caught up. `quiet` refuses all leases. */
  #mode: 'working' | 'halted' | 'quiet' = 'working';

  // The running job.
  #job: RunningJob | undefined;
  #seq = 0;
  #startedAt = 0;
  #began = 0;
  #blocked = 0;

  constructor(
    send: (message: FromWorker) => void,
    handlers: Map<string, UserFunction>,
    settings: Load,
    context: WorkerContext & { state: unknown },
    hooks: ProcessHooks | undefined,
  ) {
    this.#spawns = hooks?.spawns;
    this.#detector = hooks && new UnsettledDetector({ hold: hooks.hold, onUnsettled: () => this.#unsettled() });
    this.#send = send;
    this.#handlers = handlers;
    this.#settings = settings;
    this.calls = new Calls(send);
    this.context = context;
  }

  get busy(): boolean {
    return this.#job !== undefined;
  }

  accept(lease: Lease): void {
    if (lease.exempt && this.#mode === 'halted') {
      this.#mode = 'working';
    }
    decodeTogether(lease.jobs.map(({ data }) => data))?.forEach((input, i) => (lease.jobs[i].input = input));
    this.#leases.push(lease);
    this.#advance();
  }

  /** Fires the signal of the running job, unless `seq` belongs to another. */
  abort(reason: Error, seq = this.#seq): void {
    if (!this.#job || seq !== this.#seq) return;
    this.#halt();
    RunningJob.abort(this.#job, reason);
  }

  progress(job: Job, value: unknown): void {
    if (job === this.#job) this.#report(encode(value, 'the progress', 'value', job.id));
  }

  call(job: Job, name: string, args: unknown[]): Promise<unknown> {
    return this.calls.call(name, args, job === this.#job ? this.#clock() : { seq: 0, at: 0, elapsed: 0 });
  }

  quiet(reason: RetireReason): void {
    if (this.#mode === 'quiet') return;
    this.#mode = 'quiet';
    this.#send({ type: 'retiring', reason });
  }

  /** Waits until all that was printed has left the process. That time does not count against the running job. */
  flushOutput(): void {
    if (!hasUnwrittenOutput()) return;
    this.#send({ type: 'flushing', seq: this.#seq });
    flushOutput();
  }

  #unsettled(): void {
    if (!this.#job) return;
    this.#halt();
    this.#send({ type: 'unsettled', seq: this.#seq });
    this.#resume(this.#job.id, false, new Error('The promise of the job can never settle.'));
  }

  #halt(): void {
    if (this.#mode === 'working') this.#mode = 'halted';
  }

  #advance(): void {
    while (!this.#job && this.#leases.length > 0) {
      const lease = this.#leases[0];
      const index = this.#started++;
      // The last result was written before this clock read. The boss relies on that order to revoke jobs safely.
      const time = now();
      const allowed = this.#mode === 'working' && (time < lease.deadline || (lease.exempt && index === 0));
      if (!allowed || this.#started === lease.jobs.length) {
        this.#leases.shift();
        this.#started = 0;
      }
      if (allowed) this.#start(lease.jobs[index], lease.seq + index, time);
      else this.#drop(lease);
    }
  }

  #drop({ seq }: Lease): void {
    // The leases behind it go too, or their jobs would overtake these.
    this.#halt();
    this.#send({ type: 'dropped', seq });
  }

  #start({ id, attempt, handler: name, data, input }: LeasedJob, seq: number, time: number): void {
    const job = (this.#job = new RunningJob(id, attempt, this));
    this.#seq = seq;
    this.#startedAt = Date.now();
    this.#began = time;
    this.#blocked = 0;
    let value: unknown;
    try {
      const handler = this.#handlers.get(name);
      if (!handler) throw missingHandler(name, this.#handlers);
      value = handler(input === undefined ? this.#decode(data) : input, job);
      if (isThenable(value)) {
        const promise = Promise.resolve(value);
        this.#detector?.watch(promise);
        promise.then(
          (result) => this.#resume(id, true, result),
          (error: unknown) => this.#resume(id, false, error),
        );
        return;
      }
    } catch (error) {
      this.#finish(id, false, error);
      return;
    }
    this.#finish(id, true, value);
  }

  #decode(data: Payload): unknown {
    const input = decode(data);
    if (sizeOf(data) >= LARGE_DATA) {
      this.#began = now();
      this.#send({ type: 'running', ...this.#clock() });
    }
    return input;
  }

  #resume(id: number, ok: boolean, outcome: unknown): void {
    this.#detector?.settled();
    this.#finish(id, ok, outcome);
    this.#advance();
  }

  #finish(id: number, ok: boolean, outcome: unknown): void {
    const duration = now() - this.#began;
    let payload: Payload;
    try {
      payload = ok ? encode(outcome, 'the result', 'value', id, true) : encodeError(outcome);
    } catch (error) {
      ok = false;
      payload = encodeError(error);
    }
    const { haltOnError, maxMemory } = this.#settings;
    if (!ok && haltOnError) this.#halt();
    if (maxMemory !== undefined && process.memoryUsage.rss() > maxMemory) this.quiet('maxWorkerMemory');
    if (this.#spawns?.hasSpawned) this.#spawns.jobEnded();
    this.flushOutput();
    this.#job = undefined;
    this.#send({ type: ok ? 'done' : 'failed', seq: this.#seq, startedAt: this.#startedAt, duration, payload });
  }

  #clock(): JobClock {
    const at = now();
    return { seq: this.#seq, at, elapsed: at - this.#began - this.#blocked };
  }

  #report(payload: Payload): void {
    const clock = this.#clock();
    this.#send({ type: 'progress', payload, ...clock });
    const writing = now() - clock.at;
    if (writing > BLOCKED_WRITE) this.#blocked += writing;
  }
}

/** The functions are getters, so that they survive destructuring and a job that never uses them pays nothing. */
class RunningJob implements Job {
  readonly id: number;
  readonly attempt: number;
  readonly slot: number;
  readonly state: unknown;
  readonly workerData: unknown;
  readonly #runner: Runner;
  #controller: AbortController | undefined;

  constructor(id: number, attempt: number, runner: Runner) {
    this.id = id;
    this.attempt = attempt;
    this.slot = runner.context.slot;
    this.state = runner.context.state;
    this.workerData = runner.context.workerData;
    this.#runner = runner;
  }

  static abort(job: RunningJob, reason: Error): void {
    (job.#controller ??= new AbortController()).abort(reason);
  }

  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  get progress(): Job['progress'] {
    return (value) => this.#runner.progress(this, value);
  }

  get call(): Job['call'] {
    return (name, ...args) => this.#runner.call(this, name, args);
  }

  get retire(): Job['retire'] {
    return () => this.#runner.quiet('retire');
  }
}
