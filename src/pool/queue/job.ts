// Runs in the boss: a job, and the interfaces of the group that submits it and the executor that runs it.
import type { EarlierError, JobError, JobResult, Outcome } from '../../core/result.js';
import { copyOf, decode, type Payload } from '../../codec/codec.js';
import type { TraceCarrier } from '../../wire/trace-context.js';
import type { Activity } from '../../core/activity.js';
import type { JobToSave } from '../../journal/format.js';
import type { JobState } from '../../journal/job-state.js';
import type { ProgressSource } from '../types.js';

/** What a job waits for before it enters the backlog. Paths are as the user has spelled them. */
export interface Needs {
  readonly reads: string[];
  readonly writes: string[];
  /** The ids of the jobs that it comes after. */
  readonly after: number[];
}

/** What a job with files does around each attempt. */
export interface AttemptFiles {
  /** Called just before the job is sent to a worker, and for one job at a time. It may mark the job as failed. */
  begin(): void;
  /** What the handler writes to, from `begin` on. */
  readonly temporaryPaths: string[] | undefined;
  /** Calls `then`, now or later, with the outcome that counts: an attempt is not done until its outputs are renamed. */
  end(outcome: Outcome, value: Payload | undefined, then: (outcome: Outcome) => void): void;
  /** Undoes `begin` for an attempt that has not started. */
  discard(): void;
}

/** A job's options with the pool's defaults filled in. Jobs with no options of their own share one. */
export interface JobSettings {
  readonly handler: string;
  readonly timeout: number;
  readonly retries: number;
  /** In place of the pool's. */
  readonly retryDelay?: number;
  readonly priority: number;
  readonly key: string | number | undefined;
  readonly identity?: string;
  readonly revision?: string;
  readonly needs?: Needs;
  readonly signal: AbortSignal | undefined;
  readonly onProgress: ((value: unknown, job: ProgressSource) => unknown) | undefined;
  readonly onResult: ((result: JobResult) => unknown) | undefined;
  /** The OpenTelemetry context that it was submitted in. */
  readonly trace?: TraceCarrier;
  /** Raises the pool's `killTimeout` for this job. */
  readonly minKillTimeout?: number;
  /** Gets each value of a `pool.stream()`. */
  readonly onYield?: (value: Payload, giveCredit: GiveCredit) => void;
}

/** Tells a worker how much of its stream the reader has taken. */
export type GiveCredit = (taken: { count: number; bytes: number }) => void;

/** Who submitted a job and gets its outcome: a batch, a `map()`, or all `exec()` calls. Groups take turns. */
export interface JobGroup {
  /** No more of its jobs start. */
  readonly isQuiet: boolean;
  readonly stopsOnError: boolean;
  /** Whether more jobs will come as these end. */
  readonly expectsMore: boolean;
  /** Whether it only passes values on, so that they are not decoded here. */
  readonly skipsDecoding?: boolean;
  /** Whether a job that fails after it has stopped may be retried elsewhere, so that `shouldRetry` is still asked. */
  readonly retriesElsewhere?: boolean;
  /** The id of the journal that numbers its jobs, if one does. */
  readonly journalId?: string;
  /** Whether its jobs are one `run()` or `map()`, and so share the end of a back-off that has timed out. */
  readonly isRun?: boolean;
  /** When it was last served, for round-robin scheduling. Set by the backlog. */
  turn: number;
  /** Called exactly once per job. `value` is the encoded value of a job that is done. */
  settle(job: PoolJob, outcome: Outcome, value?: Payload): void;
  progress(job: PoolJob, value: Payload, pid: number, slot: number): void;
  /** One of its jobs has begun (1) or ceased (-1) to wait for a retry. */
  onRetryDelay?(change: 1 | -1): void;
  /** One of its jobs has begun (1) or ceased (-1) to wait for a limit, where later jobs may pass it. */
  onLimited?(change: 1 | -1): void;
  /** One of the user's callbacks has thrown for this job. */
  callbackFailed(job: PoolJob, error: unknown): void;
  /** Stops the group, because its jobs cannot be run. */
  fail(error: unknown): void;
}

/** What only some jobs need. It is kept apart, so that a million plain ones stay small. */
interface Extras {
  /** Set once the job must fail whatever its handler does: it was aborted, or its data cannot be serialized. */
  forcedError?: JobError;
  /** Set by `clear()`: it fails with this if it comes back from its worker unstarted. */
  errorIfUnstarted?: JobError;
  /** How the last attempt ended, while the job waits for the next. */
  lastAttempt?: Outcome;
  /** The errors of its attempts up to `lastAttempt`. */
  errors?: EarlierError[];
  /** Set by `job.noRetry()`, by `shouldRetry`, and by the first value of a stream. */
  noRetry?: boolean;
  /** The milliseconds from `job.retryAfter()`. It holds for one attempt. */
  retryAfter?: number;
  /** The milliseconds from `job.backOff()`, or 0 if it was given none. It holds for one attempt. */
  backOff?: number;
  /** How many of its attempts have backed off. */
  backOffs?: number;
  /** Set after a worker with several jobs has died or blocked. The job then gets a worker to itself. */
  runsAlone?: boolean;
  /** For `exec()`: its async `onProgress` calls that have not ended, or have failed. */
  progressCalls?: Set<Promise<unknown>>;
  files?: AttemptFiles;
  /** Its files and dependencies, as the journal compares and saves them. */
  state?: JobState;
  /** An object of its data and the values of the jobs that it comes after. */
  dataWithAfter?: Payload;
  /** The data as callbacks see it. */
  dataCopy?: { data: unknown };
}

