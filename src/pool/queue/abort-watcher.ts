// Runs in the boss: aborts jobs when their `signal` fires.
import { AbortError, messageOf } from '../../core/errors.js';
import type { Executor, PoolJob } from './job.js';

function abortError(job: PoolJob, { reason }: { reason: unknown }): AbortError {
  const why = reason instanceof Error || typeof reason === 'string' ? `: ${messageOf(reason)}` : '.';
  return new AbortError(`Job ${job.id} was aborted by its \`signal\`${why}`, { cause: reason });
}

/** Watches the jobs' signals, with one listener per signal however many jobs share it. */
export class AbortWatcher {
  readonly #executor: Pick<Executor, 'abort'>;
  readonly #watched = new Map<AbortSignal, { jobs: Set<PoolJob>; listener: () => void }>();

  constructor(executor: Pick<Executor, 'abort'>) {
    this.#executor = executor;
  }

  watch(job: PoolJob, signal: AbortSignal): void {
    if (signal.aborted) return job.markFailed(abortError(job, signal));
    let entry = this.#watched.get(signal);
    if (!entry) {
      const jobs = new Set<PoolJob>();
      const listener = (): void => jobs.forEach((each) => this.#executor.abort(each, abortError(each, signal)));
      this.#watched.set(signal, (entry = { jobs, listener }));
      signal.addEventListener('abort', listener);
    }
    entry.jobs.add(job);
  }

  forget(job: PoolJob, signal: AbortSignal): void {
    const entry = this.#watched.get(signal);
    if (!entry?.jobs.delete(job) || entry.jobs.size > 0) return;
    this.#watched.delete(signal);
    signal.removeEventListener('abort', entry.listener);
  }
}
