// What `run()` and `map()` share: `onResult`, `stopOnError`, the journal, and the handling of TERM and INT.
import { attachResults, codeOf, InterruptedError } from '../../core/errors.js';
import { isGroup } from '../../core/groups.js';
import type { JobResult, Outcome } from '../../core/result.js';
import { GroupJob } from '../../journal/groups/group-job.js';
import type { Journal } from '../../journal/journal.js';
import type { SavedOutcome } from '../../journal/resume-policy.js';
import { ShutdownHandler } from '../../process/shutdown-handler.js';
import { formatCount } from '../../util/text.js';
import { type Payload, sizeOf } from '../../codec/codec.js';
import { DEFAULT_SHUTDOWN_TIMEOUT, maxFailuresOf, stopsOnError } from '../options.js';
import type { JobSettings, PoolJob } from '../queue/job.js';
import { type ActiveRun, BaseJobGroup, type GroupContext } from './job-group.js';
import { ResultCallbacks } from './result-callbacks.js';
import { withSummary } from './uncaught-interruption.js';

/** Codes of errors that end a run early. The run's records are attached to them, so that they are not lost. */
const KEEPS_RESULTS: unknown[] = ['ERR_WORKER_START', 'ERR_JOURNAL', 'ERR_QUEUE'];

export abstract class Run<GroupState> extends BaseJobGroup<GroupState> implements ActiveRun {
  readonly isRun = true;
  readonly stopsOnError: boolean;
  /** Jobs whose record has not been through `onResult` yet. */
  protected unfinished = 0;
  /** Async `onProgress` calls that have not ended. */
  protected progressCalls = 0;
  readonly #maxFailures: number;
  #done = 0;
  #failed = 0;
  /** Failures that do not count toward `maxFailures`: saved ones, and those of a job's dependency. */
  #uncounted = 0;
  /** Whether a job was skipped or aborted because the run stopped. */
  #cutShort = false;
  /** The signal that has interrupted the run. */
  protected signal: NodeJS.Signals | undefined;
  #failure: { error: unknown } | undefined;
  #shutdown: ShutdownHandler | undefined;
  readonly #callbacks: ResultCallbacks;
  readonly #onJournalError = (error: Error): void => this.fail(error);
  /** Jobs with a saved outcome. They end on the next tick, not inside the call that added them. */
  readonly #resumed: { job: PoolJob; saved: SavedOutcome }[] = [];

  constructor(context: GroupContext) {
    super(context);
    this.#maxFailures = maxFailuresOf(context.options);
    this.stopsOnError = stopsOnError(context.options, context.extensions);
    this.#callbacks = new ResultCallbacks(context.options.onResult, (error) => this.fail(error));
  }

  /** A job has settled, and no callback has seen its record yet. `size` is about the bytes of its value. */
  protected abstract onRecord(job: PoolJob<GroupState>, record: JobResult, size: number): void;
  /** A record has been through `onResult`. */
  protected abstract deliver(job: PoolJob<GroupState>, record: JobResult): void;
  /** Called when the run has stopped or a job has finished, to wake up waiters. */
  protected abstract onChange(): void;
  abstract endInput(): void;

  abstract get total(): number | undefined;

  /** Whether all of its input has become jobs. */
  protected abstract get hasAllJobs(): boolean;

  get journalId(): string | undefined {
    return this.journal?.id;
  }

  quiet(): void {
    if (this.isQuiet) return;
    this.isQuiet = true;
    this.context.executor.quiet(this);
    this.onChange();
  }

  fail(error: unknown): void {
    this.#failure ??= { error };
    this.quiet();
  }

  interrupt(signal: NodeJS.Signals): void {
    this.signal ??= signal;
    this.quiet();
  }

  async release(): Promise<void> {
    if (this.unfinished > 0) return;
    this.closeJournal();
    await this.#shutdown?.close();
  }

  callbackFailed(_job: PoolJob, error: unknown): void {
    this.fail(error);
  }

  protected trackProgressCall(_job: PoolJob, call: PromiseLike<unknown>): void {
    this.progressCalls++;
    void Promise.resolve(call)
      .catch((error: unknown) => this.fail(error))
      .then(() => (this.progressCalls--, this.onChange()));
  }

  protected get endsInError(): boolean {
    return this.signal !== undefined || this.#failure !== undefined;
  }

