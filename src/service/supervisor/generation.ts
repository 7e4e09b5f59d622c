// Runs in the boss: the workers that were started from one version of the code and the config. A generation keeps all
// of its slots filled.
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, type Exit, messageOf, WorkerStartError } from '../../core/errors.js';
import type { Reporter } from '../../process/reporter.js';
import { describeExit, type ExitReason, type WorkerHandle } from '../../process/worker-handle.js';
import { WorkerManager } from '../../process/worker-manager.js';
import { now, withTimeout } from '../../util/clock.js';
import { encode } from '../../codec/codec.js';
import { toError } from '../../codec/error-classes.js';
import type { Release, ServiceWorkerInfo } from '../control/requests.js';
import type { ServiceLog } from '../log.js';
import type { Settings } from '../options.js';
import { releasePaths } from '../release.js';
import type { Sockets } from '../sockets.js';
import { jittered, RespawnPolicy } from './respawn-policy.js';
import { ServiceFactory } from './service-factory.js';
import { ServiceWorkerController } from './service-worker-controller.js';

/** Milliseconds that new workers must stay up before the old ones are stopped, unless `minUptime` is set. */
const MIN_UPTIME = 250;
const HEALTH_POLL_INTERVAL = 25;
/** The most workers that one slot may have while those over `maxWorkerMemory` drain. */
const MAX_WORKERS_PER_SLOT = 3;
const CRASH_REASONS: (ExitReason | undefined)[] = ['crash', 'startFailure', 'heartbeatTimeout'];

export interface GenerationDeps {
  sockets: Sockets;
  log: ServiceLog;
  reporter: Reporter;
  /** By slot, the sockets that the previous generation listened on. */
  inheritedSockets: (slot: number) => string[];
}

export class Generation {
  readonly number: number;
  readonly paths: Release['paths'];
  /** How many of its workers had to be killed once it was stopping. */
  killed = 0;
  settings: Settings;
  readonly #manager: WorkerManager<ServiceWorkerController>;
  readonly #factory: ServiceFactory;
  readonly #respawn: RespawnPolicy;
  readonly #deps: GenerationDeps;
  readonly #timeouts: { startTimeout: number; shutdownTimeout: number; killTimeout: number };
  /** Slots whose worker has been ready. */
  readonly #readySlots = new Set<number>();
  /** By slot, the sockets of the latest worker that has been ready. */
  readonly #socketKeys = new Map<number, ReadonlySet<string>>();
  /** Servers over `maxWorkerMemory`, which serve until their replacement is ready. */
  readonly #awaitingReplacement = new Map<number, WorkerHandle>();
  readonly #waiters = new Set<{ failOnCrash: boolean; settle(error?: Error): void }>();
  #stopped: Promise<void> | undefined;
  /** The latest crash of any of its workers. */
  #lastCrash: Error | undefined;
  /** Whether a server has ended by itself with status 0. */
  #serverExited = false;
  #loggedStartFailure = false;
  #reconcileScheduled = false;