/** A malformed record is saved as its text. Other data that has no payload cannot be saved. */
function savedDataOf({ data: payload, extras }: PoolJob): Payload | undefined {
  if (payload !== '' || !extras?.dataCopy) return payload;
  const { data } = extras.dataCopy;
  return typeof data === 'string' ? JSON.stringify(data) : data === undefined ? '' : undefined;
}

/** The boss's record of a job that has not settled. */
export class PoolJob<GroupState = unknown> {
  /** The number that users see. With a journal, it is the one that the job first had. */
  id: number;
  /** Its place among all jobs of the pool. */
  readonly order: number;
  readonly group: JobGroup;
  /** It does not change once the job has been submitted. */
  settings: JobSettings;
  data: Payload;
  /** What its group needs to hand over the outcome. */
  readonly groupState: GroupState;
  state: 'unqueued' | 'waiting' | 'leased' | 'delayed' | 'settled' = 'unqueued';
  attempts = 0;
  /** When it was submitted, in milliseconds since the pool was made. */
  queuedAt = 0;
  /** The backlog's queue that holds it, if any. */
  queue: object | undefined = undefined;
  extras: Extras | undefined = undefined;
  /** Its state in the limits, if any concern it. */
  ticket: object | undefined = undefined;

  constructor(order: number, group: JobGroup, settings: JobSettings, data: Payload, groupState: GroupState) {
    this.id = this.order = order;
    this.group = group;
    this.settings = settings;
    this.data = data;
    this.groupState = groupState;
  }

  get forcedError(): JobError | undefined {
    return this.extras?.forcedError;
  }

  /** What a worker is sent. */
  get payload(): Payload {
    return this.extras?.dataWithAfter ?? this.data;
  }

  /** Makes the job fail with this error. Only the first error is kept. */
  markFailed(error: JobError): void {
    (this.extras ??= {}).forcedError ??= error;
  }

  /** The data as it was when the job was added. */
  dataCopy(): unknown {
    if (this.extras?.dataCopy) return this.extras.dataCopy.data;
    try {
      if (this.state === 'settled') return decode(this.data);
      return ((this.extras ??= {}).dataCopy = { data: decode(copyOf(this.data)) }).data;
    } catch {
      // A custom deserializer threw. The worker reports that as the job's failure.
      return undefined;
    }
  }

  record(outcome: Outcome): JobResult {
    const { id, attempts } = this;
    const { handler, needs } = this.settings;
    const data = this.dataCopy();
    if (outcome.status !== 'done') return { id, data, handler, attempts, ...outcome };
    const { status, value, pid, slot, startedAt, duration, host } = outcome;
    const record: JobResult = { id, data, handler, attempts, status, value, pid, slot, startedAt, duration };
    if (attempts > 1 && outcome.earlierErrors) record.earlierErrors = outcome.earlierErrors;
    if (host !== undefined) record.host = host;
    if (needs?.writes.length) record.writes = [...needs.writes];
    return record;
  }

  toSave(record: JobResult, value: Payload): JobToSave {
    return { record, value, data: savedDataOf(this), revision: this.settings.revision, state: this.extras?.state };
  }
}

/** What runs the jobs that groups submit: this machine's dispatcher, or a queue that other machines drain. */
export interface Executor {
  /** How many jobs it runs at once. */
  readonly concurrency: number;
  /** How many unfinished jobs it takes to keep all workers busy. */
  readonly readAhead: number;
  readonly paused?: boolean;
  /** Called before jobs are handed out, so that the journal is never behind them. */
  beforeDispatch: () => void;
  /** Throws if it cannot run jobs with these settings. */
  checkSettings?(settings: JobSettings): void;
  /** Never settles the job before it returns. */
  submit(job: PoolJob): void;
  /** Settles the unstarted jobs of a group that has stopped. */
  quiet(group: JobGroup): void;
  abort(job: PoolJob, error: JobError): void;
  /** A job has begun (1) or ceased (-1) to wait for the reader of its stream. */
  onBlocked?(change: 1 | -1): void;
  /** Those of the group's `unsettled` jobs that have not started should wait for its reader. 0 ends that. */
  applyBackpressure?(group: JobGroup, unsettled: number): void;
  /** A job waits for its `needs`. It counts as open, and later jobs with its key do not pass it. */
  hold?(job: PoolJob): void;
  /** A held job has been submitted, or is resumed. */
  endHold?(job: PoolJob, isResumed: boolean): void;
  /** The jobs that are running. */
  activity(): Activity[];
  /** What holds jobs back, if anything does, as in `backing off for 12 s`. */
  waitingFor?(): string | undefined;
  /** Aborts every running job, and ends the workers without waiting for them. */
  abortAll(error: (job: PoolJob) => JobError): void;
  /** Stops the workers gracefully. The executor stays usable. */
  stop(): Promise<void>;
  /** Resolves when every job has settled and nothing is left running. */
  close(): Promise<void>;
}
