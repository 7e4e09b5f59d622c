// Runs in a service's worker: what a worker that has started must still do before it is ready.
import { setTimeout as sleep } from 'node:timers/promises';
import { now, Timer } from '../../util/clock.js';
import type { FromWorker, Load } from '../../wire/messages.js';
import { observe } from './observe.js';
import { checkReadyUrl } from './ready-url.js';
import type { Servers } from './servers.js';

/** Milliseconds after its last `listen()` at which a worker is taken to have opened all its ports. */
const LISTEN_TIMEOUT = 5000;
/** That wait ends this many milliseconds before `startTimeout` would kill the worker. */
const START_MARGIN = 500;
const RETRY_DELAY = 100;

interface ReadinessDeps {
  servers: Servers;
  send(message: FromWorker): void;
  onChange(): void;
  fail(error: unknown): void;
}

export class Readiness {
  /** Whether the servers must accept no connection until the worker is ready. */
  readonly holdsConnections: boolean;
  /** Whether the module has called `process.send('ready')`. Only noted with `waitReady`. */
  announced = false;
  readonly #settings: NonNullable<Load['service']>;
  readonly #deps: ReadinessDeps;
  readonly #recheck = new Timer(() => this.#deps.onChange());
  #startedAt: number | undefined;
  #probe: 'due' | 'running' | 'passed' = 'due';
  /** A rejection that only a listener of the module has kept from ending the process. */
  #rejection: { reason: unknown } | undefined;

  constructor(settings: NonNullable<Load['service']>, deps: ReadinessDeps) {
    this.#settings = settings;
    this.#deps = deps;
    this.holdsConnections = settings.waitReady === true || settings.readyUrl !== undefined;
    if (settings.waitReady) this.#watchSend();
    if (settings.expectedSockets?.length)
      observe(process, 'unhandledRejection', (reason: unknown) => (this.#rejection ??= { reason }));
  }

  /**
   * Whether all conditions are met. If not, `onChange` is called when they may be. `mayListen` is for a module that has
   * not shown yet whether it is a server.
   */
  check(mayListen: boolean): boolean {
    const { waitReady, readyUrl } = this.#settings;
    this.#startedAt ??= now();
    if (waitReady && !this.announced) return this.#waitFor("The module did not call process.send('ready')");
    if (!this.#hasAllSockets(this.#startedAt, mayListen)) return false;
    if (readyUrl === undefined || this.#probe === 'passed') return true;
    if (this.#probe === 'due') void this.#request(readyUrl);
    return false;
  }

  #hasAllSockets(startedAt: number, mayListen: boolean): boolean {
    const { expectedSockets = [], startTimeout = Infinity } = this.#settings;
    const { servers } = this.#deps;
    // What it replaces was a server, so it must listen too.
    if (mayListen && expectedSockets.length > 0) return false;
    if (!mayListen && expectedSockets.every((key) => servers.listensOn(key))) return true;
    const left = Math.min(
      Math.max(startedAt, servers.lastListenAt) + LISTEN_TIMEOUT - now(),
      startTimeout - START_MARGIN - process.uptime() * 1000,
    );
    if (left > 0) this.#recheck.start(left);
    else if (this.#rejection) this.#deps.fail(this.#rejection.reason);
    return left <= 0 && !this.#rejection;
  }

  async #request(readyUrl: string): Promise<void> {
    this.#probe = 'running';
    const problem = await checkReadyUrl(readyUrl, this.#deps.servers.listening);
    if (problem !== undefined) {
      this.#waitFor(`${readyUrl} did not answer with 2xx (${problem})`);
      await sleep(RETRY_DELAY);
    }
    this.#probe = problem === undefined ? 'passed' : 'due';
    this.#deps.onChange();
  }

  #waitFor(reason: string): false {
    this.#deps.send({ type: 'notReady', reason });
    return false;
  }

  #watchSend(): void {
    const send = process.send?.bind(process) as (...args: unknown[]) => boolean;
    process.send = (...args: unknown[]): boolean => {
      if (args[0] === 'ready') {
        this.announced = true;
        setImmediate(() => this.#deps.onChange());
      }
      return send(...args);
    };
  }
}
