// Runs in the worker: works through leases, one job at a time.
import { now } from '../clock.js';
import { isThenable } from '../thenable.js';
import { decode, decodeTogether, encode, encodeError, type Payload, sizeOf } from '../wire/codec.js';
import { type FromWorker, LARGE_DATA, type Lease, type LeasedJob, type Load } from '../wire/messages.js';
import type { RetireReason, Stamp } from '../wire/messages.js';
import { Calls } from './calls.js';
import { type JobHost, RunningJob, type WorkerContext } from './job.js';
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
  readonly #send: (message: FromWorker) => void;
  readonly #handlers: Map<string, UserFunction>;
  readonly #settings: Load;
  readonly #host: JobHost;
  readonly #spawns: SpawnTracker | undefined;
  readonly #detector: UnsettledDetector | undefined;
  readonly #leases: Lease[] = [];
  /** How many jobs of the first lease have been started. */
  #started = 0;
  /** `halted` refuses leases until an exempt one shows that the boss has caught up. `retired` refuses them all. */
  #mode: 'working' | 'halted' | 'retired' = 'working';

  // The running job.
  #job: RunningJob | undefined;
  #ticket = 0;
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
    this.#host = {
      ...context,
      progress: (job, value) => {
        if (job === this.#job) this.#report(encode(value, 'the progress', 'value', job.id));
      },
      call: (job, name, args) =>
        this.calls.call(name, args, job === this.#job ? this.#stamp() : { ticket: 0, at: 0, elapsed: 0 }),
      retire: () => this.retire('retire'),
    };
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

  /** Fires the signal of the running job, unless `ticket` names another. */
  abort(reason: Error, ticket = this.#ticket): void {
    if (!this.#job || ticket !== this.#ticket) return;
    this.#halt();
    RunningJob.abort(this.#job, reason);
  }

  retire(reason: RetireReason): void {
    if (this.#mode === 'retired') return;
    this.#mode = 'retired';
    this.#send({ type: 'retiring', reason });
  }

  /** Waits until all that was printed has left the process. That time does not count against the running job. */
  flushOutput(): void {
    if (!hasUnwrittenOutput()) return;
    this.#send({ type: 'flushing', ticket: this.#ticket });
    flushOutput();
  }

  #unsettled(): void {
    if (!this.#job) return;
    this.#halt();
    this.#send({ type: 'unsettled', ticket: this.#ticket });
    this.#resume(this.#job.id, false, new Error('The promise of the job can never settle.'));
  }

  #halt(): void {
    if (this.#mode === 'working') this.#mode = 'halted';
  }

  #advance(): void {
    while (!this.#job && this.#leases.length > 0) {
      const lease = this.#leases[0];
      const index = this.#started++;
      // The last answer was written before this reading of the clock. The boss relies on that order to take jobs back.
      const time = now();
      const allowed = this.#mode === 'working' && (time < lease.deadline || (lease.exempt && index === 0));
      if (!allowed || this.#started === lease.jobs.length) {
        this.#leases.shift();
        this.#started = 0;
      }
      if (allowed) this.#start(lease.jobs[index], lease.ticket + index, time);
      else this.#drop(lease);
    }
  }

  #drop({ ticket }: Lease): void {
    // The leases behind it go too, or their jobs would overtake these.
    this.#halt();
    this.#send({ type: 'dropped', ticket });
  }

  #start({ id, attempt, handler: name, data, input }: LeasedJob, ticket: number, time: number): void {
    const job = (this.#job = new RunningJob(id, attempt, this.#host));
    this.#ticket = ticket;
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
      this.#send({ type: 'running', ...this.#stamp() });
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
    if (maxMemory !== undefined && process.memoryUsage.rss() > maxMemory) this.retire('maxWorkerMemory');
    if (this.#spawns?.hasSpawned) this.#spawns.jobEnded();
    this.flushOutput();
    this.#job = undefined;
    this.#send({ type: ok ? 'done' : 'failed', ticket: this.#ticket, startedAt: this.#startedAt, duration, payload });
  }

  #stamp(): Stamp {
    const at = now();
    return { ticket: this.#ticket, at, elapsed: at - this.#began - this.#blocked };
  }

  #report(payload: Payload): void {
    const stamp = this.#stamp();
    this.#send({ type: 'progress', payload, ...stamp });
    const writing = now() - stamp.at;
    if (writing > BLOCKED_WRITE) this.#blocked += writing;
  }
}