  protected start(): void {
    const { runs, options } = this.context;
    runs.add(this);
    this.#onRunsChanged();
    this.#openJournal();
    if (options.signals === false) return;
    this.#shutdown = new ShutdownHandler(
      { stop: (signal) => this.interrupt(signal), abort: () => this.context.abort() },
      options.shutdownTimeout ?? DEFAULT_SHUTDOWN_TIMEOUT,
    );
  }

  /** Ends the run, and throws what stopped it. */
  protected async close(results?: JobResult[]): Promise<void> {
    this.closeJournal();
    if (this.signal) await this.context.executor.stop();
    await this.#shutdown?.close();
    this.context.runs.delete(this);
    this.#onRunsChanged();
    if (this.#failure) {
      const { error } = this.#failure;
      if (results && KEEPS_RESULTS.includes(codeOf(error))) attachResults(error as object, results);
      throw error;
    }
    if (!this.signal) return;
    const skipped = results?.filter(({ status }) => status === 'skipped').length;
    const left = results ? `, and ${skipped} of its ${results.length} jobs never started. See \`results\`` : '';
    const error = new InterruptedError(`The run was interrupted by ${this.signal}${left}.`, {
      signal: this.signal,
      results,
    });
    // Of a `map()`, it is not known how many jobs the input still holds.
    const unstarted = skipped === undefined ? 'the rest' : formatCount(skipped);
    const advice = this.context.journal ? ' Run it again to resume from the journal.' : '';
    throw withSummary(
      error,
      `Interrupted by ${this.signal}: ${formatCount(this.#done)} done, ${formatCount(this.#failed)} failed, ${unstarted} not started.${advice}`,
    );
  }

  protected override submit(job: PoolJob): void {
    this.unfinished++;
    super.submit(job);
  }

  protected override savedOutcomeOf({ id, forcedError, settings, extras }: PoolJob): SavedOutcome | undefined {
    try {
      // Jobs that cannot run share one fingerprint, so a saved failure may be another's.
      return forcedError ? undefined : this.journal?.savedOutcomeOf(id, settings.revision, extras?.state);
    } catch (error) {
      // The run has stopped, so the job is skipped.
      this.fail(error);
      return undefined;
    }
  }

  protected override resumeOrRun(job: PoolJob, saved: SavedOutcome | undefined): void {
    if (!saved) super.resumeOrRun(job, saved);
    else if (this.#resumed.push({ job, saved }) === 1) process.nextTick(() => this.#resume());
  }

  protected override create(given: unknown, settings: JobSettings, groupState: GroupState): PoolJob<GroupState> {
    const job = super.create(given instanceof GroupJob ? given.data : given, settings, groupState);
    const journal = this.#openJournal();
    if (!journal) return job;
    const group = given instanceof GroupJob ? given.identity : isGroup(given) ? 'whole' : undefined;
    job.id = journal.assignId(settings, job.forcedError ? undefined : job.data, group);
    return job;
  }

  protected closeJournal(): void {
    const finished = this.hasAllJobs && this.unfinished === 0 && !this.#cutShort && !this.#failure;
    this.context.journal?.leave(this.#onJournalError, finished);
    this.journal = undefined;
  }

  protected onSettled(job: PoolJob<GroupState>, outcome: Outcome, value?: Payload): void {
    const record = job.record(outcome);
    if (record.status !== 'done' && this.isQuiet)
      this.#cutShort ||= record.status === 'skipped' || record.error.code === 'ERR_JOB_ABORTED';
    if (record.status !== 'skipped') this.journal?.append(job.toSave(record, value ?? ''));
    if (record.error?.code === 'ERR_DEPENDENCY_FAILED' && record.attempts === 0) this.#uncounted++;
    this.#dispatchRecord(job, record, sizeOf(value ?? ''));
  }

  #onRunsChanged(): void {
    const { extensions, runs, executor } = this.context;
    extensions.observer?.onRunsChanged(runs, executor);
  }

  #openJournal(): Journal | undefined {
    try {
      return (this.journal ??= this.isQuiet ? undefined : this.context.journal?.join(this.#onJournalError));
    } catch (error) {
      this.fail(error);
      return undefined;
    }
  }

  #resume(): void {
    for (const { job, saved } of this.#resumed.splice(0)) {
      job.state = 'settled';
      job.attempts = saved.line.attempts;
      const record = job.record(saved.outcome);
      record.resumed = true;
      if (record.status === 'failed') this.#uncounted++;
      this.journal?.countResumed();
      this.#dispatchRecord(job as PoolJob<GroupState>, record, saved.size);
    }
  }

  #dispatchRecord(job: PoolJob<GroupState>, record: JobResult, size: number): void {
    this.onRecord(job, record, size);
    // After a failure, callbacks still get the records of jobs that ran, but not those of skipped jobs.
    const muted = this.#failure !== undefined && record.status === 'skipped';
    if (record.status === 'done') this.#done++;
    else if (record.status === 'failed') this.#failed++;
    if (!muted) {
      this.context.extensions.onSettled?.(record);
      this.context.extensions.observer?.onSettled(record);
    }
    if (muted || !(job.settings.onResult ?? this.context.options.onResult)) this.#finish(job, record);
    else this.#report(job, record);
    if (this.#failed - this.#uncounted >= this.#maxFailures) this.quiet();
  }

  #report(job: PoolJob<GroupState>, record: JobResult): void {
    // What `onResult` has seen must not run again.
    this.journal?.flush();
    this.#callbacks.add(record, job.settings.onResult, () => this.#finish(job, record));
  }

  #finish(job: PoolJob<GroupState>, record: JobResult): void {
    this.unfinished--;
    this.deliver(job, record);
    this.onChange();
  }
}
