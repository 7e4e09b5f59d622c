/* eslint-disable @typescript-eslint/no-explicit-any -- types are opt-in, so the defaults must accept anything */
import { checkOptions, checkValue, wholeFrom } from '../checks.js';
import type { ModuleKind } from '../process/module-kind.js';
import { Reporter, type WorkerEvents, type WorkerInfo } from '../process/reporter.js';
import { assemble, moduleKindOf } from './assemble.js';
import { BasePool } from './base-pool.js';
import type { Dispatcher } from './dispatcher.js';
import type { Intake } from './intake.js';
import { POOL_RULES, type PoolOptions } from './options.js';
import type { PoolStats } from './stats.js';

/**
 * A pool of worker processes. `Pool<typeof import('./worker.js')>` has the compiler check data, values and handler
 * names. Workers start as jobs need them, and an idle pool does not keep the script alive.
 */
export class Pool<Module = any, Callbacks = any> extends BasePool<Module, WorkerEvents> {
  readonly #intake: Intake;
  readonly #dispatcher: Dispatcher;
  readonly #kind: ModuleKind;

  constructor(options: PoolOptions<NoInfer<Module>, NoInfer<Callbacks>>) {
    checkOptions('the pool', options, POOL_RULES, ['worker']);
    const own = { ...options } as PoolOptions;
    const kind = moduleKindOf(own);
    const reporter = new Reporter(own.logger);
    const { intake, dispatcher } = assemble(own, kind, reporter);
    super(intake);
    reporter.emitter = this;
    this.#intake = intake;
    this.#dispatcher = dispatcher;
    this.#kind = kind;
  }

  /** The live workers, by slot. */
  get workers(): WorkerInfo[] {
    return this.#dispatcher.crew.describe();
  }

  /** Starts all workers now, and resolves when they are set up. */
  async ready(): Promise<void> {
    this.#intake.checkOpen('ready');
    await this.#dispatcher.ready();
  }

  /** Changes the number of workers at once, and returns the previous one. Surplus workers finish their job first. */
  resize(size: number): number {
    checkValue('The size given to resize()', size, wholeFrom(1));
    const { crew } = this.#dispatcher;
    const previous = this.#kind.inline ? 0 : crew.size;
    if (this.#kind.inline) void crew.retireAll('resize');
    this.#kind.inline = false;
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

  /** Replaces every worker, each after its current job. Resolves when the new ones are set up. */
  async restart(): Promise<void> {
    this.#intake.checkOpen('restart');
    await this.#dispatcher.restart();
  }

  /** Sends a signal to every worker. */
  signalWorkers(signal: NodeJS.Signals): void {
    this.#dispatcher.crew.signal(signal);
  }

  /** Counts of jobs and workers, and percentiles of wait and run times. */
  stats(): PoolStats {
    const stats = this.#dispatcher.stats();
    return { ...stats, waiting: stats.waiting + this.#intake.collected };
  }
}
