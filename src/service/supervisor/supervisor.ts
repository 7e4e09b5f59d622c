// Runs in the boss: a service's generations, and the ways from one to the next.
import { checkValue, signalName, wholeFrom } from '../../core/checks.js';
import { KeepAlive, now, Timer, withDeadline, within } from '../../util/clock.js';
import { messageOf, UsageError } from '../../core/errors.js';
import { ownVersion } from '../../core/installation.js';
import { Reporter } from '../../process/reporter.js';
import { loadSettings } from '../config.js';
import { Generation } from './generation.js';
import type { ServiceLog } from '../log.js';
import type { CommandOptions, Settings } from '../options.js';
import type { StopResult, ProcessDump, ServiceWorkerInfo, Status, HandoverState } from '../control/requests.js';
import type { Sockets } from '../sockets.js';

/** Milliseconds for which a socket that the new workers have not asked for is kept, in case they are only late. */
const SOCKET_GRACE = 5000;

interface Restart {
  force: boolean;
  keepConfig: boolean;
}

export class Supervisor {
  readonly reporter = new Reporter(undefined);
  /** Resolves once it has stopped, for whatever reason. Rejects if `afterRun` has thrown. */
  readonly ended: Promise<StopResult>;
  readonly #given: CommandOptions;
  readonly #log: ServiceLog;
  readonly #sockets: Sockets;
  readonly #generations = new Set<Generation>();
  readonly #began = now();
  readonly #keepAlive = new KeepAlive();
  readonly #pruning = new Timer(() => this.#sockets.prune());
  #settings: Settings | undefined;
  /** Set by `resize`, until the config's own number changes. */
  #scaled: number | undefined;
  #current: Generation | undefined;
  /** The generation that a restart is trying out. */
  #candidate: Generation | undefined;
  #lastNumber = 0;
  #error: string | undefined;
  /** Resolves with whether `beforeRun` went well. */
  #prepared: Promise<boolean> | undefined;
  /** Changes take turns. At most one restart waits for its turn, and later ones join it. */
  #turn: Promise<unknown> = Promise.resolve();
  #nextRestart: { wishes: Restart; done: Promise<void> } | undefined;
  #served = false;
  #stopping = false;
  #end: (ending: Promise<StopResult>) => void = () => undefined;

