// Runs in the boss: the job group behind `exec()`.
import type { Outcome } from '../../core/result.js';
import { toError } from '../../codec/error-classes.js';
import type { JobSettings, PoolJob } from '../queue/job.js';
import { BaseJobGroup } from './job-group.js';

/** A job stores only `resolve`, and rejects through it too. With many jobs waiting, less memory means less GC time. */
type Resolve = (value: unknown) => void;

/** A journal's ids have 32 bits, so none reaches this. */
const PAST_JOURNAL_IDS = 10_000_000_000;

/** The jobs of `exec()`, each with a promise of its own. */
export class ExecGroup extends BaseJobGroup<Resolve> {
  readonly stopsOnError = false;
  readonly expectsMore = false;
  protected override readonly idOffset = this.context.journal ? PAST_JOURNAL_IDS : 0;
  #errorFor: (job: PoolJob) => unknown = () => undefined;

  exec(data: unknown, settings: JobSettings): Promise<unknown> {
    this.context.openExecs++;
    return new Promise((resolve) => this.submit(this.create(data, settings, resolve)));
  }

  fail(error: unknown): void {
    this.quiet(() => error);
  }

  /** Rejects the jobs that have not started. */
  quiet(errorFor: (job: PoolJob) => unknown): void {
    this.isQuiet = true;
    this.#errorFor = errorFor;
    this.context.executor.quiet(this);
  }

  protected onSettled(job: PoolJob<Resolve>, outcome: Outcome): void {
    this.context.openExecs--;
    if (outcome.status === 'skipped') outcome = { status: 'failed', error: toError(this.#errorFor(job)) };
    const { groupState: resolve, settings } = job;
    const { onResult } = settings;
    const { value, error } = outcome;
    const progressCalls = job.extras?.progressCalls;
    if (!onResult && !progressCalls) return resolve(error ? Promise.reject(error) : value);
    const record = job.record(outcome);
    const report = async (): Promise<unknown> => {
      await onResult?.(record);
      const calls = progressCalls ? await Promise.allSettled(progressCalls) : [];
      if (error) throw error;
      for (const call of calls) if (call.status === 'rejected') throw toError(call.reason);
      return value;
    };
    resolve(report());
  }

  protected trackProgressCall(job: PoolJob, returned: PromiseLike<unknown>): void {
    const calls = ((job.extras ??= {}).progressCalls ??= new Set());
    const call = Promise.resolve(returned);
    calls.add(call);
    call.then(
      () => calls.delete(call),
      (error: unknown) => this.callbackFailed(job, error),
    );
  }

  callbackFailed(job: PoolJob, error: unknown): void {
    this.context.executor.abort(job, toError(error));
  }
}
