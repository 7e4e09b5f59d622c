// Runs in the boss: what the job groups of run(), map() and exec() share.
import { MalformedRecordError } from '../../core/errors.js';
import type { JobError, JobResult, Outcome } from '../../core/result.js';
import type { Journal } from '../../journal/journal.js';
import type { SavedOutcome } from '../../journal/resume-policy.js';
import type { SharedJournal } from '../../journal/shared-journal.js';
import { isThenable } from '../../util/thenable.js';
import { decode, encode, type Payload } from '../../codec/codec.js';
import { type Executor, type JobSettings, type JobGroup, PoolJob } from '../queue/job.js';
import type { PoolExtensions } from '../extensions.js';
import type { FileSettings } from '../incremental/host.js';
import { IncrementalLoader } from '../incremental/loader.js';
import type { AbortWatcher } from '../queue/abort-watcher.js';
import type { CoreOptions } from '../types.js';

export interface ClearableGroup extends JobGroup {
  /** Fails the jobs that it has not given to the executor yet, and returns their number. */
  clearHeld(errorFor: (job: PoolJob) => JobError): number;
}

/** A `run()` or `map()` in progress, as its pool steers it. */
export interface ActiveRun extends ClearableGroup {
  /** How many jobs it has in all, if that is known. */
  readonly total: number | undefined;
  /** Starts no more jobs. Those that are running finish. */
  quiet(): void;
  interrupt(signal: NodeJS.Signals): void;
  /** The pool is closing, and takes no more jobs. */
  endInput(): void;
  /** The pool has closed. A `map()` whose consumer never comes back must not hold on to signals and the journal. */
  release(): Promise<void>;
}

/** What the groups of one pool share. */
export interface GroupContext {
  readonly executor: Executor;
  readonly options: CoreOptions;
  readonly abortWatcher: AbortWatcher;
  nextOrder(): number;
  /** The jobs of `exec()` and `stream()` that have not settled. */
  openExecs: number;
  /** The runs that are in progress. */
  readonly runs: Set<ActiveRun>;
  /** The streams whose job has not settled. */
  readonly streams: Set<{ onClose(): void }>;
  readonly extensions: PoolExtensions;
  readonly journal: SharedJournal | undefined;
  fileSettings(): FileSettings;
  /** Aborts all that the pool is running. */
  abort(): void;
}

/** The base of all job groups: creates jobs, watches their signals, and forwards their progress. */
export abstract class BaseJobGroup<GroupState> implements JobGroup {
  isQuiet = false;
  turn = 0;
  abstract readonly stopsOnError: boolean;
  abstract readonly expectsMore: boolean;
  protected readonly context: GroupContext;

  /** Set while a run uses it. */
  protected journal: Journal | undefined;
  /** Set from its first job with `reads`, `writes` or `after` on. */
  protected incremental: IncrementalLoader | undefined;
  /** What is added to a job's place in the pool to give its id. */
  protected readonly idOffset: number = 0;

  constructor(context: GroupContext) {
    this.context = context;
  }

  abstract fail(error: unknown): void;
  protected abstract onSettled(job: PoolJob<GroupState>, outcome: Outcome, value?: Payload): void;
  abstract callbackFailed(job: PoolJob, error: unknown): void;

  /** `onProgress` has returned a promise, which the caller's own promise must wait for. */
  protected abstract trackProgressCall(job: PoolJob, call: PromiseLike<unknown>): void;

  settle(job: PoolJob, outcome: Outcome, value?: Payload): void {
    if (job.settings.signal) this.context.abortWatcher.forget(job, job.settings.signal);
    this.onSettled(job as PoolJob<GroupState>, outcome, value);
  }

  clearHeld(errorFor: (job: PoolJob) => JobError): number {
    return this.incremental?.clear(errorFor) ?? 0;
  }

  progress(job: PoolJob, payload: Payload, pid: number, slot: number): void {
    const listeners = [job.settings.onProgress, this.context.options.onProgress];
    const { observer } = this.context.extensions;
    if (!observer && !listeners[0] && !listeners[1]) return;
    try {
      const value = decode(payload);
      const source = { id: job.id, data: job.dataCopy(), pid, slot };
      observer?.onProgress(value, source);
      for (const listener of listeners) {
        const returned = listener?.(value, source);
        if (isThenable(returned)) this.trackProgressCall(job, returned);
      }
    } catch (error) {
      this.callbackFailed(job, error);
    }
  }

  /** Serializes the data. If that fails, the job is marked as failed, and nothing is thrown. */
  protected create(data: unknown, settings: JobSettings, groupState: GroupState): PoolJob<GroupState> {
    const job = new PoolJob(this.context.nextOrder(), this, settings, '', groupState);
    job.id += this.idOffset;
    try {
      if (data instanceof MalformedRecordError) {
        job.extras = { forcedError: data, dataCopy: { data: data.text } };
      } else {
        job.data = encode(data, 'the data', 'data', job.id);
      }
    } catch (error) {
      job.extras = { forcedError: error as JobError, dataCopy: { data } };
    }
    return job;
  }

  protected submit(job: PoolJob): void {
    if (job.settings.needs) this.loadIncremental();
    if (!this.incremental?.add(job)) this.resumeOrRun(job, this.savedOutcomeOf(job));
  }

  protected loadIncremental(): void {
    this.incremental ??= new IncrementalLoader({
      group: this,
      executor: this.context.executor,
      fileSettings: () => this.context.fileSettings(),
      journal: () => this.journal,
      recordOf: (id) => this.recordOf(id),
      savedOutcomeOf: (job) => this.savedOutcomeOf(job),
      resumeOrRun: (job, saved) => this.resumeOrRun(job, saved),
    });
  }

  /** Only a batch keeps its records. */
  protected recordOf(_id: number): JobResult | undefined {
    return undefined;
  }

  protected savedOutcomeOf(_job: PoolJob): SavedOutcome | undefined {
    return undefined;
  }

  protected resumeOrRun(job: PoolJob, _saved: SavedOutcome | undefined): void {
    if (job.settings.signal) this.context.abortWatcher.watch(job, job.settings.signal);
    this.context.executor.submit(job);
  }
}
