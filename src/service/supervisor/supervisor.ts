// Runs in the boss: starts, reloads, restarts, scales and stops a service's generations of workers.
import { checkValue, signalName, wholeFrom } from '../../core/checks.js';
import { messageOf, UsageError } from '../../core/errors.js';
import { ownVersion } from '../../core/installation.js';
import { Reporter } from '../../process/reporter.js';
import { KeepAlive, now, Timer, withDeadline, withTimeout } from '../../util/clock.js';
import { loadSettings } from '../config.js';
import type {
  Boss,
  HandoverState,
  ProcessDump,
  Request,
  ServiceWorkerInfo,
  Status,
  StopResult,
} from '../control/requests.js';
import type { ServiceLog } from '../log.js';
import type { CommandOptions, Settings } from '../options.js';
import type { Sockets } from '../sockets.js';
import { Generation } from './generation.js';

/** Milliseconds that a socket which no new worker has requested stays open, in case one listens late. */
const UNUSED_SOCKET_TIMEOUT = 5000;

interface RestartOptions {
  force: boolean;
  keepConfig: boolean;
}

export class Supervisor implements Boss {
  readonly reporter = new Reporter(undefined);
  /** Resolves once it has stopped, for whatever reason. Rejects if `afterRun` has thrown. */
  readonly ended: Promise<StopResult>;
  readonly #overrides: CommandOptions;
  readonly #log: ServiceLog;
  readonly #sockets: Sockets;
  readonly #generations = new Set<Generation>();
  readonly #startedAt = now();
  readonly #keepAlive = new KeepAlive();
  readonly #pruneTimer = new Timer(() => this.#sockets.prune());
  #settings: Settings | undefined;
  /** The size set by `resize`. It applies until `workers` changes in the config. */
  #scaledSize: number | undefined;
  #current: Generation | undefined;
  /** The new generation of a restart in progress, until it passes its health check. */
  #candidate: Generation | undefined;
  #lastNumber = 0;
  #error: string | undefined;
  /** Resolves with whether `beforeRun` succeeded. */
  #beforeRunSucceeded: Promise<boolean> | undefined;
  /** Reloads and restarts run one at a time. At most one restart is queued, and further requests are merged into it. */
  #lastChange: Promise<unknown> = Promise.resolve();
  #nextRestart: { options: RestartOptions; done: Promise<void> } | undefined;
  #hasStarted = false;
  #stopping = false;
  #resolveEnded: (result: Promise<StopResult>) => void = () => undefined;

