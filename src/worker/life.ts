// Runs in the worker: load, set up, run jobs, tear down. It knows nothing of pipes, so `workers: 0` uses it too.
import { decode, decodeError, encodeError } from '../wire/codec.js';
import type { FromWorker, Load, ToWorker } from '../wire/messages.js';
import { setModulesLoading } from './marker.js';
import type { WorkerModule } from './module.js';
import { flushOutput } from './output.js';
import { type ProcessHooks, Runner } from './runner.js';

export interface Surroundings {
  send: (message: FromWorker) => void;
  load(settings: Load): Promise<WorkerModule>;
  exit(code: number): void;
  hooks?: ProcessHooks;
}

export class WorkerLife {
  readonly #outside: Surroundings;
  #loaded: { settings: Load; module: WorkerModule } | undefined;
  /** Resolves once `setup` has ended, with the way to undo it if it went well. */
  #setUp: Promise<(() => unknown) | undefined> | undefined;
  #runner: Runner | undefined;
  #tornDown: Promise<boolean> | undefined;
  #stopping = false;

  constructor(outside: Surroundings) {
    this.#outside = outside;
  }

  get busy(): boolean {
    return this.#runner?.busy ?? false;
  }

  receive(message: ToWorker): void {
    switch (message.type) {
      case 'lease':
        return this.#runner?.accept(message);
      case 'load':
        return void this.#load(message);
      case 'setup':
        return void (this.#setUp = this.#runSetup(message.slot));
      case 'abort':
        return this.#runner?.abort(decodeError(message.payload), message.ticket);
      case 'reply':
        return this.#runner?.calls.answer(message);
      case 'teardown':
        return void this.tearDown();
      case 'stop':
        return void this.stop();
    }
  }

  /** TERM or INT came straight to this worker. */
  retire(): void {
    if (this.#runner) this.#runner.retire('signal');
    else this.#outside.send({ type: 'retiring', reason: 'signal' });
  }

  /** Fires the signal of the running job and starts no other. */
  abandon(reason: Error): void {
    this.retire();
    this.#runner?.abort(reason);
  }

  async stop(): Promise<void> {
    if (this.#stopping) return;
    this.#stopping = true;
    if (await this.tearDown()) this.#outside.exit(0);
  }

  /** Runs `teardown` once, and tells whether it went well. */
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

  /** The process is about to exit. */
  flushOutput(): void {
    if (this.#runner) this.#runner.flushOutput();
    else flushOutput();
  }

  fail(error: unknown): void {
    this.#outside.send({ type: 'fault', payload: encodeError(error) });
    this.#outside.exit(1);
  }

  async #load(settings: Load): Promise<void> {
    try {
      setModulesLoading([...settings.openedBy, settings.module]);
      this.#loaded = { settings, module: await this.#outside.load(settings) };
      this.#outside.send({ type: 'loaded' });
    } catch (error) {
      this.fail(error);
    }
  }

  async #runSetup(slot: number): Promise<(() => unknown) | undefined> {
    if (!this.#loaded) return undefined;
    const { settings, module } = this.#loaded;
    try {
      const context = { slot, workerData: decode(settings.payload) };
      const state = await module.setup?.({ ...context });
      setModulesLoading([]);
      this.#runner = new Runner(
        this.#outside.send,
        module.handlers,
        settings,
        { ...context, state },
        this.#outside.hooks,
      );
      this.#outside.hooks?.spawns.jobEnded();
      this.#outside.send({ type: 'ready' });
      return () => module.teardown?.(state);
    } catch (error) {
      this.fail(error);
      return undefined;
    }
  }
}
