// Runs in the boss: `after`. Holds a job until those that it comes after have settled, and gives it their values.
import { canonicalOf } from '../../codec/canonical.js';
import { copyOf, decode, encode, type Payload } from '../../codec/codec.js';
import type { JobError, JobResult } from '../../core/result.js';
import { hashOfText } from '../../files/hash.js';
import { hashOf } from '../../journal/format.js';
import { AbortWatcher } from '../queue/abort-watcher.js';
import type { PoolJob } from '../queue/job.js';

class DependencyError extends Error {
  override readonly name = 'DependencyError';
  readonly code = 'ERR_DEPENDENCY_FAILED';
  /** The id of the job that has failed. */
  readonly dependency: number;

  constructor(id: number, dependency: number) {
    super(`Job ${id} did not run, because it comes after job ${dependency}, which has failed.`);
    this.dependency = dependency;
    this.stack = `${this.name}: ${this.message}`;
  }
}

/** A job that others come after. */
interface Dependency {
  /** Until it has settled. */
  dependents?: PoolJob[];
  status?: JobResult['status'];
  value?: Payload;
  /** Set if its value cannot be serialized again. */
  error?: JobError;
  hash?: string;
}

const idsOf = (job: PoolJob): number[] => job.settings.needs?.after ?? [];

export class Dependencies {
  readonly #byId = new Map<number, Dependency>();
  /** How many of its dependencies each job still waits for. */
  readonly #waiting = new Map<PoolJob, number>();
  /** The hashes of the outputs of each job that has any, since a later job may come after it. */
  readonly #outputs = new Map<number, string>();
  readonly #signals = new AbortWatcher({ abort: (job, error) => (job.markFailed(error), this.onFailed(job)) });

  /** `onReady` gets each job once. If it cannot run, it is marked as failed, or its run has stopped. */
  constructor(
    private readonly recordOf: (id: number) => JobResult | undefined,
    private readonly onReady: (job: PoolJob) => void,
  ) {}

  add(job: PoolJob): void {
    if (idsOf(job).length === 0) return this.onReady(job);
    let count = 0;
    for (const id of idsOf(job)) if (this.#dependencyOf(id).dependents?.push(job)) count++;
    this.#waiting.set(job, count);
    if (job.settings.signal) this.#signals.watch(job, job.settings.signal);
    if (count === 0 || job.forcedError) this.#release(job);
  }

  onRecord(job: PoolJob, record: JobResult): void {
    const writes = job.extras?.state?.writes;
    if (writes?.length) this.#outputs.set(job.id, writes.map(({ hash }) => hash).join());
    const dependency = this.#byId.get(job.id);
    const dependents = dependency?.dependents;
    if (!dependents) return;
    this.#settle(dependency, record);
    for (const dependent of dependents) {
      const count = this.#waiting.get(dependent);
      if (count) this.#waiting.set(dependent, count - 1);
      if (count === 1) this.#release(dependent);
    }
  }

  /** A job that has been marked as failed waits no longer. */
  onFailed(job: PoolJob): void {
    if (this.#waiting.has(job)) this.#release(job);
  }

  /** One hash of the ids, values and outputs of the jobs that a ready job comes after. */
  hashFor(job: PoolJob): string {
    const parts = idsOf(job).map((id) => {
      const dependency = this.#dependencyOf(id);
      return (dependency.hash ??= hashOf(`${id} ${this.#outputs.get(id) ?? ''}`, canonicalOf(dependency.value ?? '')));
    });
    return hashOfText(parts.join());
  }

  /** Has the values sent with the job's data. Throws if together they are too large. */
  attachValues(job: PoolJob): void {
    const values = idsOf(job).map((id) => decode(copyOf(this.#dependencyOf(id).value ?? '')));
    const both = encode({ data: decode(copyOf(job.data)), after: values }, 'the `after` values', 'job', job.id);
    (job.extras ??= {}).dataWithAfter = both;
  }

  #dependencyOf(id: number): Dependency {
    let dependency = this.#byId.get(id);
    if (dependency) return dependency;
    this.#byId.set(id, (dependency = { dependents: [] }));
    const record = this.recordOf(id);
    if (record) this.#settle(dependency, record);
    return dependency;
  }

  #settle(dependency: Dependency, { id, status, value }: JobResult<unknown, unknown>): void {
    dependency.dependents = undefined;
    dependency.status = status;
    try {
      dependency.value = encode(value, 'the result', 'value', id);
    } catch (error) {
      dependency.error = error as JobError;
    }
  }

  /** A job is skipped only once its run has stopped, and then so are those that come after it. */
  #release(job: PoolJob): void {
    this.#waiting.delete(job);
    if (job.settings.signal) this.#signals.forget(job, job.settings.signal);
    for (const id of idsOf(job)) {
      if (job.forcedError) break;
      const { status, error } = this.#dependencyOf(id);
      if (status === 'failed') job.markFailed(new DependencyError(job.id, id));
      else if (error) job.markFailed(error);
    }
    this.onReady(job);
  }
}
