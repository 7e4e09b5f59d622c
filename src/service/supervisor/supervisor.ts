// Runs in the boss: starts, reloads, restarts, scales and stops a service's generations of workers.
import { checkValue, signalName, wholeFrom } from '../../core/checks.js';
import { messageOf, UsageError } from '../../core/errors.js';
import { ownFile, ownVersion, SERVICE_ENTRY } from '../../core/installation.js';
import { Reporter } from '../../process/reporter.js';
import { KeepAlive, now, Timer, withDeadline, withTimeout } from '../../util/clock.js';
import { loadSettings } from '../config.js';
import type {
  Boss,
  HandoverState,
  Release,
  Request,
  ServiceWorkerInfo,
  Status,
  StopResult,
} from '../control/requests.js';
import type { ServiceLog } from '../log.js';
import type { Overrides, Settings } from '../options.js';
import { addressOf, type Sockets } from '../sockets.js';
import { ChangeQueue, type Restart, type RestartOptions } from './change-queue.js';
import { dumpProcesses } from './dump.js';
import { Generation, type GenerationDeps } from './generation.js';

/** Milliseconds that a socket which no new worker has requested stays open, in case one listens late. */
const UNUSED_SOCKET_TIMEOUT = 5000;

/** How many old generations, or old bosses, may drain at once. One more kills the oldest. */
export const MAX_DRAINING = 4;

function requireOwnFiles(): void {
  try {
    ownFile(SERVICE_ENTRY);
  } catch (cause) {
    throw new UsageError('This version of bosswork is no longer installed. Use `bosswork ctl upgrade`.', { cause });
  }
}

