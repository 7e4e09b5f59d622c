// The three ways to submit jobs, and the ways to stop them, over any engine.
import { AsyncResource } from 'node:async_hooks';
import { check, checkOptions, checkValue, orOff } from '../checks.js';
import { Timer } from '../clock.js';
import { AbortError, PoolClosedError } from '../errors.js';
import { pathOf } from '../process/module-kind.js';
import type { JobResult } from '../result.js';
import { Aborts } from './aborts.js';
import { Batch } from './batch.js';
import { ExecLane } from './exec-lane.js';
import type { Engine, JobSettings, PoolJob } from './job.js';
import type { Task } from './journal/format.js';
import { SharedJournal } from './journal/shared-journal.js';
import { CLOSE_RULES, JOB_RULES, MAP_RULES } from './options.js';
import type { RunContext } from './run.js';
import { type Input, Stream } from './stream.js';
import type { CloseOptions, IntakeOptions, JobOptions, MapOptions } from './types.js';
import { watchUncaughtInterruptions } from './uncaught-interruption.js';

const iterable = check(
  'an iterable or an async iterable, such as an array',
  (value) => typeof value === 'object' && value !== null && (Symbol.iterator in value || Symbol.asyncIterator in value),
);

const forcedOut = ({ id }: PoolJob): Error =>
  new AbortError(`Job ${id} was aborted because the pool was stopped by force.`);

export class Intake {
  readonly #context: RunContext;
  readonly #defaults: JobSettings;
  #batch: Batch;
  #execs: ExecLane;
  #closed: Promise<void> | undefined;

  constructor(engine: Engine, options: IntakeOptions, task: Task) {
    let order = 0;
    if (options.signals !== false) watchUncaughtInterruptions();
    const journal = options.journal === undefined ? undefined : new SharedJournal(pathOf(options.journal), task);
    if (journal) engine.beforeDispatch = () => journal.flush();
    this.#context = {
      engine,
      options,
      aborts: new Aborts(engine),
      runs: new Set(),
      journal,
      nextOrder: () => ++order,
      force: () => this.force(),
    };
    this.#defaults = this.#settingsOf({});
    this.#batch = new Batch(this.#context);
    this.#execs = new ExecLane(this.#context);
  }

  get closed(): boolean {
    return this.#closed !== undefined;
  }

  /** Jobs that have been added and await `run()`. */
  get collected(): number {
    return this.#batch.collected;
  }

  checkOpen(method: string): void {
    if (this.#closed) throw new PoolClosedError(`${method}() was called after close(). Make a new pool for more jobs.`);
  }

  addJob(data: unknown, options?: JobOptions): number {
    this.checkOpen('addJob');
    return this.#currentBatch().add(data, this.#checked('addJob()', options));
  }

  async run(mistake?: unknown): Promise<JobResult[]> {
    if (mistake !== undefined) {
      throw new TypeError('run() takes no argument. Use addJob(data) before it, exec(data) for one job, or map(list).');
    }
    if (this.#batch.phase !== 'running') this.checkOpen('run');
    const batch = this.#currentBatch();
    try {
      return await batch.run();
    } finally {
      // The pool must not keep the results alive.
      this.#currentBatch();
    }
  }

  exec(data: unknown, options?: JobOptions): Promise<unknown> {
    try {
      this.checkOpen('exec');
      return this.#execs.exec(data, this.#checked('exec()', options));
    } catch (error) {
      return Promise.reject(error as Error);
    }
  }

  map(input: Input, options: MapOptions = {}): AsyncGenerator<JobResult, void, undefined> {
    checkValue('The input of map()', input, iterable);
    checkOptions('map()', options, MAP_RULES);
    const stream = new Stream(this.#context, this.#settingsOf(options), options.ordered ?? true);
    return stream.records(input, () => this.checkOpen('map'));
  }

  /** Has each record of a run counted as its job ends. Unlike `onResult`, this costs no write to the journal. */
  tallyWith(tally: (record: JobResult) => void): void {
    this.#context.tally = tally;
  }

  /** Has a job run again if its value from the journal fails this test. */
  resumeOnlyIf(isResumable: (value: unknown) => boolean): void {
    this.#context.isResumable = isResumable;
  }

  /** Acts as if the runs in progress had been sent this signal. */
  interrupt(signal: NodeJS.Signals): void {
    for (const run of this.#context.runs) run.interrupt(signal);
  }

  /** Stops every lane, and aborts what is running. */
  force(): void {
    for (const run of this.#context.runs) run.stop();
    this.#replaceExecs().stop(forcedOut);
    this.#context.engine.abortAll(forcedOut);
  }

  /** Ends all that has been submitted with this error. The pool stays usable. */
  fail(error: Error): void {
    for (const run of this.#context.runs) run.fail(error);
    this.#replaceExecs().fail(error);
  }

  async close(options: CloseOptions = {}): Promise<void> {
    checkOptions('close()', options, CLOSE_RULES);
    if (!this.#closed) {
      this.#closed = this.#context.engine.close();
      this.#batch.abandon();
      for (const run of this.#context.runs) run.endInput();
    }
    const timer = new Timer(() => this.force());
    if (options.force || options.timeout === 0) this.force();
    else timer.start(options.timeout ?? Infinity);
    try {
      await this.#closed;
      for (const run of this.#context.runs) await run.release();
    } finally {
      timer.stop();
    }
  }

  #currentBatch(): Batch {
    return this.#batch.phase === 'over' ? (this.#batch = new Batch(this.#context)) : this.#batch;
  }

  #replaceExecs(): ExecLane {
    const old = this.#execs;
    this.#execs = new ExecLane(this.#context);
    return old;
  }

  #checked(owner: string, options: JobOptions | undefined): JobSettings {
    if (options === undefined) return this.#defaults;
    checkOptions(owner, options, JOB_RULES);
    return this.#settingsOf(options);
  }

  #settingsOf({ handler, timeout, retries, priority, key, signal, onProgress, onResult }: JobOptions): JobSettings {
    const pool = this.#context.options;
    const settings = {
      handler: handler ?? 'default',
      timeout: orOff(timeout ?? pool.timeout),
      retries: retries ?? pool.retries ?? 0,
      priority: priority ?? 0,
      key,
      signal,
      // A job's own callbacks see the AsyncLocalStorage store that it was submitted in.
      onProgress: onProgress && AsyncResource.bind(onProgress),
      onResult: onResult && AsyncResource.bind(onResult),
    };
    this.#context.engine.accept?.(settings);
    return settings;
  }
}
