// What `run()` and `map()` share: `onResult`, `stopOnError`, and the handling of TERM and INT.
import type PQueue from 'p-queue';
import { InterruptedError } from '../errors.js';
import { Interruption } from '../process/interruption.js';
import { newQueue } from '../process/pacer.js';
import type { JobResult, Outcome } from '../result.js';
import { isThenable } from '../thenable.js';
import type { Payload } from '../wire/codec.js';
import type { PoolJob } from './job.js';
import { BaseLane, type LaneContext } from './lane.js';
import { DEFAULT_SHUTDOWN_TIMEOUT } from './options.js';

export interface RunContext extends LaneContext {
  /** The runs that are in progress. */
  readonly runs: Set<Run<unknown>>;
  /** Aborts all that the pool is running. */
  force(): void;
}

export abstract class Run<Receipt> extends BaseLane<Receipt> {
  readonly stopsOnError: boolean;
  declare protected readonly context: RunContext;
  /** Jobs whose record has not been through `onResult` yet. */
  protected unfinished = 0;
  /** The signal that has interrupted the run. */
  protected signal: NodeJS.Signals | undefined;
  #failure: { error: unknown } | undefined;
  #interruption: Interruption | undefined;
  /** Made when `onResult` first returns a promise. */
  #calls: PQueue | undefined;
  #callsPending = 0;

  constructor(context: RunContext) {
    super(context);
    this.stopsOnError = context.options.stopOnError ?? false;
  }

  /** A record has been through `onResult`. */
  protected abstract deliver(job: PoolJob<Receipt>, record: JobResult, value?: Payload): void;
  /** The run has stopped, or a job has finished: whoever waits should look again. */
  protected abstract changed(): void;
  /** The pool is closing, and takes no more jobs. */
  abstract endInput(): void;

  /** Starts no more jobs. Those that are running finish. */
  stop(): void {
    if (this.stopped) return;
    this.stopped = true;
    this.context.engine.withdraw(this);
    this.changed();
  }

  /** Stops the run, which then ends with the first such error. */
  fail(error: unknown): void {
    this.#failure ??= { error };
    this.stop();
  }

  interrupt(signal: NodeJS.Signals): void {
    this.signal ??= signal;
    this.stop();
  }

  protected callbackFailed(_job: PoolJob, error: unknown): void {
    this.fail(error);
  }

  protected get endsInError(): boolean {
    return this.signal !== undefined || this.#failure !== undefined;
  }

  protected begin(): void {
    const { runs, options } = this.context;
    runs.add(this);
    if (options.signals === false) return;
    this.#interruption = new Interruption(
      { stop: (signal) => this.interrupt(signal), force: () => this.context.force() },
      options.shutdownTimeout ?? DEFAULT_SHUTDOWN_TIMEOUT,
    );
  }

  /** Ends the run, and throws what stopped it. */
  protected async conclude(results?: JobResult[]): Promise<void> {
    if (this.signal) await this.context.engine.rest();
    await this.#interruption?.end();
    this.context.runs.delete(this);
    if (this.#failure) throw this.#failure.error;
    if (!this.signal) return;
    const skipped = results?.filter(({ status }) => status === 'skipped').length;
    const left = results ? `, and ${skipped} of its ${results.length} jobs never started. See \`results\`` : '';
    throw new InterruptedError(`The run was interrupted by ${this.signal}${left}.`, { signal: this.signal, results });
  }

  protected override submit(job: PoolJob): void {
    this.unfinished++;
    super.submit(job);
  }

  protected ended(job: PoolJob<Receipt>, outcome: Outcome, value?: Payload): void {
    const record = job.record(outcome);
    // Once a callback has failed, it still gets the work that was done, but not every job that was not.
    const muted = this.#failure !== undefined && record.status === 'skipped';
    if (muted || !(job.settings.onResult ?? this.context.options.onResult)) this.#finish(job, record, value);
    else this.#report(job, record, value);
    if (record.status === 'failed' && this.stopsOnError) this.stop();
  }

  #finish(job: PoolJob<Receipt>, record: JobResult, value?: Payload): void {
    this.unfinished--;
    this.deliver(job, record, value);
    this.changed();
  }

  #report(job: PoolJob<Receipt>, record: JobResult, value?: Payload): void {
    const waitsInLine = this.#callsPending > 0;
    const first = waitsInLine ? undefined : this.#call(job, record);
    if (!waitsInLine && !first) return this.#finish(job, record, value);
    this.#callsPending++;
    void (this.#calls ??= newQueue({ concurrency: 1 })).add(async () => {
      await (first ?? this.#call(job, record));
      this.#callsPending--;
      this.#finish(job, record, value);
    });
  }

  /** Calls the job's `onResult` and then the pool's. Returns a promise only if one of them did. Never throws. */
  #call(job: PoolJob, record: JobResult): Promise<unknown> | undefined {
    const { onResult } = this.context.options;
    try {
      const own = job.settings.onResult?.(record);
      const pending = isThenable(own) ? Promise.resolve(own).then(() => onResult?.(record)) : onResult?.(record);
      return isThenable(pending) ? Promise.resolve(pending).catch((error: unknown) => this.fail(error)) : undefined;
    } catch (error) {
      this.fail(error);
      return undefined;
    }
  }
}
