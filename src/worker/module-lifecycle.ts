// Runs in the worker: the steps that a pool's and a service's workers share. It loads the module, runs `setup` and
// `teardown` once each, and reports their errors to the boss.
import { nameFlags } from '../core/option-names.js';
import { encodeError } from '../codec/codec.js';
import type { FromWorker, Load } from '../wire/messages.js';
import { setModulesLoading } from './marker.js';

export interface LifecycleFunctions {
  setup: () => unknown;
  teardown: (state: unknown) => unknown;
}

export class ModuleLifecycle {
  readonly #send: (message: FromWorker) => void;
  readonly #onFault: () => void;
  /** Resolves once `setup` has ended, with its `teardown` if it succeeded. */
  #setUp: Promise<(() => unknown) | undefined> | undefined;
  #tornDown: Promise<boolean> | undefined;

  /** `onFault` is called after an error has been sent to the boss, and must end the worker. */
  constructor(send: (message: FromWorker) => void, onFault: () => void) {
    this.#send = send;
    this.#onFault = onFault;
  }

  /** Resolves when a `setup` that is running has ended. */
  get setupEnded(): Promise<unknown> | undefined {
    return this.#setUp;
  }

  async load({ openedBy, module, namesFlags }: Load, load: () => Promise<void>): Promise<void> {
    if (namesFlags) nameFlags();
    try {
      setModulesLoading([...openedBy, module]);
      await load();
      this.#send({ type: 'loaded' });
    } catch (error) {
      this.fail(error);
    }
  }

  /** `start` gets what `setup` has returned. */
  setUp({ setup, teardown }: LifecycleFunctions, start: (state: unknown) => void): void {
    const run = async (): Promise<(() => unknown) | undefined> => {
      let undo: (() => unknown) | undefined;
      try {
        const state = await setup();
        undo = () => teardown(state);
        setModulesLoading([]);
        start(state);
      } catch (error) {
        this.fail(error);
      }
      return undo;
    };
    this.#setUp = run();
  }

  /** Resolves with whether `teardown` succeeded. */
  tearDown(): Promise<boolean> {
    const run = async (): Promise<boolean> => {
      try {
        const teardown = await this.#setUp;
        await teardown?.();
        return true;
      } catch (error) {
        this.fail(error);
        return false;
      }
    };
    return (this.#tornDown ??= run());
  }

  /** Reports an error from outside any job. */
  fail(error: unknown): void {
    this.#send({ type: 'fault', payload: encodeError(error) });
    this.#onFault();
  }
}