  constructor(given: CommandOptions, log: ServiceLog, sockets: Sockets) {
    this.#given = given;
    this.#log = log;
    this.#sockets = sockets;
    this.ended = new Promise((resolve) => (this.#end = resolve));
  }

  get workers(): ServiceWorkerInfo[] {
    return [...this.#generations].flatMap((generation) => generation.describe());
  }

  get size(): number {
    return this.#scaled ?? this.#settings?.workers ?? this.#given.workers ?? 0;
  }

  /** Resolves when the first workers are ready. */
  start(settings: Settings, { takesOver = false, scale }: HandoverState = {}): Promise<void> {
    if (scale?.scaledFrom === settings.workers) this.#scaled ??= scale.size;
    this.#settings = settings;
    this.reporter.logger = this.#log.active ? this.#log : undefined;
    const started = this.#start(settings, takesOver);
    this.#turn = started.catch(() => undefined);
    return started;
  }

  /** Reads the config again, reopens the log, and calls each worker's `reload`. */
  reload(): Promise<void> {
    return this.#inTurn('reload', async (current) => {
      const settings = await this.#reread();
      this.#log.configure(settings);
      this.#adopt(settings);
      const reloaded = current.reload(settings);
      current.resize(Math.max(1, this.size));
      await Promise.all([reloaded, current.filled()]);
    });
  }

  restart({ force = false, keepConfig = false }: Partial<Restart> = {}): Promise<void> {
    if (force) this.#killRetiring();
    if (this.#nextRestart) {
      this.#nextRestart.wishes.force ||= force;
      this.#nextRestart.wishes.keepConfig &&= keepConfig;
      return this.#nextRestart.done;
    }
    const wishes = { force, keepConfig };
    const done = this.#inTurn('restart', (current, settings) => {
      this.#nextRestart = undefined;
      return this.#restart(current, settings, wishes);
    });
    this.#nextRestart = { wishes, done };
    return done;
  }

  /** Resolves when the new workers are ready, or the surplus ones gone. */
  resize(size: number): Promise<unknown> {
    checkValue('The number of workers', size, wholeFrom(1));
    this.#needProcesses('change its size');
    this.#scaled = size;
    const live = [this.#current, this.#candidate].filter((generation) => generation !== undefined);
    for (const generation of live) generation.resize(size);
    this.#log.info({ workers: size }, 'scaling');
    return Promise.all(live.map((generation) => generation.filled()));
  }

  async signal(signal: NodeJS.Signals, interval = 0): Promise<void> {
    checkValue('The signal', signal, signalName);
    for (const [i, worker] of [...this.#generations].flatMap(({ workers }) => workers).entries()) {
      if (i > 0 && interval > 0) await within(interval, this.ended);
      worker.transport.signal(signal, 'worker');
    }
  }

  status(): Status {
    const { workers, size } = this;
    const about = { name: this.#settings?.name ?? 'bosswork', version: ownVersion(), pid: process.pid };
    const scaledFrom = this.#scaled === undefined ? undefined : this.#settings?.workers;
    const uptime = Math.round(now() - this.#began);
    return {
      ...about,
      uptime,
      generation: this.#current?.number ?? 0,
      size,
      scaledFrom,
      workers,
      error: this.#error ?? this.#current?.trouble,
    };
  }

  async dump(): Promise<ProcessDump[]> {
    const own = { memory: process.memoryUsage(), stack: [], waitsOn: process.getActiveResourcesInfo() };
    const workers = [...this.#generations].flatMap(({ workers, number }) =>
      workers.map(async ({ slot, pid, controller }) => ({
        role: `worker ${slot} of generation ${number}`,
        pid,
        ...(await controller.dump()),
      })),
    );
    return [{ role: 'boss', pid: process.pid, ...own }, ...(await Promise.all(workers))];
  }

  /** Leaves the sockets open. A later call may force, or shorten the time. */
  async stop(timeout = Infinity): Promise<StopResult> {
    if (!this.#stopping) {
      this.#stopping = true;
      this.#end(this.#stop());
    }
    const kill = (): void => this.#generations.forEach((generation) => void generation.kill('close'));
    return withDeadline(timeout, kill, () => this.ended);
  }

  async #start(settings: Settings, takesOver: boolean): Promise<void> {
    if (this.#stopping) return;
    this.#keepAlive.set(true);
    const prepared = (async () => await settings.beforeRun?.())();
    this.#prepared = prepared.then(
      () => true,
      () => false,
    );
    try {
      await prepared;
      if (this.#stopping) return;
      const first = (this.#current = this.#newGeneration(settings));
      await (takesOver ? first.healthy() : first.filled());
      if (this.#stopping) return;
      this.#served = true;
      this.#pruning.start(SOCKET_GRACE);
      this.#log.info({ module: settings.worker, workers: this.size, boss: process.pid }, 'serving');
    } catch (error) {
      await this.stop(takesOver ? Infinity : 1000);
      throw error;
    }
  }

  async #stop(): Promise<StopResult> {
    this.#pruning.stop();
    if (this.#served) this.#log.info({}, 'stopping');
    const generations = [...this.#generations];
    await Promise.all(generations.map((generation) => generation.stop('close')));
    const killed = generations.reduce((sum, generation) => sum + generation.killed, 0);
    try {
      if (await this.#prepared) await this.#settings?.afterRun?.({ killed });
    } finally {
      this.#keepAlive.dispose();
    }
    if (this.#served) this.#log[killed > 0 ? 'warn' : 'info']({ killed }, 'stopped');
    return { killed };
  }

  #newGeneration(settings: Settings, size = this.size): Generation {
    const outside = { sockets: this.#sockets, log: this.#log, reporter: this.reporter };
    const generation = new Generation(++this.#lastNumber, settings, size, outside);
    this.#generations.add(generation);
    return generation;
  }

  #needProcesses(change: string): void {
    if (this.#settings?.workers === 0)
      throw new UsageError(`A service that runs in its boss, with 0 workers, cannot ${change}.`);
  }

  #inTurn(name: string, change: (current: Generation, settings: Settings) => Promise<void>): Promise<void> {
    const done = this.#turn.then(async () => {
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
    this.#turn = done.catch(() => undefined);
    return done;
  }

  async #reread(): Promise<Settings> {
    const settings = await loadSettings(this.#given);
    if ((settings.workers === 0) !== (this.#settings?.workers === 0)) {
      throw new UsageError('`workers` cannot change to or from 0 while the service runs.');
    }
    return settings;
  }

  #adopt(settings: Settings): void {
    if (settings.workers !== this.#settings?.workers) this.#scaled = undefined;
    this.#settings = settings;
  }

  #killRetiring(): void {
    for (const generation of this.#generations) {
      if (generation !== this.#current && generation !== this.#candidate) void generation.kill('restart');
    }
  }

  async #restart(current: Generation, old: Settings, { force, keepConfig }: Restart): Promise<void> {
    this.#needProcesses('restart');
    const settings = keepConfig ? old : await this.#reread();
    if (this.#stopping) return;
    this.#log.configure(settings);
    const candidate = this.#newGeneration(settings, settings.workers === old.workers ? this.size : settings.workers);
    this.#candidate = candidate;
    this.#log.info({ generation: candidate.number }, 'restarting');
    let loser = candidate;
    try {
      await candidate.healthy();
      this.#adopt(settings);
      candidate.resize(this.size);
      this.#current = candidate;
      loser = current;
    } finally {
      this.#candidate = undefined;
      await (force || this.#nextRestart?.wishes.force ? loser.kill('restart') : loser.stop('restart'));
      this.#generations.delete(loser);
      if (!this.#stopping) this.#pruning.start(SOCKET_GRACE);
    }
  }
}
