// Runs in the boss: implements addJob(), run(), exec(), map() and close() on top of any executor.
import { AsyncResource } from 'node:async_hooks';
import { check, checkOptions, checkValue, orOff } from '../core/checks.js';
import { AbortError, PoolClosedError, QueueFullError } from '../core/errors.js';
import type { JobResult } from '../core/result.js';
import type { JournalSettings } from '../journal/settings.js';
import { SharedJournal } from '../journal/shared-journal.js';
import { pathOf } from '../core/files.js';
import { pinCwd } from '../process/inheritance.js';
import { withDeadline } from '../util/clock.js';
import { warn } from '../util/warning.js';
import { activeTrace } from '../wire/trace-context.js';
import type { PoolExtensions } from './extensions.js';
import type { FileSettings } from './incremental/host.js';
import { needsOf, textOf } from './incremental/options.js';
import { ADD_RULES, CLOSE_RULES, JOB_RULES, MAP_RULES } from './options.js';
import { AbortWatcher } from './queue/abort-watcher.js';
import type { Executor, JobSettings, PoolJob } from './queue/job.js';
import { Batch } from './submit/batch.js';
import { ExecGroup } from './submit/exec-group.js';
import type { ClearableGroup, GroupContext } from './submit/job-group.js';
import { JobStream } from './submit/job-stream.js';
import { type Input, MapRun } from './submit/map-run.js';
import { valuesOf } from './submit/map-values.js';
import { fixedOptionsOf } from './submit/settings-by-data.js';
import { UnreadIterators } from './submit/unread-iterators.js';
import { watchUncaughtInterruptions } from './submit/uncaught-interruption.js';
import type { CloseOptions, CoreOptions, JobOptions, MapOptions } from './types.js';

const iterable = check(
  'an iterable or an async iterable, such as an array',
  (value) => typeof value === 'object' && value !== null && (Symbol.iterator in value || Symbol.asyncIterator in value),
);

const forcedStopError = ({ id }: PoolJob): Error =>
  new AbortError(`Job ${id} was aborted because the pool was stopped by force.`);

function traced(settings: JobSettings): JobSettings {
  const trace = activeTrace();
  return trace ? { ...settings, trace } : settings;
}

/** What runs the jobs, as a journal records it. */
type JournalIdentity = Pick<JournalSettings, 'owner' | 'workerData'>;

/** The settings are made for a group's first job with files. */
function fileSettingsOf(
  cwd: string | undefined,
  journal: string | undefined,
  { files }: PoolExtensions,
): () => FileSettings {
  const folder = pinCwd(cwd);
  const own = journal === undefined ? [] : [{ file: journal, role: 'the journal' }];
  const protectedFiles = [...own, ...(files?.protectedFiles ?? [])];
  return () => ({ writesName: '`job.writes`', ...files, folder: folder() ?? process.cwd(), protectedFiles });
}

/** @internal */
export class PoolCore {
  readonly #context: GroupContext;
  readonly #defaults: JobSettings;
  readonly #maxQueue: number | undefined;
  readonly #unread = new UnreadIterators();
  #batch: Batch;
  #execs: ExecGroup;
  #closed: Promise<void> | undefined;

