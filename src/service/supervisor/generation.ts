// Runs in the boss: the workers that were started from one state of the code and the config. It is a crew that always
// wants all of its slots filled.
import { now, within } from '../../util/clock.js';
import { codeOf, type Exit, messageOf, WorkerStartError } from '../../core/errors.js';
import { WorkerManager } from '../../process/worker-manager.js';
import type { Reporter } from '../../process/reporter.js';
import { describeExit, type ExitReason, type WorkerHandle } from '../../process/worker-handle.js';
import { encode } from '../../wire/codec.js';
import { toError } from '../../wire/error-classes.js';
import type { ServiceLog } from '../log.js';
import type { Settings } from '../options.js';
import type { ServiceWorkerInfo } from '../control/requests.js';
import { ServiceFactory } from './service-factory.js';
import type { Sockets } from '../sockets.js';
import { jittered, RespawnPolicy } from './respawn-policy.js';
import { ServiceWorkerController, type Watcher } from './service-worker-controller.js';

/** Milliseconds for which new workers must stay up before the old ones are given up for them. */
const PROBATION = 250;
const CRASHES: (ExitReason | undefined)[] = ['crash', 'startFailure', 'heartbeatTimeout'];

export interface GenerationDeps {
  sockets: Sockets;
  log: ServiceLog;
  reporter: Reporter;
}

export class Generation {
  readonly number: number;
  /** How many of its workers had to be killed once it was stopping. */
  killed = 0;
  readonly #manager: WorkerManager<ServiceWorkerController>;
  readonly #factory: ServiceFactory;
  readonly #respawn: RespawnPolicy;
  readonly #deps: GenerationDeps;
  readonly #timeouts: { startTimeout: number; shutdownTimeout: number; killTimeout: number };
  #settings: Settings;
  /** Slots whose worker has been ready. */
  readonly #served = new Set<number>();
  readonly #waiters = new Set<{ strict: boolean; end(error?: Error): void }>();
  #stopped: Promise<void> | undefined;
  /** The latest crash of any of its workers. */
  #crashed: Error | undefined;
  #toldOfStart = false;
  #reconcileDue = false;

