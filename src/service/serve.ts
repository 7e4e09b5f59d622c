/* eslint-disable @typescript-eslint/no-explicit-any -- types are opt-in, so the defaults must accept anything */
import { EventEmitter } from 'node:events';
import { checkOptions, checkValue, flag, signalName } from '../core/checks.js';
import { requireNode } from '../core/node-only.js';
import { checkSupported } from '../os/system.js';
import { CLOSE_RULES } from '../pool/options.js';
import type { CloseOptions } from '../pool/types.js';
import type { WorkerEvents } from '../process/reporter.js';
import { awaitable } from '../util/awaitable.js';
import { loadSettings } from './config.js';
import type { ServiceWorkerInfo, StopResult } from './control/requests.js';
import { Keeper } from './keeper/keeper.js';
import { ServiceLog } from './log.js';
import { SERVE_RULES, type ServeOptions } from './options.js';
import { withLinkedCwd } from './paths.js';
import { Sockets } from './sockets.js';
import { Supervisor } from './supervisor/supervisor.js';

/** A running service. It keeps the script alive until it is stopped. */
export class Service extends EventEmitter<WorkerEvents> {
  readonly #supervisor: Supervisor;
  readonly #started: Promise<void>;
  #keeper: Keeper | undefined;

  /** @internal */
  constructor(options: ServeOptions, onStarted: (started: Promise<void>) => void) {
    super();
    const [log, sockets] = [new ServiceLog(false), new Sockets()];
    const supervisor = (this.#supervisor = new Supervisor(options, log, sockets));
    supervisor.reporter.emitter = this;
    this.#started = loadSettings(options).then((settings) => {
      this.#keeper = new Keeper(settings, log, sockets);
      return this.#keeper.start(supervisor);
    });
    onStarted(this.#started);
  }

  /** The live workers, of all generations. */
  get workers(): ServiceWorkerInfo[] {
    return this.#supervisor.workers;
  }

  /** Reads the config again, reopens the log, and calls each worker's `reload`. No worker is restarted. */
  async reload(): Promise<void> {
    await this.#started;
    await this.#keeper?.systemd.reloading(() => this.#supervisor.reload());
  }

  /**
   * Zero-downtime restart: starts new workers and, once they are ready, stops the old ones, or kills them with `force`.
   * If the new workers cannot start, it rejects and the old ones keep running. With `wait: false`, it does not wait
   * for the old ones to exit.
   */
  async restart(options: { force?: boolean; wait?: boolean } = {}): Promise<void> {
    checkOptions('restart()', options, { force: flag, wait: flag });
    await this.#started;
    await this.#keeper?.systemd.reloading(() => this.#supervisor.restart(options));
  }

  /** Changes the number of workers, and returns the previous one. */
  resize(size: number): number {
    const previous = this.#supervisor.size;
    // A worker that cannot start emits `workerError` and is respawned.
    this.#supervisor.resize(size).catch(() => undefined);
    return previous;
  }

  /** Sends a signal to every worker. */
  signalWorkers(signal: NodeJS.Signals): void {
    checkValue('The signal', signal, signalName);
    void this.#supervisor.signal(signal);
  }

  /**
   * Shuts down gracefully, and resolves with how many workers were killed: at once with `force`, or after `timeout`.
   */
  async stop(options: CloseOptions = {}): Promise<StopResult> {
    checkOptions('stop()', options, CLOSE_RULES);
    this.#keeper?.perform({ action: 'stop' }).catch(() => undefined);
    const stopped = options.force ? this.#supervisor.kill() : this.#supervisor.stop(options.timeout);
    await Promise.allSettled([stopped, this.#started]);
    await this.#keeper?.ended;
    return stopped;
  }
}

/**
 * Keeps long-lived workers running. The handle is returned at once, so that listeners get the first workers' events.
 * Await it to wait until the workers are ready; it rejects if they cannot start.
 */
export function serve<Callbacks = any>(options: ServeOptions<NoInfer<Callbacks>>): Service & Promise<Service> {
  checkSupported('services', 'serve()');
  if ((options as { daemon?: unknown } | undefined)?.daemon) {
    throw new TypeError('serve() cannot put its own script in the background. Use `bosswork serve --daemon`.');
  }
  checkOptions('serve()', options, SERVE_RULES, options?.config === undefined ? ['worker'] : []);
  if (options.workers !== 0) requireNode();
  let started!: Promise<void>;
  const service = new Service(withLinkedCwd(options as ServeOptions), (promise) => void (started = promise));
  return awaitable(service, started);
}
