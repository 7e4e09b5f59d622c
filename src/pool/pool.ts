// Runs in the boss: the public Pool class.
/* eslint-disable @typescript-eslint/no-explicit-any -- types are opt-in, so the defaults must accept anything */
import { checkOptions, checkValue, orOff, wholeFrom } from '../core/checks.js';
import { AbortError } from '../core/errors.js';
import { requireNode } from '../core/node-only.js';
import { ModuleFactory, type ModuleOptions } from '../process/module-factory.js';
import { Reporter, type WorkerEvents, type WorkerInfo } from '../process/reporter.js';
import type { WorkerFactory } from '../process/transport.js';
import { encode } from '../codec/codec.js';
import { Dispatcher } from './dispatch/dispatcher.js';
import type { JournalOwner } from '../journal/format.js';
import type { PoolControl, PoolExtensions } from './extensions.js';
import { dispatchSettings, POOL_RULES, type PoolOptions, stopsOnError, type WorkerOptions } from './options.js';
import { BasePool } from './base-pool.js';
import { PoolCore } from './pool-core.js';
import type { PoolStats } from './stats.js';
import { DisplayLoader, outputThroughBoss, showsProgress } from '../display/display-loader.js';
import { progressLinesFor } from '../display/progress-line-loader.js';
import type { CoreOptions, DataOf, Default, HandlerName, JobOptions, YieldOf } from './types.js';

/**
 * A pool of worker processes. `Pool<typeof import('./worker.js')>` has the compiler check data, values and handler
 * names. Workers start as jobs need them, and an idle pool does not keep the script alive.
 */
export class Pool<Module = any, Callbacks = any> extends BasePool<Module, WorkerEvents> {
  readonly #core: PoolCore;
  readonly #dispatcher: Dispatcher;
  readonly #factory: ModuleFactory;

  constructor(options: PoolOptions<NoInfer<Module>, NoInfer<Callbacks>>) {
    checkOptions('the pool', options, POOL_RULES, ['worker']);
    const own = { ...options } as PoolOptions;
    const display = showsProgress(own) ? new DisplayLoader() : undefined;
    const observer = display ?? progressLinesFor(own);
    const factory = moduleFactoryOf(own, display && outputThroughBoss());
    const reporter = new Reporter(own.logger);
    const { core, dispatcher } = connect(own, factory, { module: factory.module }, reporter, { observer });
    super(core);
    reporter.emitter = this;
    this.#core = core;
    this.#dispatcher = dispatcher;
    this.#factory = factory;
  }

  /** The live workers, by slot. */
  get workers(): WorkerInfo[] {
    return this.#dispatcher.manager.describe();
  }

  /**
   * Runs one job whose handler is a generator, and yields its values as they come. The job starts when the first value
   * is asked for, waits while the reader is behind, and is aborted if the reader leaves the loop.
   */
  stream<Name extends HandlerName<Module> = Default<Module>>(
    data: DataOf<Module, NoInfer<Name>>,
    options?: JobOptions<Module, Name>,
  ): AsyncGenerator<YieldOf<Module, Name>, void, undefined> {
    return this.#core.stream(data, options as never) as AsyncGenerator<never, void, undefined>;
  }

  /** Starts all workers now, and resolves when they are set up. From then on, one that ends is replaced at once. */
  async ready(): Promise<void> {
    this.#core.checkOpen('ready');
    await this.#dispatcher.ready();
  }

  /** Changes the number of workers at once, and returns the previous one. Surplus workers finish their job first. */
  resize(size: number): number {
    checkValue('The size given to resize()', size, wholeFrom(1));
    requireNode();
    const { manager } = this.#dispatcher;
    const previous = this.#factory.inline ? 0 : manager.size;
    if (this.#factory.inline) void manager.stop('resize');
    this.#factory.inline = false;
    this.#dispatcher.resize(size);
    return previous;
  }

  /** Stops the starting of jobs. Those that are running go on. */
  pause(): void {
    this.#dispatcher.setPaused(true);
  }

  /** Lets jobs start again after `pause()`. */
  resume(): void {
    this.#dispatcher.setPaused(false);
  }

  /**
   * Fails every job that has not started with `ERR_JOB_ABORTED`, and resolves with their number. Running jobs go on, and
   * so do their retries.
   */
  async clear(): Promise<number> {
    const errorFor = ({ id }: { id: number }): Error =>
      new AbortError(`Job ${id} was aborted by clear() before it started.`);
    const { groups } = this.#core;
    const held = groups.reduce((sum, group) => sum + group.clearHeld(errorFor), 0);
    return held + (await this.#dispatcher.clear(groups, errorFor));
  }

  /** Replaces every worker, each after its current job. Resolves when the new ones are set up. */
  async restart(): Promise<void> {
    this.#core.checkOpen('restart');
    this.#factory.acceptEdits();
    await this.#dispatcher.restart();
  }

  /** Sends a signal to every worker. */
  signalWorkers(signal: NodeJS.Signals): void {
    this.#dispatcher.manager.signal(signal);
  }

  /** Counts of jobs and workers, and percentiles of wait and run times. */
  stats(): PoolStats {
    const stats = this.#dispatcher.stats();
    return { ...stats, waiting: stats.waiting + this.#core.collected };
  }
}

/** The kind of worker that a pool's options describe. @internal */
export function moduleFactoryOf(
  options: PoolOptions,
  extra?: Partial<ModuleOptions>,
  extensions: PoolExtensions = {},
): ModuleFactory {
  const { worker, env, cwd, execArgv, argv, killDetached, workers, concurrency } = options;
  // A job can pass the `memoryLimit` and end between two samples. Its worker must retire, or the next job is blamed.
  const maxMemoryOption =
    orOff(options.memoryLimit) < orOff(options.maxWorkerMemory) ? 'memoryLimit' : 'maxWorkerMemory';
  const memory = orOff(options[maxMemoryOption]);
  const maxMemory = memory < Infinity ? memory : undefined;
  const haltOnError = stopsOnError(options, extensions);
  const recycles = Math.min(orOff(options.maxWorkerMemory), orOff(options.jobsPerWorker)) < Infinity;
  const given = { worker, workerData: options.workerData as unknown, env, cwd, execArgv, argv, killDetached };
  const derived = { haltOnError, maxMemory, maxMemoryOption, recycles } as const;
  return new ModuleFactory({ ...given, ...derived, concurrency, ...extra }, workers === 0);
}

function connect(
  options: WorkerOptions & CoreOptions,
  factory: WorkerFactory,
  owner: JournalOwner,
  reporter: Reporter,
  extensions: PoolExtensions,
): { core: PoolCore; dispatcher: Dispatcher } {
  const dispatcher = new Dispatcher(dispatchSettings(options, extensions), factory, reporter);
  const workerData = options.journal !== undefined && 'module' in owner ? encode(options.workerData) : undefined;
  const core = new PoolCore(dispatcher, options, { owner, workerData }, extensions);
  dispatcher.onCannotStart = (error) => core.fail(error);
  return { core, dispatcher };
}

/** A pool of any kind of worker. `owner` is what its journal belongs to. @internal */
export function createLocalPool(...parts: Parameters<typeof connect>): { core: PoolCore; control: PoolControl } {
  const { core, dispatcher } = connect(...parts);
  const control: PoolControl = {
    activity: () => dispatcher.activity(),
    suspend: (during) => void dispatcher.suspend(during),
    waitingFor: () => dispatcher.waitingFor(),
    setPaused: (paused) => dispatcher.setPaused(paused),
    resize: (size) => dispatcher.resize(size),
  };
  return { core, control };
}
