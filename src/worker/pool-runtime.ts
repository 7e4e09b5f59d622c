// Runs in the worker: load, set up, run jobs, tear down. It knows nothing of pipes, so `workers: 0` uses it too.
import { now } from '../util/clock.js';
import { decode, decodeError } from '../codec/codec.js';
import type { FromWorker, Grace, Load, ToWorker } from '../wire/messages.js';
import type { BaseRunner, ProcessHooks } from './base-runner.js';
import { ConcurrentRunner } from './concurrent-runner.js';
import { watchFileJobs } from './file-jobs.js';
import { ModuleLifecycle } from './module-lifecycle.js';
import type { WorkerModule } from './module.js';
import { flushOutput } from './output.js';
import { activeResources, emitBeforeExit, lastingResources, waitForPendingWork, without } from './pending-work.js';
import { SerialRunner } from './serial-runner.js';

export interface RuntimeHost {
  send: (message: FromWorker) => void;
  load(settings: Load): Promise<WorkerModule>;
  exit(code: number): void;
  hooks?: ProcessHooks;
}

export class PoolRuntime {
  readonly #host: RuntimeHost;
  readonly #lifecycle: ModuleLifecycle;
  #loaded: { settings: Load; module: WorkerModule } | undefined;
  #runner: BaseRunner | undefined;
  #stopping = false;
  /** What the module and its `setup` keep open. No job has left it, so it is not waited for. */
  #lasting: string[] = [];

  constructor(host: RuntimeHost) {
    this.#host = host;
    this.#lifecycle = new ModuleLifecycle(host.send, () => host.exit(1));
  }

  get busy(): boolean {
    return this.#runner?.busy ?? false;
  }

  receive(message: ToWorker): void {
    switch (message.type) {
      case 'lease':
        return this.#runner?.accept(message);
      case 'load':
        return void this.#lifecycle.load(message, () => this.#load(message));
      case 'setup':
        return this.#setUp(message.slot);
      case 'abort':
        return this.#runner?.abort(message.seq, decodeError(message.payload), message.timeout);
      case 'shortestTimeout':
        if (this.#runner) this.#runner.shortestTimeout = message.timeout;
        return;
      case 'credit':
        return this.#runner?.credit(message);
      case 'ping':
        return this.#host.send({ type: 'pong' });
      case 'reply':
        return this.#runner?.calls.onReply(message);
      case 'teardown':
        return void this.tearDown();
      case 'stop':
        return void this.stop(message.grace);
    }
  }

  /** TERM or INT came straight to this worker. */
  quiet(): void {
    if (this.#runner) this.#runner.quiet('signal');
    else this.#host.send({ type: 'retiring', reason: 'signal' });
  }

  /** Fires the signal of the running job and starts no other. */
  abort(reason: Error): void {
    this.quiet();
    this.#runner?.abortAll(reason);
  }

  async stop(grace?: Grace): Promise<void> {
    if (this.#stopping) return;
    this.#stopping = true;
    // Without a process of its own, such work outlives the worker.
    const hooks = grace && this.#runner ? this.#host.hooks : undefined;
    const began = now();
    const before = hooks ? activeResources() : [];
    if (hooks) watchFileJobs();
    if (!(await this.tearDown())) return;
    if (grace && hooks) {
      hooks.setKeepAlive(false);
      const closed = without(before, activeResources());
      const deadline = Math.min(now() + grace.io, began + grace.total);
      await waitForPendingWork(began + grace.handles - now(), without(this.#lasting, closed), deadline - now());
      await emitBeforeExit(deadline - now());
    }
    this.#host.exit(0);
  }

  tearDown(): Promise<boolean> {
    return this.#lifecycle.tearDown();
  }

  /** The process is about to exit. */
  flushOutput(): void {
    if (this.#runner) this.#runner.flushOutput();
    else flushOutput();
  }

  async #load(settings: Load): Promise<void> {
    this.#loaded = { settings, module: await this.#host.load(settings) };
  }

  #setUp(slot: number): void {
    if (!this.#loaded) return;
    const { settings, module } = this.#loaded;
    const { send, hooks } = this.#host;
    let workerData: unknown;
    const setup = (): unknown => {
      workerData = decode(settings.payload);
      return module.setup?.({ slot, workerData });
    };
    this.#lifecycle.setUp({ setup, teardown: (state) => module.teardown?.(state) }, (state) => {
      const options = { send, handlers: module.handlers, settings, context: { slot, workerData, state }, hooks };
      this.#runner = (settings.concurrency ?? 1) > 1 ? new ConcurrentRunner(options) : new SerialRunner(options);
      if (hooks) this.#lasting = lastingResources();
      hooks?.spawns.jobEnded();
      if (settings.maxMemory !== undefined) {
        const memory = process.memoryUsage.rss();
        if (memory > settings.maxMemory) send({ type: 'warning', about: 'maxMemory', memory });
      }
      send({ type: 'ready' });
    });
  }
}
