import { MalformedRecordError } from '../errors.js';
import type { JobError, Outcome } from '../result.js';
import { isThenable } from '../thenable.js';
import { decode, encode, type Payload } from '../wire/codec.js';
import type { Aborts } from './aborts.js';
import { type Engine, type JobSettings, type Lane, PoolJob } from './job.js';
import type { IntakeOptions } from './types.js';

/** What the lanes of one pool share. */
export interface LaneContext {
  readonly engine: Engine;
  readonly options: IntakeOptions;
  readonly aborts: Aborts;
  nextOrder(): number;
}

/** What all lanes do alike: make jobs, watch their signals, and pass on their progress. */
export abstract class BaseLane<Receipt> implements Lane {
  stopped = false;
  turn = 0;
  abstract readonly stopsOnError: boolean;
  abstract readonly expectsMore: boolean;
  protected readonly context: LaneContext;

  constructor(context: LaneContext) {
    this.context = context;
  }

  abstract fail(error: unknown): void;
  protected abstract ended(job: PoolJob<Receipt>, outcome: Outcome, value?: Payload): void;
  /** One of the user's callbacks has thrown over this job. */
  protected abstract callbackFailed(job: PoolJob, error: unknown): void;

  /** `onProgress` has returned a promise, which the caller's own promise must wait for. */
  protected abstract trackProgressCall(job: PoolJob, call: PromiseLike<unknown>): void;

  settle(job: PoolJob, outcome: Outcome, value?: Payload): void {
    if (job.settings.signal) this.context.aborts.forget(job, job.settings.signal);
    this.ended(job as PoolJob<Receipt>, outcome, value);
  }

  progress(job: PoolJob, payload: Payload, pid: number, slot: number): void {
    const listeners = [job.settings.onProgress, this.context.options.onProgress];
    if (!listeners[0] && !listeners[1]) return;
    try {
      const value = decode(payload);
      const source = { id: job.id, data: job.shownData(), pid, slot };
      for (const listener of listeners) {
        const returned = listener?.(value, source);
        if (isThenable(returned)) this.trackProgressCall(job, returned);
      }
    } catch (error) {
      this.callbackFailed(job, error);
    }
  }

  /** Copies the data. If it cannot travel, the job is bound to fail, and nothing is thrown. */
  protected create(data: unknown, settings: JobSettings, receipt: Receipt): PoolJob<Receipt> {
    const job = new PoolJob(this.context.nextOrder(), this, settings, '', receipt);
    try {
      if (data instanceof MalformedRecordError) {
        job.extras = { verdict: data, shown: { data: data.text } };
      } else {
        job.data = encode(data, 'the data', 'data', job.id);
      }
    } catch (error) {
      job.extras = { verdict: error as JobError, shown: { data } };
    }
    return job;
  }

  protected submit(job: PoolJob): void {
    if (job.settings.signal) this.context.aborts.watch(job, job.settings.signal);
    this.context.engine.submit(job);
  }
}
