// What `run()` and `map()` share: `onResult`, `stopOnError`, the journal, and the handling of TERM and INT.
import { InterruptedError } from '../errors.js';
import { Interruption } from '../process/interruption.js';
import type { JobResult, Outcome } from '../result.js';
import { type Payload, sizeOf } from '../wire/codec.js';
import type { JobSettings, PoolJob } from './job.js';
import { outcomeOf } from './journal/format.js';
import type { Journal } from './journal/journal.js';
import type { SharedJournal } from './journal/shared-journal.js';
import { BaseLane, type LaneContext } from './lane.js';
import { DEFAULT_SHUTDOWN_TIMEOUT } from './options.js';
import { ResultCalls } from './result-calls.js';

export interface RunContext extends LaneContext {
  /** The runs that are in progress. */
  readonly runs: Set<Run<unknown>>;
  readonly journal: SharedJournal | undefined;
  tally?: (record: JobResult) => void;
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
  readonly #calls: ResultCalls;
  #journal: Journal | undefined;
  /** Jobs that the journal has as done. They end on the next tick, not inside the call that added them. */
  readonly #resumed: PoolJob[] = [];

  constructor(context: RunContext) {
    super(context);
    this.stopsOnError = context.options.stopOnError ?? false;
    this.#calls = new ResultCalls(context.options.onResult, (error) => this.fail(error));
  }

  /** A record has been through `onResult`. `size` is about the bytes of its value. */
  protected abstract deliver(job: PoolJob<Receipt>, record: JobResult, size: number): void;
  /** The run has stopped, or a job has finished: whoever waits should look again. */
  protected abstract changed(): void;
  /** The pool is closing, and takes no more jobs. */
  abstract endInput(): void;

  get journalId(): string | undefined {
    return this.#journal?.id;
  }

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

  /** The pool has closed. A `map()` whose consumer never comes back must not hold on to signals and the journal. */
  async release(): Promise<void> {
    if (this.unfinished > 0) return;
    this.closeJournal();
    await this.#interruption?.end();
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
    this.#openJournal();
    if (options.signals === false) return;
    this.#interruption = new Interruption(
      { stop: (signal) => this.interrupt(signal), force: () => this.context.force() },
      options.shutdownTimeout ?? DEFAULT_SHUTDOWN_TIMEOUT,
    );
  }

  /** Ends the run, and throws what stopped it. */
  protected async conclude(results?: JobResult[]): Promise<void> {
    this.closeJournal();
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
    if (!this.#journal?.sizeOf(job.id)) super.submit(job);
    else if (this.#resumed.push(job) === 1) process.nextTick(() => this.#resume());
  }

  protected override create(data: unknown, settings: JobSettings, receipt: Receipt): PoolJob<Receipt> {
    const job = super.create(data, settings, receipt);
    // Data that cannot travel is known by a text that no value has.
    job.id = this.#openJournal()?.number(settings.handler, job.verdict ? '?' : job.data) ?? job.id;
    return job;
  }

  protected closeJournal(): void {
    this.context.journal?.leave(this);
    this.#journal = undefined;
  }

  protected ended(job: PoolJob<Receipt>, outcome: Outcome, value?: Payload): void {
    const record = job.record(outcome);
    if (record.status !== 'skipped') this.#journal?.append(record, value ?? '');
    this.#handOver(job, record, sizeOf(value ?? ''));
  }

  #openJournal(): Journal | undefined {
    try {
      return (this.#journal ??= this.stopped ? undefined : this.context.journal?.join(this));
    } catch (error) {
      this.fail(error);
      return undefined;
    }
  }

  #resume(): void {
    for (const job of this.#resumed.splice(0) as PoolJob<Receipt>[]) {
      job.state = 'settled';
      this.#handOver(job, this.#saved(job), this.#journal?.sizeOf(job.id) ?? 0);
    }
  }

  #saved(job: PoolJob): JobResult {
    try {
      const line = this.#journal?.read(job.id);
      job.attempts = line?.attempts ?? 0;
      if (line) return Object.assign(job.record(outcomeOf(line)), { resumed: true as const });
    } catch (error) {
      this.fail(error);
    }
    return job.record({ status: 'skipped' });
  }

  #handOver(job: PoolJob<Receipt>, record: JobResult, size: number): void {
    // Once a callback has failed, it still gets the work that was done, but not every job that was not.
    const muted = this.#failure !== undefined && record.status === 'skipped';
    if (!muted) this.context.tally?.(record);
    if (muted || !(job.settings.onResult ?? this.context.options.onResult)) this.#finish(job, record, size);
    else this.#report(job, record, size);
    if (record.status === 'failed' && this.stopsOnError) this.stop();
  }

  #report(job: PoolJob<Receipt>, record: JobResult, size: number): void {
    // What `onResult` has seen must not run again.
    this.#journal?.flush();
    this.#calls.add(record, job.settings.onResult, () => this.#finish(job, record, size));
  }

  #finish(job: PoolJob<Receipt>, record: JobResult, size: number): void {
    this.unfinished--;
    this.deliver(job, record, size);
    this.changed();
  }
}
