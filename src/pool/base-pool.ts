// Runs in the boss: the base class of Pool and RemotePool.
/* eslint-disable @typescript-eslint/no-explicit-any -- types are opt-in, so the defaults must accept anything */
import { EventEmitter } from 'node:events';
import type { PoolCore } from './pool-core.js';
import { warnOfSilentEvents } from './silent-events.js';
import type { CloseOptions, DataOf, Default, HandlerName, JobOptions, MapOptions, ResultOf, ValueOf } from './types.js';

/** The typed public methods that local and remote pools share. */
export abstract class BasePool<Module, Events extends Record<keyof Events, unknown[]>> extends EventEmitter<Events> {
  readonly #core: PoolCore;

  /** @internal */
  protected constructor(core: PoolCore) {
    super();
    this.#core = core;
    warnOfSilentEvents(this as EventEmitter);
  }

  /** Adds a job to the batch and returns its id. Nothing starts before `run()`; during a run, the job joins it. */
  addJob<Name extends HandlerName<Module> = Default<Module>>(
    data: DataOf<Module, NoInfer<Name>>,
    options?: JobOptions<Module, Name>,
  ): number {
    return this.#core.addJob(data, options as never);
  }

  /** Runs the batch, and resolves with one record per job in the order added. A failed job does not reject it. */
  run<Name extends HandlerName<Module> = Default<Module>>(): Promise<ResultOf<Module, Name>[]> {
    // eslint-disable-next-line prefer-rest-params -- it has no parameter, which only the compiler would tell
    return this.#core.run(arguments[0]) as Promise<any>;
  }

  /** Runs one job now. Resolves with its value, or rejects with its error. */
  exec<Name extends HandlerName<Module> = Default<Module>>(
    data: DataOf<Module, NoInfer<Name>>,
    options?: JobOptions<Module, Name>,
  ): Promise<ValueOf<Module, Name>> {
    return this.#core.exec(data, options as never) as Promise<any>;
  }

  /** Runs a job per item and yields their records. It reads lazily, so the input may be huge or endless. */
  map<Name extends HandlerName<Module> = Default<Module>>(
    input: Iterable<DataOf<Module, NoInfer<Name>>> | AsyncIterable<DataOf<Module, NoInfer<Name>>>,
    options?: MapOptions<Module, Name>,
  ): AsyncGenerator<ResultOf<Module, Name>, void, undefined> {
    return this.#core.map(input, options as never) as AsyncGenerator<never, void, undefined>;
  }

  /** As `map()`, but yields plain values. The first job that fails ends the loop with its error. */
  mapValues<Name extends HandlerName<Module> = Default<Module>>(
    input: Iterable<DataOf<Module, NoInfer<Name>>> | AsyncIterable<DataOf<Module, NoInfer<Name>>>,
    options?: MapOptions<Module, Name>,
  ): AsyncGenerator<ValueOf<Module, Name>, void, undefined> {
    return this.#core.mapValues(input, options as never) as AsyncGenerator<never, void, undefined>;
  }

  /** Graceful shutdown: finishes the submitted jobs, and resolves once every process has exited. */
  close(options?: CloseOptions): Promise<void> {
    return this.#core.close(options);
  }

  /** Lets `await using` close the pool. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
