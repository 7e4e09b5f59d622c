// The jobs of one `run()`.
import type { JobError, JobResult } from '../../core/result.js';
import { onProcess } from '../../util/process-events.js';
import { warn } from '../../util/warning.js';
import type { JobSettings, PoolJob } from '../queue/job.js';
import { Run } from './run.js';

/** A job's `groupState` is its index in the results. */
export class Batch extends Run<number> {
  readonly expectsMore = false;
  phase: 'collecting' | 'running' | 'over' = 'collecting';
  #collected: PoolJob<number>[] = [];
  readonly #results: (JobResult | undefined)[] = [];
  /** Each job's id and, once a job comes after others, the place of each id. */
  readonly #ids: number[] = [];
  #places: Map<number, number> | undefined;
  #hasSkipped = false;
  /** Set while `onResult` runs for a job that was added after the run had stopped. */
  #lateRecord: JobResult | undefined;
  #promise: Promise<JobResult[]> | undefined;
  #onFinished: (() => void) | undefined;
  #unhook: (() => void) | undefined;
  /** Failures that no `onResult` has seen. */
  #unreported: { count: number; first: JobResult } | undefined;

  /** Jobs that have been added and await `run()`. */
  get collected(): number {
    return this.#collected.length;
  }

  get total(): number {
    return this.#results.length;
  }

  protected get hasAllJobs(): boolean {
    return this.phase === 'over' && !this.#hasSkipped;
  }

  add(data: unknown, settings: JobSettings): number {
    for (const id of settings.needs?.after ?? []) this.#checkIsJob(id);
    const isLate = this.phase !== 'collecting' && this.isQuiet;
    const job = this.create(data, isLate ? this.#lateSettings(settings) : settings, this.#results.push(undefined) - 1);
    this.#ids.push(job.id);
    this.#places?.set(job.id, job.groupState);
    if (this.phase === 'collecting') {
      this.#collected.push(job);
      this.#unhook ??= onProcess('exit', () => this.discardUnrun(true));
    } else if (this.#lateRecord) {
      // Not through `onResult`: one that adds a job for each that is not done would never end.
      this.#hasSkipped = true;
      this.onRecord(job, job.record({ status: 'skipped' }));
    } else {
      this.submit(job);
    }
    return job.id;
  }

  run(): Promise<JobResult[]> {
    return (this.#promise ??= this.#run());
  }

  /** Discards the jobs that were added but never run, with a warning. */
  discardUnrun(exiting = false): void {
    const { length } = this.#takeCollected();
    if (length === 0) return;
    this.closeJournal();
    const jobs = length === 1 ? '1 job was' : `${length} jobs were`;
    warn(`${jobs} added but never run. Call \`await pool.run()\` after addJob().`, exiting);
  }

  override clearHeld(errorFor: (job: PoolJob) => JobError): number {
    const jobs = this.#collected.filter((job) => !job.forcedError);
    for (const job of jobs) job.markFailed(errorFor(job));
    return jobs.length + super.clearHeld(errorFor);
  }

  endInput(): void {
    // The pool refuses new jobs, and those of the batch have been submitted.
  }

  protected override recordOf(id: number): JobResult | undefined {
    return this.#results[this.#places?.get(id) ?? -1];
  }

  protected override onRecord(job: PoolJob<number>, record: JobResult): void {
    this.#results[job.groupState] = record;
    this.incremental?.onRecord(job, record);
  }

  protected deliver(job: PoolJob<number>, record: JobResult): void {
    if (record === this.#lateRecord) this.#lateRecord = undefined;
    if (record.status !== 'failed' || job.settings.onResult || this.context.options.onResult) return;
    (this.#unreported ??= { count: 0, first: record }).count++;
  }

  protected onChange(): void {
    if (this.unfinished === 0) this.#onFinished?.();
  }

  /** Notes when the listeners of a job that is added to a stopped run begin. */
  #lateSettings(settings: JobSettings): JobSettings {
    const onResult = (record: JobResult): unknown => {
      this.#lateRecord = record;
      return settings.onResult?.(record);
    };
    return { ...settings, onResult };
  }

  #checkIsJob(id: number): void {
    if ((this.#places ??= new Map(this.#ids.map((each, place) => [each, place]))).has(id)) return;
    throw new TypeError(`The \`after\` option names job ${id}, but addJob() has not returned that id for this batch.`);
  }

  #takeCollected(): PoolJob<number>[] {
    const jobs = this.#collected;
    this.#collected = [];
    this.#unhook?.();
    return jobs;
  }

  #submitCollected(): void {
    // No job may settle before those that come after it are known, nor start before one with files and a higher priority.
    if (this.#collected.some(({ settings }) => settings.needs)) this.loadIncremental();
    for (const job of this.#takeCollected()) this.submit(job);
  }

  async #run(): Promise<JobResult[]> {
    this.phase = 'running';
    this.start();
    this.journal?.mismatch.onEndOfInput();
    this.#submitCollected();
    while (this.unfinished + this.progressCalls > 0) await new Promise<void>((resolve) => (this.#onFinished = resolve));
    this.phase = 'over';
    const results = this.#results as JobResult[];
    await this.close(results);
    if (this.#unreported) {
      const { count, first } = this.#unreported;
      const message = `${count} of ${results.length} jobs failed. The first was job ${first.id}: ${first.error?.message}`;
      const detail = 'Each record from run() has a `status` and an `error`. An `onResult` option ends this warning.';
      process.emitWarning(message, { type: 'BossworkWarning', detail });
    }
    return results;
  }
}