export class Supervisor implements Boss {
  readonly reporter = new Reporter(undefined);
  /** Resolves once it has stopped, for whatever reason. Rejects if `afterRun` has thrown. */
  readonly ended: Promise<StopResult>;
  /** Called when a generation has become the current one. */
  onRelease: (paths: Release['paths']) => void = () => undefined;
  readonly #overrides: Overrides;
  readonly #log: ServiceLog;
  readonly #sockets: Sockets;
  readonly #generations = new Set<Generation>();
  readonly #changes = new ChangeQueue();
  readonly #startedAt = now();
  readonly #keepAlive = new KeepAlive();
  readonly #pruneTimer = new Timer(() =>
    this.#sockets.prune([...this.#generations].flatMap(({ socketKeys }) => socketKeys)),
  );
  readonly #version = ownVersion();
  #settings: Settings | undefined;
  /** Whether `#settings` name the release of a dead boss instead of the links, so that a restart cannot keep them. */
  #isResumed = false;
  /** The size set by `resize`. It applies until `workers` changes in the config. */
  #scaledSize: number | undefined;
  #current: Generation | undefined;
  /** The new generation of a restart in progress, until it passes its health check. */
  #candidate: Generation | undefined;
  #lastNumber = 0;
  #error: string | undefined;
  #warning: string | undefined;
  /** Resolves with whether `beforeRun` succeeded. */
  #beforeRunSucceeded: Promise<boolean> | undefined;
  #hasStarted = false;
  #stopping = false;
  #resolveEnded: (result: Promise<StopResult>) => void = () => undefined;

  constructor(overrides: Overrides, log: ServiceLog, sockets: Sockets) {
    this.#overrides = overrides;
    this.#log = log;
    this.#sockets = sockets;
    this.ended = new Promise((resolve) => (this.#resolveEnded = resolve));
  }

  get workers(): ServiceWorkerInfo[] {
    return [...this.#generations].flatMap((generation) => generation.describe());
  }

  get size(): number {
    return this.#scaledSize ?? this.#settings?.workers ?? this.#overrides.workers ?? 0;
  }

  /** Oldest first. */
  get #draining(): Generation[] {
    return [...this.#generations].filter(
      (generation) => generation !== this.#current && generation !== this.#candidate,
    );
  }

  /** Resolves when the first workers are ready. In a takeover, `setStandby` controls the old boss's workers. */
  start(
    settings: Settings,
    { takesOver = false, scale, release }: HandoverState = {},
    setStandby?: (on: boolean) => void,
  ): Promise<void> {
    if (scale?.scaledFrom === settings.workers) this.#scaledSize ??= scale.size;
    this.#settings = settings;
    this.#isResumed = release !== undefined;
    this.reporter.logger = this.#log.active ? this.#log : undefined;
    return this.#changes.waitFor(this.#start(settings, takesOver, setStandby));
  }

  async perform(request: Request): Promise<unknown> {
    switch (request.action) {
      case 'status':
        return this.status();
      case 'dump':
        return await dumpProcesses([...this.#generations]);
      case 'reload':
        return await this.reload();
      case 'restart':
        return await this.restart(request);
      case 'scale':
        return void (await this.resize(request.count));
      case 'send':
        return await this.signal(request.signal, request.interval);
      case 'stop':
        return await this.stop();
      case 'standby':
        return this.#current?.setStandby(request.on);
      case 'handOver':
        return await (request.force ? this.kill() : this.stop());
      case 'kill':
        return await this.kill();
      default:
        throw new UsageError(
          `This service knows no action ${JSON.stringify(request.action)}. If it runs an older bosswork, use \`ctl upgrade\`.`,
        );
    }
  }

  /** Reads the config again, reopens the log, and calls each worker's `reload`. */
  reload(): Promise<void> {
    const reload = async (current: Generation): Promise<void> => {
      const settings = await this.#reloadSettings();
      this.#log.configure(settings);
      this.#applySettings(settings);
      const reloaded = current.reload(settings);
      current.resize(Math.max(1, this.size));
      await Promise.all([reloaded, current.ready()]);
    };
    return this.#changes.add(() => this.#change('reload', reload));
  }

  /** The next change may begin as soon as the new workers serve, whether or not the caller waits for the old ones. */
  async restart({
    force = false,
    keepConfig = false,
    wait = true,
  }: Partial<RestartOptions & { wait: boolean }> = {}): Promise<void> {
    if (force) for (const generation of this.#draining) void generation.kill('restart');
    const { restart, done } = this.#changes.addRestart({ force, keepConfig }, (merged) =>
      this.#change('restart', (current, settings) => this.#restart(current, settings, merged)),
    );
    try {
      await done;
    } finally {
      if (wait) await restart.drained;
    }
  }

  /** Resolves when the added workers are ready, or the surplus ones have exited. */
  resize(size: number): Promise<unknown> {
    checkValue('The number of workers', size, wholeFrom(1));
    this.#requireWorkerProcesses('change its size');
    this.#scaledSize = size;
    const live = [this.#current, this.#candidate].filter((generation) => generation !== undefined);
    for (const generation of live) generation.resize(size);
    this.#log.info({ workers: size }, 'scaling');
    return Promise.all(live.map((generation) => generation.ready()));
  }

  async signal(signal: NodeJS.Signals, interval = 0): Promise<void> {
    checkValue('The signal', signal, signalName);
    for (const [i, worker] of [...this.#generations].flatMap(({ workers }) => workers).entries()) {
      if (i > 0 && interval > 0) await withTimeout(interval, this.ended);
      worker.transport.signal(signal, 'worker');
    }
  }

  status(): Status {
    return {
      name: this.#settings?.name ?? 'bosswork',
      version: this.#version,
      pid: process.pid,
      uptime: Math.round(now() - this.#startedAt),
      generation: this.#current?.number ?? 0,
      module: this.#current?.paths.worker,
      size: this.size,
      scaledFrom: this.#scaledSize === undefined ? undefined : this.#settings?.workers,
      workers: this.workers,
      draining: this.#draining.map(({ number }) => number),
      error: this.#error ?? this.#current?.degradedReason,
      warning: this.#warning,
    };
  }

  /**
   * Shuts down gracefully, and kills the workers after `timeout`, which a later call may shorten. The sockets stay
   * open.
   */
  async stop(timeout = Infinity): Promise<StopResult> {
    if (!this.#stopping) {
      this.#stopping = true;
      this.#resolveEnded(this.#stop());
    }
    const kill = (): void => this.#generations.forEach((generation) => void generation.kill('close'));
    return withDeadline(timeout, kill, () => this.ended);
  }

  /** Stops the service, and sends SIGKILL to its workers now. */
  kill(): Promise<StopResult> {
    return this.stop(0);
  }

  async #start(settings: Settings, takesOver: boolean, setStandby?: (on: boolean) => void): Promise<void> {
    if (this.#stopping) return;
    this.#keepAlive.set(true);
    const beforeRun = (async () => await settings.beforeRun?.())();
    this.#beforeRunSucceeded = beforeRun.then(
      () => true,
      () => false,
    );
    try {
      await beforeRun;
      if (this.#stopping) return;
      const adopted = this.#sockets.all.map(([key]) => key);
      const first = (this.#current = this.#newGeneration(settings, this.size, () => adopted));
      await (takesOver ? first.healthy(() => setStandby?.(true)) : first.ready());
      if (this.#stopping) return;
      this.#hasStarted = true;
      this.#announce(first, takesOver ? adopted : []);
      this.#pruneTimer.start(UNUSED_SOCKET_TIMEOUT);
      this.#log.info({ module: first.paths.worker, workers: this.size, boss: process.pid }, 'serving');
    } catch (error) {
      if (takesOver) setStandby?.(false);
      await this.stop(takesOver ? Infinity : 1000);
      throw error;
    }
  }

  async #stop(): Promise<StopResult> {
    this.#pruneTimer.stop();
    if (this.#hasStarted) this.#log.info({}, 'stopping');
    const generations = [...this.#generations];
    await Promise.all(generations.map((generation) => generation.stop('close')));
    const killed = generations.reduce((sum, generation) => sum + generation.killed, 0);
    try {
      if (await this.#beforeRunSucceeded) await this.#settings?.afterRun?.({ killed });
    } finally {
      this.#keepAlive.dispose();
    }
    if (this.#hasStarted) this.#log[killed > 0 ? 'warn' : 'info']({ killed }, 'stopped');
    return { killed };
  }

  #newGeneration(settings: Settings, size: number, inheritedSockets: GenerationDeps['inheritedSockets']): Generation {
    const deps = { sockets: this.#sockets, log: this.#log, reporter: this.reporter, inheritedSockets };
    const generation = new Generation(++this.#lastNumber, settings, size, deps);
    this.#generations.add(generation);
    return generation;
  }

  #requireWorkerProcesses(change: string): void {
    if (this.#settings?.workers === 0)
      throw new UsageError(
        `A service that runs in its boss, with 0 workers, cannot ${change}. Start it again with 1 or more.`,
      );
  }

  /** Runs a reload or a restart, and logs how it went. */
  async #change(name: string, change: (current: Generation, settings: Settings) => Promise<void>): Promise<void> {
    try {
      if (!this.#stopping && this.#current && this.#settings) await change(this.#current, this.#settings);
      if (this.#stopping || !this.#current)
        throw new UsageError(`The service was stopped before the ${name} was done.`);
      this.#error = undefined;
      this.#log.info({ generation: this.#current.number, workers: this.size }, `${name} done`);
    } catch (error) {
      this.#error = `The last ${name} failed. ${messageOf(error)}`;
      this.#log[this.#stopping ? 'info' : 'error']({ reason: messageOf(error) }, `${name} failed`);
      throw error;
    }
  }

  async #reloadSettings(): Promise<Settings> {
    const settings = await loadSettings(this.#overrides);
    if ((settings.workers === 0) !== (this.#settings?.workers === 0)) {
      throw new UsageError('`workers` cannot change to or from 0 while the service runs. Stop it and start it again.');
    }
    return settings;
  }

  #applySettings(settings: Settings): void {
    if (settings.workers !== this.#settings?.workers) this.#scaledSize = undefined;
    this.#settings = settings;
    this.#isResumed = false;
  }

  /** Announces the generation that now serves in place of one that listened on `oldKeys`. */
  #announce({ paths, socketKeys }: Generation, oldKeys: string[]): void {
    this.onRelease(paths);
    const [kept, old] = [socketKeys, oldKeys].map((keys) => [...new Set(keys.map(addressOf))]);
    const dropped = old.filter((address) => !kept.includes(address)).join(', ');
    this.#warning = dropped
      ? `The new workers do not listen on ${dropped}, as the old ones did. If they should, go back to the previous release.`
      : undefined;
    if (dropped) this.#log.warn({ addresses: dropped }, 'no longer listening');
  }

  async #restart(current: Generation, old: Settings, restart: Restart): Promise<void> {
    this.#requireWorkerProcesses('restart');
    requireOwnFiles();
    const settings = restart.keepConfig && !this.#isResumed ? old : await this.#reloadSettings();
    if (this.#stopping) return;
    this.#log.configure(settings);
    const size = settings.workers === old.workers ? this.size : settings.workers;
    const candidate = (this.#candidate = this.#newGeneration(settings, size, current.socketsBySlot()));
    this.#log.info({ generation: candidate.number, module: candidate.paths.worker }, 'restarting');
    let discarded = candidate;
    try {
      await candidate.healthy(() => current.setStandby(true));
      this.#applySettings(settings);
      candidate.resize(this.size);
      this.#current = candidate;
      discarded = current;
      if (!this.#stopping) this.#announce(candidate, current.socketKeys);
    } catch (error) {
      current.setStandby(false);
      throw error;
    } finally {
      this.#candidate = undefined;
      restart.drained = this.#discard(discarded, restart.force || this.#changes.hasForcedRestart);
    }
  }

  async #discard(generation: Generation, force: boolean): Promise<void> {
    for (const oldest of this.#draining.slice(0, -MAX_DRAINING)) {
      this.#log.warn({ generation: oldest.number }, 'too many generations are draining, so the oldest is killed');
      void oldest.kill('restart');
    }
    await (force ? generation.kill('restart') : generation.stop('restart'));
    this.#generations.delete(generation);
    if (!this.#stopping) this.#pruneTimer.start(UNUSED_SOCKET_TIMEOUT);
  }
}