  constructor(
    executor: Executor,
    options: CoreOptions & { cwd?: string; maxQueue?: number },
    identity: JournalIdentity,
    extensions: PoolExtensions,
  ) {
    let order = 0;
    const { journal: file, journalData: data = 'auto', skipFailed, acceptChange } = options;
    const revision = textOf(options.revision);
    const path = file === undefined ? undefined : pathOf(file);
    const option = skipFailed ? 'skipFailed' : acceptChange && 'acceptChange';
    if (option && file === undefined) throw new TypeError(`The \`${option}\` option needs the \`journal\` option.`);
    if (options.signals !== false) watchUncaughtInterruptions();
    const journal =
      path === undefined
        ? undefined
        : new SharedJournal(path, {
            ...{ ...identity, data, skipFailed, acceptChange, revision, warn },
            total: () => this.#total(),
            activity: () => executor.activity(),
            isPaused: () => executor.paused === true,
            waitingFor: () => executor.waitingFor?.(),
            onShared: (message) => data === 'all' && warn(message),
            ...extensions.journal,
          });
    if (journal) executor.beforeDispatch = () => journal.flush();
    this.#context = {
      executor,
      options,
      abortWatcher: new AbortWatcher(executor),
      runs: new Set(),
      streams: new Set(),
      extensions,
      journal,
      fileSettings: fileSettingsOf(options.cwd, path, extensions),
      nextOrder: () => ++order,
      openExecs: 0,
      abort: () => this.abort(),
    };
    this.#maxQueue = options.maxQueue;
    this.#defaults = this.#settingsOf({});
    this.#batch = new Batch(this.#context);
    this.#execs = new ExecGroup(this.#context);
  }

  get closed(): boolean {
    return this.#closed !== undefined;
  }

  /** Jobs that have been added and await `run()`. */
  get collected(): number {
    return this.#batch.collected;
  }

  /** All that may have jobs. */
  get groups(): ClearableGroup[] {
    return [...new Set([this.#batch, ...this.#context.runs, this.#execs])];
  }

  checkOpen(method: string): void {
    if (this.#closed) throw new PoolClosedError(`${method}() was called after close(). Make a new pool for more jobs.`);
  }

  addJob(data: unknown, options?: JobOptions): number {
    this.checkOpen('addJob');
    return this.#currentBatch().add(data, this.#checked('addJob()', options, ADD_RULES));
  }

  async run(unexpected?: unknown): Promise<JobResult[]> {
    if (unexpected !== undefined) {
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
      const settings = this.#checked('exec()', options);
      if (this.#maxQueue !== undefined) this.#checkRoom(this.#maxQueue);
      return this.#execs.exec(data, settings);
    } catch (error) {
      return Promise.reject(error as Error);
    }
  }

  map(input: Input, options?: MapOptions): AsyncGenerator<JobResult, void, undefined> {
    return this.#unread.track('map', (onStart) => this.#records('map', input, options, onStart));
  }

  mapValues(input: Input, options?: MapOptions): AsyncGenerator<unknown, void, undefined> {
    return this.#unread.track('mapValues', (onStart) => valuesOf(this.#records('mapValues', input, options, onStart)));
  }

  stream(data: unknown, options?: JobOptions): AsyncGenerator<unknown, void, undefined> {
    return this.#unread.track('stream', (onStart) =>
      new JobStream(this.#context).values(this.#checked('stream()', options), async (settings) => {
        onStart();
        this.checkOpen('stream');
        if (this.#maxQueue !== undefined) this.#checkRoom(this.#maxQueue);
        return this.#execs.exec(data, settings);
      }),
    );
  }

  /** The runs in progress start no more jobs. With a signal, they act as if they had been sent it. */
  quiet(signal?: NodeJS.Signals): void {
    for (const run of this.#context.runs) {
      if (signal) run.interrupt(signal);
      else run.quiet();
    }
  }

  /** Stops every group, and aborts what is running. */
  abort(): void {
    for (const run of this.#context.runs) run.quiet();
    this.#replaceExecs().quiet(forcedStopError);
    this.#context.executor.abortAll(forcedStopError);
  }

  /** Ends all that has been submitted with this error. The pool stays usable. */
  fail(error: Error): void {
    for (const run of this.#context.runs) run.fail(error);
    this.#replaceExecs().fail(error);
  }

  async close(options: CloseOptions = {}): Promise<void> {
    checkOptions('close()', options, CLOSE_RULES);
    if (!this.#closed) {
      this.#closed = this.#context.executor.close();
      this.#batch.discardUnrun();
      this.#unread.warn();
      for (const run of this.#context.runs) run.endInput();
      for (const stream of this.#context.streams) stream.onClose();
    }
    const closing = async (): Promise<void> => {
      await this.#closed;
      for (const run of this.#context.runs) await run.release();
    };
    await withDeadline(options.force ? 0 : options.timeout, () => this.abort(), closing);
  }

  #records(
    method: string,
    input: Input,
    options: MapOptions = {},
    onStart: () => void,
  ): AsyncGenerator<JobResult, void, undefined> {
    checkValue(`The input of ${method}()`, input, iterable);
    checkOptions(`${method}()`, options, MAP_RULES);
    const run = new MapRun(this.#context, traced(this.#settingsOf(fixedOptionsOf(options))), options);
    return run.records(input, () => (onStart(), this.checkOpen(method)));
  }

  #checkRoom(maxQueue: number): void {
    const { executor, openExecs } = this.#context;
    if (openExecs < executor.concurrency + maxQueue) return;
    throw new QueueFullError(
      `The queue is full: the pool runs ${executor.concurrency} at once, and its \`maxQueue\` lets ${maxQueue} more wait. Try again later.`,
    );
  }

  #total(): number | undefined {
    const total = [...this.#context.runs].reduce((sum, run) => sum + (run.total ?? NaN), 0);
    return total > 0 ? total : undefined;
  }

  #currentBatch(): Batch {
    return this.#batch.phase === 'over' ? (this.#batch = new Batch(this.#context)) : this.#batch;
  }

  #replaceExecs(): ExecGroup {
    const old = this.#execs;
    this.#execs = new ExecGroup(this.#context);
    return old;
  }

  #checked(owner: string, options: JobOptions | undefined, rules = JOB_RULES): JobSettings {
    if (options === undefined) return traced(this.#defaults);
    checkOptions(owner, options, rules);
    return traced(this.#settingsOf(options));
  }

  #settingsOf(options: JobOptions): JobSettings {
    const { handler, timeout, retries, priority, key, signal, onProgress, onResult } = options;
    const pool = this.#context.options;
    const settings = {
      handler: handler ?? 'default',
      timeout: orOff(timeout ?? pool.timeout),
      retries: retries ?? pool.retries ?? 0,
      priority: priority ?? 0,
      key,
      identity: textOf(options.identity),
      revision: textOf(options.revision),
      needs: needsOf(options.reads, options.writes, options.after),
      signal,
      // A job's own callbacks see the AsyncLocalStorage store that it was submitted in.
      onProgress: onProgress && AsyncResource.bind(onProgress),
      onResult: onResult && AsyncResource.bind(onResult),
    };
    this.#context.executor.checkSettings?.(settings);
    return settings;
  }
}