  constructor(overrides: CommandOptions, log: ServiceLog, sockets: Sockets) {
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

  /** Resolves when the first workers are ready. */
  start(settings: Settings, { takesOver = false, scale }: HandoverState = {}): Promise<void> {
    if (scale?.scaledFrom === settings.workers) this.#scaledSize ??= scale.size;
    this.#settings = settings;
    this.reporter.logger = this.#log.active ? this.#log : undefined;
    const started = this.#start(settings, takesOver);
    this.#lastChange = started.catch(() => undefined);
    return started;
  }

  async perform(request: Request): Promise<unknown> {
    switch (request.action) {
      case 'status':
        return this.status();
      case 'dump':
        return await this.dump();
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
      case 'handOver':
        return await (request.force ? this.kill() : this.stop());
      case 'kill':
        return await this.kill();
      default:
        throw new UsageError(`This service knows no action ${JSON.stringify(request.action)}.`);
    }
  }

  /** Reads the config again, reopens the log, and calls each worker's `reload`. */
  reload(): Promise<void> {
    return this.#enqueueChange('reload', async (current) => {
      const settings = await this.#reloadSettings();
      this.#log.configure(settings);
      this.#applySettings(settings);
      const reloaded = current.reload(settings);
      current.resize(Math.max(1, this.size));
      await Promise.all([reloaded, current.ready()]);
    });
  }

  restart({ force = false, keepConfig = false }: Partial<RestartOptions> = {}): Promise<void> {
    if (force) this.#killRetiring();
    if (this.#nextRestart) {
      this.#nextRestart.options.force ||= force;
      this.#nextRestart.options.keepConfig &&= keepConfig;
      return this.#nextRestart.done;
    }
    const options = { force, keepConfig };
    const done = this.#enqueueChange('restart', (current, settings) => {
      this.#nextRestart = undefined;
      return this.#restart(current, settings, options);
    });
    this.#nextRestart = { options, done };
    return done;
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
    const { workers, size } = this;
    const identity = { name: this.#settings?.name ?? 'bosswork', version: ownVersion(), pid: process.pid };
    const scaledFrom = this.#scaledSize === undefined ? undefined : this.#settings?.workers;
    const uptime = Math.round(now() - this.#startedAt);
    return {
      ...identity,
      uptime,
      generation: this.#current?.number ?? 0,
      size,
      scaledFrom,
      workers,
      error: this.#error ?? this.#current?.degradedReason,
    };
  }

  async dump(): Promise<ProcessDump[]> {
    const bossDump = { memory: process.memoryUsage(), stack: [], waitsOn: process.getActiveResourcesInfo() };
    const workers = [...this.#generations].flatMap(({ workers, number }) =>
      workers.map(async ({ slot, pid, controller }) => ({
        role: `worker ${slot} of generation ${number}`,
        pid,
        ...(await controller.dump()),
      })),
    );
    return [{ role: 'boss', pid: process.pid, ...bossDump }, ...(await Promise.all(workers))];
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

  async #start(settings: Settings, takesOver: boolean): Promise<void> {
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
      const first = (this.#current = this.#newGeneration(settings));
      await (takesOver ? first.healthy() : first.ready());
      if (this.#stopping) return;
      this.#hasStarted = true;
      this.#pruneTimer.start(UNUSED_SOCKET_TIMEOUT);
      this.#log.info({ module: settings.worker, workers: this.size, boss: process.pid }, 'serving');
    } catch (error) {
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

  #newGeneration(settings: Settings, size = this.size): Generation {
    const deps = { sockets: this.#sockets, log: this.#log, reporter: this.reporter };
    const generation = new Generation(++this.#lastNumber, settings, size, deps);
    this.#generations.add(generation);
    return generation;
  }

  #requireWorkerProcesses(change: string): void {
    if (this.#settings?.workers === 0)
      throw new UsageError(`A service that runs in its boss, with 0 workers, cannot ${change}.`);
  }

  #enqueueChange(name: string, change: (current: Generation, settings: Settings) => Promise<void>): Promise<void> {
    const done = this.#lastChange.then(async () => {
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
    });
    this.#lastChange = done.catch(() => undefined);
    return done;
  }

  async #reloadSettings(): Promise<Settings> {
    const settings = await loadSettings(this.#overrides);
    if ((settings.workers === 0) !== (this.#settings?.workers === 0)) {
      throw new UsageError('`workers` cannot change to or from 0 while the service runs.');
    }
    return settings;
  }

  #applySettings(settings: Settings): void {
    if (settings.workers !== this.#settings?.workers) this.#scaledSize = undefined;
    this.#settings = settings;
  }

  #killRetiring(): void {
    for (const generation of this.#generations) {
      if (generation !== this.#current && generation !== this.#candidate) void generation.kill('restart');
    }
  }

  async #restart(current: Generation, old: Settings, { force, keepConfig }: RestartOptions): Promise<void> {
    this.#requireWorkerProcesses('restart');
    const settings = keepConfig ? old : await this.#reloadSettings();
    if (this.#stopping) return;
    this.#log.configure(settings);
    const candidate = this.#newGeneration(settings, settings.workers === old.workers ? this.size : settings.workers);
    this.#candidate = candidate;
    this.#log.info({ generation: candidate.number }, 'restarting');
    let discarded = candidate;
    try {
      await candidate.healthy();
      this.#applySettings(settings);
      candidate.resize(this.size);
      this.#current = candidate;
      discarded = current;
    } finally {
      this.#candidate = undefined;
      await (force || this.#nextRestart?.options.force ? discarded.kill('restart') : discarded.stop('restart'));
      this.#generations.delete(discarded);
      if (!this.#stopping) this.#pruneTimer.start(UNUSED_SOCKET_TIMEOUT);
    }
  }
}