  constructor(number: number, settings: Settings, size: number, deps: GenerationDeps) {
    const { startTimeout, shutdownTimeout, heartbeatTimeout } = settings;
    this.number = number;
    this.paths = releasePaths(settings);
    this.settings = settings;
    this.#deps = deps;
    this.#timeouts = { startTimeout, shutdownTimeout, killTimeout: shutdownTimeout };
    this.#factory = new ServiceFactory(settings, deps.sockets, deps.log, (slot) => [
      ...(this.#socketKeys.get(slot) ?? deps.inheritedSockets(slot)),
    ]);
    this.#respawn = new RespawnPolicy(this);
    this.#manager = new WorkerManager<ServiceWorkerController>(
      Math.max(1, size),
      this.#factory,
      this.#timeouts,
      deps.reporter,
      {
        onChange: () => this.scheduleReconcile(),
        createController: (worker) => new ServiceWorkerController(worker, this, heartbeatTimeout),
        needsWorker: (slot) => !this.#stopped && this.#respawn.isBackoffOver(slot),
        maySpawn: (slot) => this.#respawn.claim(slot),
        onCannotStart: (error) => this.#waiters.forEach((waiter) => waiter.settle(error)),
      },
    );
  }

  get workers(): WorkerHandle<ServiceWorkerController>[] {
    return this.#manager.workers.filter(({ pid }) => pid !== 0).sort((a, b) => a.slot - b.slot);
  }

  /** Why fewer workers are running than configured, if a crash is the cause. */
  get degradedReason(): string | undefined {
    const isDegraded = this.workers.filter(({ phase }) => phase === 'serving').length < this.#manager.size;
    return isDegraded && this.#lastCrash ? `The last worker to crash: ${this.#lastCrash.message}` : undefined;
  }

  /** The sockets that its workers listen on, or will again once a crashed one is replaced. */
  get socketKeys(): string[] {
    return [...this.#socketKeys.values()].flatMap((keys) => [...keys]);
  }

  /** Returns the `inheritedSockets` of the next generation. A slot that is new there inherits what all slots share. */
  socketsBySlot(): GenerationDeps['inheritedSockets'] {
    const bySlot = new Map([...this.#socketKeys].map(([slot, keys]) => [slot, [...keys]]));
    const shared = [...new Set(this.socketKeys)].filter((key) =>
      [...bySlot.values()].every((keys) => keys.includes(key)),
    );
    return (slot) => bySlot.get(slot) ?? shared;
  }

  /** Has the workers leave new connections to another generation, or take them again. */
  setStandby(on: boolean): void {
    for (const { transport, phase } of this.workers) if (phase === 'serving') transport.send({ type: 'standby', on });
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

  /**
   * Resolves when every slot has had a ready worker and surplus workers have exited, or when the generation stops.
   * Rejects if a worker fails to start.
   */
  ready(failOnCrash = false): Promise<void> {
    this.scheduleReconcile();
    return new Promise((resolve, reject) => {
      const waiter = {
        failOnCrash,
        settle: (error?: Error) => (this.#waiters.delete(waiter), error ? reject(error) : resolve()),
      };
      this.#waiters.add(waiter);
    });
  }

  /**
   * The health check of a restart: like `ready`, but also rejects if a worker fails up to `minUptime` later. If that is
   * set, `onMinUptime` is called when it begins.
   */
  async healthy(onMinUptime: () => void): Promise<void> {
    await this.ready(true);
    this.#throwIfUnhealthy();
    if (this.settings.minUptime) onMinUptime();
    const end = now() + (this.settings.minUptime ?? MIN_UPTIME);
    while (now() < end && !this.#stopped) {
      await sleep(HEALTH_POLL_INTERVAL);
      this.#throwIfUnhealthy();
    }
  }

  resize(size: number): void {
    for (const slot of this.#readySlots) if (slot > size) this.#readySlots.delete(slot);
    for (const slot of this.#socketKeys.keys()) if (slot > size) this.#socketKeys.delete(slot);
    this.#manager.resize(size);
    this.scheduleReconcile();
  }

  /** Applies new limits, hooks and `workerData`, and waits for each worker's `reload`. */
  async reload(settings: Settings): Promise<void> {
    const payload = encode(settings.workerData, 'the `workerData` option', 'workerData');
    const { startTimeout, shutdownTimeout } = (this.settings = settings);
    Object.assign(this.#timeouts, { startTimeout, shutdownTimeout, killTimeout: shutdownTimeout });
    this.#factory.setWorkerData(payload);
    const reloads = this.workers.map(async ({ controller, pid, slot, phase }) => {
      if (phase === 'stopping') return;
      const failed = (reason: string): never => {
        throw new Error(`The \`reload\` of worker ${slot} (pid ${pid}) ${reason}`);
      };
      const replied = controller.request('reload', payload).then(
        () => true,
        (error: unknown) => failed(`failed: ${messageOf(error)}`),
      );
      if (!(await withTimeout(startTimeout, replied)))
        failed('did not end within the `startTimeout`. Raise it if that is normal.');
    });
    await Promise.all(reloads);
  }

  /** Stops the workers, one `spawnInterval` apart, and resolves when they have exited. */
  stop(reason: ExitReason): Promise<void> {
    return (this.#stopped ??= this.#stop(reason));
  }

  kill(reason: ExitReason): Promise<void> {
    const stopped = this.stop(reason);
    for (const worker of this.#manager.workers) worker.kill(reason);
    return stopped;
  }

  scheduleReconcile(): void {
    if (this.#reconcileScheduled) return;
    this.#reconcileScheduled = true;
    process.nextTick(() => {
      this.#reconcileScheduled = false;
      this.#manager.reconcile();
      const { size } = this.#manager;
      const isReady = this.#readySlots.size >= size && this.workers.every(({ slot }) => slot <= size);
      if (isReady || this.#stopped) for (const waiter of this.#waiters) waiter.settle();
    });
  }

  onWorkerReady({ slot }: WorkerHandle, socketKeys: ReadonlySet<string>): void {
    this.#socketKeys.set(slot, socketKeys);
    this.#awaitingReplacement.get(slot)?.stop('maxWorkerMemory');
    this.#awaitingReplacement.delete(slot);
    this.#readySlots.add(slot);
    this.#manager.onHealthy();
  }

  onBeforeSpawnError(slot: number, error: unknown): void {
    this.#deps.reporter.failed({ pid: 0, slot }, toError(error));
    for (const waiter of this.#waiters) waiter.settle(this.#startError(toError(error)));
  }

  /** A server keeps serving until its replacement is ready. A run function must end before its replacement starts. */
  onMemoryLimit(worker: WorkerHandle, onlyServes: boolean): void {
    const { slot, spawnedAt } = worker;
    if (this.#awaitingReplacement.get(slot) === worker) return;
    if (onlyServes && this.workers.filter((each) => each.slot === slot).length >= MAX_WORKERS_PER_SLOT) return;
    this.#respawn.recordExit(slot, now() - spawnedAt, false);
    if (!onlyServes) return worker.stop('maxWorkerMemory');
    this.#awaitingReplacement.set(slot, worker);
    this.#manager.release(worker);
  }

  onWorkerExit(
    { slot, pid, reason, fault, killed, wasReady, spawnedAt }: WorkerHandle,
    exit: Exit,
    onlyServes: boolean,
  ): void {
    if (this.#stopped) return void (this.killed += Number(killed));
    const crashed = CRASH_REASONS.includes(reason) && (exit.exitCode !== 0 || !wasReady);
    if (!crashed && reason !== 'retire' && reason !== 'crash') return;
    const delay = Math.round(this.#respawn.recordExit(slot, now() - spawnedAt, crashed));
    this.#serverExited ||= !crashed && onlyServes;
    if (!crashed) return;
    const cause = fault ?? new Error(`The worker ${describeExit(exit)}.`);
    this.#lastCrash = cause;
    // WorkerManager does not log startup failures. Log the first one that comes from the user's code, with its stack.
    if (!wasReady && fault && !this.#loggedStartFailure && codeOf(fault) === undefined) {
      this.#loggedStartFailure = true;
      this.#deps.log.error({ worker: pid, slot, err: fault }, 'worker failed to start');
    }
    const waiters = [...this.#waiters].filter(
      ({ failOnCrash }) => failOnCrash || (!wasReady && !this.#readySlots.has(slot)),
    );
    for (const waiter of waiters) waiter.settle(this.#startError(cause, wasReady));
    if (waiters.length === 0)
      this.#deps.log.warn({ worker: pid, slot, delay, reason: cause.message }, 'worker will be replaced');
  }

  #throwIfUnhealthy(): void {
    const faults = this.workers.map(({ fault, controller }) => fault ?? controller.uncaught);
    const fault = this.#lastCrash ?? faults.find((each) => each !== undefined);
    if (fault) throw this.#startError(fault, true);
    if (this.#serverExited)
      throw this.#startError(
        new Error(
          'The server exited with code 0 right after it listened. Look for a call of `process.exit()` or `close()`.',
        ),
      );
  }

  #startError(cause: Error, wasReady = false): WorkerStartError {
    const { name } = this.#factory;
    const subject = wasReady ? `A worker for ${name} failed after it was ready` : `Cannot start a worker for ${name}`;
    return new WorkerStartError(`${subject}: ${cause.message}`, { cause });
  }

  async #stop(reason: ExitReason): Promise<void> {
    const { spawnInterval } = this.settings;
    this.#respawn.close();
    for (const waiter of this.#waiters) waiter.settle();
    const exited = this.#manager.allExited();
    for (const worker of spawnInterval ? this.workers.slice(0, -1) : []) {
      worker.stop(reason);
      await withTimeout(jittered(spawnInterval), exited);
    }
    await this.#manager.close(reason);
  }
}