  constructor(number: number, settings: Settings, size: number, deps: GenerationDeps) {
    const { startTimeout, shutdownTimeout, heartbeatTimeout } = settings;
    this.number = number;
    this.#settings = settings;
    this.#deps = deps;
    this.#timeouts = { startTimeout, shutdownTimeout, killTimeout: shutdownTimeout };
    this.#factory = new ServiceFactory(settings, deps.sockets, deps.log);
    const changed = (): void => this.#changed();
    this.#respawn = new RespawnPolicy({
      changed,
      settings: () => this.#settings,
      beforeSpawn: (slot) => this.#beforeSpawn(slot),
      hookFailed: (slot, error) => this.#hookFailed(slot, error),
    });
    const watcher: Watcher = {
      settings: () => this.#settings,
      ready: ({ slot }) => (this.#served.add(slot), this.#manager.onHealthy()),
      oversized: (worker) => this.#replace(worker as WorkerHandle<ServiceWorkerController>),
      lost: (worker, exit) => this.#onExit(worker, exit),
    };
    this.#manager = new WorkerManager<ServiceWorkerController>(
      Math.max(1, size),
      this.#factory,
      this.#timeouts,
      deps.reporter,
      {
        onChange: changed,
        createController: (worker) => new ServiceWorkerController(worker, watcher, heartbeatTimeout),
        wants: (slot) => !this.#stopped && this.#respawn.isDue(slot),
        maySpawn: (slot) => this.#respawn.claim(slot),
        onCannotStart: (error) => this.#waiters.forEach((waiter) => waiter.end(error)),
      },
    );
  }

  get workers(): WorkerHandle<ServiceWorkerController>[] {
    return this.#manager.workers.filter(({ pid }) => pid !== 0).sort((a, b) => a.slot - b.slot);
  }

  /** Why it is short of workers, if it is. */
  get trouble(): string | undefined {
    const isShort = this.workers.filter(({ phase }) => phase === 'serving').length < this.#manager.size;
    return isShort && this.#crashed ? `The last worker to crash: ${this.#crashed.message}` : undefined;
  }

  describe(): ServiceWorkerInfo[] {
    return this.workers.map(({ pid, slot, starting, phase, spawnedAt, controller }) => ({
      pid,
      slot,
      generation: this.number,
      state: starting ? 'starting' : phase === 'serving' ? 'running' : 'retiring',
      uptime: Math.round(now() - spawnedAt),
      memory: controller.memory,
    }));
  }

  /** Resolves when each slot has had a ready worker and no surplus one is left, or on a stop. Rejects if one fails to start. */
  filled(strict = false): Promise<void> {
    this.#changed();
    return new Promise((resolve, reject) => {
      const waiter = {
        strict,
        end: (error?: Error) => (this.#waiters.delete(waiter), error ? reject(error) : resolve()),
      };
      this.#waiters.add(waiter);
    });
  }

  /** As `filled`, but any crash rejects it, until a little after the last worker is ready. */
  async healthy(): Promise<void> {
    await this.filled(true);
    await within(PROBATION, new Promise(() => undefined));
    const fault = this.#crashed ?? this.workers.find((worker) => worker.fault)?.fault;
    if (fault) throw this.#startError(fault);
  }

  resize(size: number): void {
    for (const slot of this.#served) if (slot > size) this.#served.delete(slot);
    this.#manager.resize(size);
    this.#changed();
  }

  /** Takes on new limits, hooks and `workerData`, and waits for each worker's `reload`. */
  async reload(settings: Settings): Promise<void> {
    const payload = encode(settings.workerData, 'the `workerData` option', 'workerData');
    const { startTimeout, shutdownTimeout } = (this.#settings = settings);
    Object.assign(this.#timeouts, { startTimeout, shutdownTimeout, killTimeout: shutdownTimeout });
    this.#factory.useData(payload);
    const reloads = this.workers.map(async ({ controller, pid, slot, phase }) => {
      if (phase === 'stopping') return;
      const failed = (why: string): never => {
        throw new Error(`The \`reload\` of worker ${slot} (pid ${pid}) ${why}`);
      };
      const answered = controller.ask('reload', payload).then(
        () => true,
        (error: unknown) => failed(`failed: ${messageOf(error)}`),
      );
      if (!(await within(startTimeout, answered))) failed('did not end within the `startTimeout`.');
    });
    await Promise.all(reloads);
  }

  /** Stops the workers, one `spawnInterval` apart, and resolves when they are gone. */
  stop(reason: ExitReason): Promise<void> {
    return (this.#stopped ??= this.#stop(reason));
  }

  kill(reason: ExitReason): Promise<void> {
    const stopped = this.stop(reason);
    for (const worker of this.#manager.workers) worker.kill(reason);
    return stopped;
  }

  async #stop(reason: ExitReason): Promise<void> {
    const { spawnInterval } = this.#settings;
    this.#respawn.close();
    for (const waiter of this.#waiters) waiter.end();
    const gone = this.#manager.allExited();
    for (const worker of spawnInterval ? this.workers.slice(0, -1) : []) {
      worker.stop(reason);
      await within(jittered(spawnInterval), gone);
    }
    await this.#manager.close(reason);
  }

  #changed(): void {
    if (this.#reconcileDue) return;
    this.#reconcileDue = true;
    process.nextTick(() => {
      this.#reconcileDue = false;
      this.#manager.reconcile();
      const { size } = this.#manager;
      const isFilled = this.#served.size >= size && this.workers.every(({ slot }) => slot <= size);
      if (isFilled || this.#stopped) for (const waiter of this.#waiters) waiter.end();
    });
  }

  async #beforeSpawn(slot: number): Promise<void> {
    await this.#settings.beforeSpawn?.({ slot, generation: this.number });
  }

  #hookFailed(slot: number, error: unknown): void {
    this.#deps.reporter.failed({ pid: 0, slot }, toError(error));
    for (const waiter of this.#waiters) waiter.end(this.#startError(toError(error)));
  }

  /** The replacement serves while the old worker drains, unless an even older one is still at that. */
  #replace(worker: WorkerHandle<ServiceWorkerController>): void {
    worker.stop('maxWorkerMemory');
    this.#respawn.vacated(worker.slot, now() - worker.spawnedAt, false);
    if (this.workers.filter(({ slot }) => slot === worker.slot).length === 1) this.#manager.release(worker);
  }

  #startError(cause: Error): WorkerStartError {
    return new WorkerStartError(`Cannot start a worker for ${this.#factory.name}: ${cause.message}`, { cause });
  }

  #onExit({ slot, pid, reason, fault, killed, wasReady, spawnedAt }: WorkerHandle, exit: Exit): void {
    if (this.#stopped) return void (this.killed += Number(killed));
    const crashed = CRASHES.includes(reason) && (exit.exitCode !== 0 || !wasReady);
    if (!crashed && reason !== 'retire' && reason !== 'crash') return;
    const delay = Math.round(this.#respawn.vacated(slot, now() - spawnedAt, crashed));
    if (!crashed) return;
    const cause = fault ?? new Error(`The worker ${describeExit(exit)}.`);
    this.#crashed = cause;
    // The crew keeps quiet about a failure to start. A stack is worth showing for a fault in the user's code.
    if (!wasReady && fault && !this.#toldOfStart && codeOf(fault) === undefined) {
      this.#toldOfStart = true;
      this.#deps.log.error({ worker: pid, slot, err: fault }, 'worker failed to start');
    }
    const waiters = [...this.#waiters].filter(({ strict }) => strict || (!wasReady && !this.#served.has(slot)));
    for (const waiter of waiters) waiter.end(this.#startError(cause));
    if (waiters.length === 0)
      this.#deps.log.warn({ worker: pid, slot, delay, reason: cause.message }, 'worker will be replaced');
  }
}
