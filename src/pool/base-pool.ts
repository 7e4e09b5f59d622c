/* eslint-disable @typescript-eslint/no-explicit-any -- types are opt-in, so the defaults must accept anything */
import { EventEmitter } from 'node:events';
import type { Intake } from './intake.js';
import type { CloseOptions, DataOf, HandlerName, JobOptions, MapOptions, ResultOf, ValueOf } from './types.js';

type Default<Module> = Extract<HandlerName<Module>, 'default'>;

/** The typed face that local and remote pools share. */
export abstract class BasePool<Module, Events extends Record<keyof Events, unknown[]>> extends EventEmitter<Events> {
  readonly #intake: Intake;

  /** @internal */
  protected constructor(intake: Intake) {
    super();
    this.#intake = intake;
  }

  /** Adds a job to the batch and returns its id. Nothing starts before `run()`; during a run, the job joins it. */
  addJob<Name extends HandlerName<Module> = Default<Module>>(
    data: DataOf<Module, NoInfer<Name>>,
    options?: JobOptions<Module, Name>,
  ): number {
    return this.#intake.addJob(data, options as never);
  }

  /** Runs the batch, and resolves with one record per job in the order added. A failed job does not reject it. */
  run<Name extends HandlerName<Module> = Default<Module>>(): Promise<ResultOf<Module, Name>[]> {
    // eslint-disable-next-line prefer-rest-params -- it has no parameter, which only the compiler would tell
    return this.#intake.run(arguments[0]) as Promise<any>;
  }

  /** Runs one job now. Resolves with its value, or rejects with its error. */
  exec<Name extends HandlerName<Module> = Default<Module>>(
    data: DataOf<Module, NoInfer<Name>>,
    options?: JobOptions<Module, Name>,
  ): Promise<ValueOf<Module, Name>> {
    return this.#intake.exec(data, options as never) as Promise<any>;
  }

  /** Runs a job per item and yields their records. It reads lazily, so the input may be huge or endless. */
  map<Name extends HandlerName<Module> = Default<Module>>(
    input: Iterable<DataOf<Module, NoInfer<Name>>> | AsyncIterable<DataOf<Module, NoInfer<Name>>>,
    options?: MapOptions<Module, Name>,
  ): AsyncGenerator<ResultOf<Module, Name>, void, undefined> {
    return this.#intake.map(input, options as never) as AsyncGenerator<never, void, undefined>;
  }

  /** Finishes the jobs that have been taken on, and resolves once every process is gone. */
  close(options?: CloseOptions): Promise<void> {
    return this.#intake.close(options);
  }

  /** Lets `await using` close the pool. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
