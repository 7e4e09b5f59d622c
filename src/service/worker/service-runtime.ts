// Runs in a service's worker: load, set up, serve until told to stop, drain, tear down. `workers: 0` uses it too.
import { types } from 'node:util';
import { Timer } from '../../util/clock.js';
import { decode, encode, encodeError } from '../../codec/codec.js';
import type { FromWorker, Load, ToWorker, WorkerRequest } from '../../wire/messages.js';
import { Calls } from '../../worker/calls.js';
import { ModuleLifecycle } from '../../worker/module-lifecycle.js';
import { functionsOf, type UserFunction } from '../../worker/module.js';
import { type ServiceWorker, sleeper } from './context.js';
import { Readiness } from './readiness.js';
import { watchSelfStart } from './self-start.js';
import { Servers } from './servers.js';
import type { SharedSockets } from './shared-sockets.js';

/** Milliseconds that a module's SIGINT handler gets. Many never exit, because pm2 kills them after 1.6 s. */
const INT_HANDLER_TIMEOUT = 2000;

const delay = (ms: number): Promise<void> => new Promise((resolve) => new Timer(resolve).start(ms));

export interface ServiceRuntimeHost {
  send: (message: FromWorker) => void;
  load(settings: Load): Promise<Record<string, unknown>>;
  exit(code: number): void;
  /** Absent with `workers: 0`, where the module runs in the boss. */
  process?: {
    sockets: SharedSockets;
    ready(): void;
    /** Sets whether the pipe to the boss keeps the process alive. */
    hold(held: boolean): void;
    /** Whether the module listens for this signal. */
    hasHandler(signal: NodeJS.Signals): boolean;
    raise(signal: 'SIGTERM' | 'SIGINT'): void;
  };
}

/**
 * Returns the module's run function, if it has one. A server's default export may be a function without being a run
 * function: an app, a request listener, a class, or the function that started the server.
 */
function runFunctionOf(namespace: Record<string, unknown>, listens: boolean): UserFunction | undefined {
  const value = (namespace.default as { default?: unknown } | null | undefined)?.default ?? namespace.default;
  if (typeof value !== 'function' || value.length > 1 || 'listen' in value || /^class\b/.test(String(value))) return;
  // A daemon may open a port for health checks as it loads.
  return !listens || (value.length === 1 && types.isAsyncFunction(value)) ? (value as UserFunction) : undefined;
}

export class ServiceRuntime {
  readonly #host: ServiceRuntimeHost;
  readonly #servers: Servers;
  readonly #calls: Calls;
  readonly #lifecycle: ModuleLifecycle;
  readonly #abortController = new AbortController();
  readonly #heartbeat = new Timer(() => this.#sendHeartbeat());
  #phase: 'starting' | 'listening' | 'serving' | 'stopping' = 'starting';
  #settings: Load['service'];
  #workerData: unknown;
  #functions = new Map<string, UserFunction>();
  #run: UserFunction | undefined;
  #running: Promise<unknown> | undefined;
  #runReturned = false;
  /** Whether the module has called what would otherwise be its run function. */
  #startsItself = false;
  #readiness: Readiness | undefined;
  /** Resolves when the latest `standby` message has been applied. */
  #standbyChange = Promise.resolve();
  #onStandby = false;
  #reportedUncaught = false;
  #failed = false;

  constructor(host: ServiceRuntimeHost) {
    this.#host = host;
    this.#lifecycle = new ModuleLifecycle(host.send, () => {
      this.#failed = true;
      void this.stop();
    });
    this.#calls = new Calls(host.send);
    this.#servers = new Servers(host.process?.sockets, () => this.#checkReady());
  }

  receive(message: ToWorker): void {
    if (message.type === 'load') void this.#lifecycle.load(message, () => this.#load(message));
    if (message.type === 'setup') this.#setUp(message.slot);
    if (message.type === 'reply') this.#calls.onReply(message);
    if (message.type === 'question') void this.#onRequest(message);
    if (message.type === 'standby') this.#setStandby(message.on);
    if (message.type === 'stop') void this.stop();
  }

  /** An exception that a listener of the module, such as an error tracker's, keeps from ending the process. */
  onUncaught(error: unknown): void {
    if (this.#phase === 'starting' || this.#phase === 'listening') return this.#lifecycle.fail(error);
    if (!this.#reportedUncaught) this.#host.send({ type: 'uncaught', payload: encodeError(error) });
    this.#reportedUncaught = true;
  }

  /** The event loop has nothing left to wait for. */
  onBeforeExit(): void {
    if (this.#phase === 'serving') this.#host.send({ type: 'retiring', reason: 'retire' });
    if (this.#phase !== 'listening') return void this.stop();
    const message =
      'The module neither calls listen() nor exports a default function (worker) => Promise. Name the file that starts the server. A config goes after --config.';
    this.#lifecycle.fail(this.#servers.listenError ?? new Error(message));
  }

  async stop(): Promise<void> {
    if (this.#phase === 'stopping') return;
    this.#phase = 'stopping';
    const { process } = this.#host;
    process?.hold(true);
    const timeout = this.#settings?.shutdownTimeout ?? 0;
    const halfTimeout = delay(timeout / 2);
    const { requests, all } = this.#servers.drain(timeout);
    this.#abortController.abort();
    try {
      await this.#lifecycle.setupEnded;
      // A server with its own SIGTERM handler is sent SIGTERM, but only after its requests have drained.
      const handlesTerm = !this.#run && !this.#failed && process?.hasHandler('SIGTERM') === true;
      const handlesInt =
        !handlesTerm && !this.#failed && !this.#functions.has('teardown') && process?.hasHandler('SIGINT') === true;
      // Wait for at most half of `shutdownTimeout`: that handler, or `teardown`, may be what closes the last
      // connections.
      await Promise.all([Promise.race([handlesTerm || handlesInt ? requests : all, halfTimeout]), this.#running]);
      if (!(await this.#lifecycle.tearDown())) return this.#exit();
      if (!handlesTerm && !handlesInt) return await all.then(() => this.#exit());
      process?.raise(handlesTerm ? 'SIGTERM' : 'SIGINT');
      // A pending signal does not keep the process alive, so allow time for its delivery.
      setTimeout(() => process?.hold(false), 10);
      if (handlesTerm) return;
      await Promise.all([all, delay(Math.min(INT_HANDLER_TIMEOUT, timeout / 4))]);
      this.#exit();
    } catch (error) {
      this.#lifecycle.fail(error);
      this.#exit();
    }
  }

  #exit(): void {
    this.#heartbeat.stop();
    this.#host.exit(this.#failed ? 1 : 0);
  }

  async #load(settings: Load): Promise<void> {
    this.#settings = settings.service;
    if (settings.service) {
      this.#readiness = new Readiness(settings.service, {
        servers: this.#servers,
        send: this.#host.send,
        onChange: () => this.#checkReady(),
        fail: (error) => this.#lifecycle.fail(error),
      });
    }
    if (this.#readiness?.holdsConnections) this.#servers.deferAccept();
    const wasStarted = watchSelfStart(settings.module);
    const namespace = await this.#host.load(settings);
    this.#workerData = decode(settings.payload);
    const run = runFunctionOf(namespace, this.#servers.pending || this.#servers.listened);
    this.#startsItself = wasStarted(run);
    this.#run = this.#startsItself ? undefined : run;
    // An app object may have its own `setup` or `reload` method, which is not a bosswork hook.
    this.#functions = functionsOf('listen' in Object(namespace.default) ? { ...namespace, default: null } : namespace);
    if (this.#functions.has('setup')) this.#servers.deferAccept();
  }

  #setUp(slot: number): void {
    if (this.#host.process) process.title = `${this.#settings?.name}: worker ${slot}`;
    const setup = (): unknown => this.#functions.get('setup')?.({ slot, workerData: this.#workerData });
    this.#lifecycle.setUp({ setup, teardown: (state) => this.#functions.get('teardown')?.(state) }, (state) => {
      if (this.#phase !== 'starting') return;
      this.#phase = 'listening';
      if (!this.#readiness?.holdsConnections) this.#servers.accept();
      if (this.#run) this.#running = this.#runMain(this.#run, this.#contextFor(slot, state));
      this.#checkReady();
    });
  }

  #contextFor(slot: number, state: unknown): ServiceWorker {
    const { signal } = this.#abortController;
    const workerData = (): unknown => this.#workerData;
    return {
      slot,
      state,
      signal,
      sleep: sleeper(signal),
      call: (name, ...args) => this.#calls.call(name, args, { seq: 0, at: 0, elapsed: 0 }),
      get workerData() {
        return workerData();
      },
    };
  }

  async #runMain(run: UserFunction, context: ServiceWorker): Promise<void> {
    try {
      // The async wrapper defers a synchronous throw until after `ready`, so it counts as a crash, not a startup
      // failure.
      await (async () => await run(context))();
      this.#runReturned = true;
      // If the run function opened a server, the worker keeps running after the function returns.
      if (this.#servers.pending || this.#servers.listened) return;
      this.#host.send({ type: 'retiring', reason: 'retire' });
    } catch (error) {
      // APIs that were given the signal throw AbortError on shutdown, which is not a failure.
      if (!context.signal.aborted || (error as Error | undefined)?.name !== 'AbortError') this.#lifecycle.fail(error);
    }
  }

  #setStandby(on: boolean): void {
    const apply = async (): Promise<void> => {
      if (this.#phase !== 'serving') return;
      this.#onStandby = on;
      if (!on) this.#servers.accept();
      this.#checkReady();
      if (on) await this.#servers.standBy();
    };
    this.#standbyChange = this.#standbyChange.then(apply).catch((error: unknown) => this.#lifecycle.fail(error));
  }

  /**
   * A worker is ready once its run function has started or a server listens, no `listen()` is in progress, and
   * `Readiness` agrees.
   */
  #checkReady(): void {
    if (this.#phase !== 'listening' && this.#phase !== 'serving') return;
    const { pending, listened, listenError } = this.#servers;
    // A server that does not accept does not keep the process alive.
    const isHeld = this.#onStandby || (listened && this.#phase === 'listening' && this.#readiness?.holdsConnections);
    this.#host.process?.hold(pending || this.#run !== undefined || isHeld === true);
    // A worker process may retry `listen()`, and otherwise fails in `onBeforeExit`. In the boss, that event never
    // comes.
    if (!this.#host.process && !pending && !listened && listenError) return this.#lifecycle.fail(listenError);
    if (this.#phase === 'serving' || pending) return;
    const hasStarted = this.#run !== undefined || listened || this.#readiness?.announced === true;
    if (!(hasStarted || this.#startsItself) || this.#readiness?.check(!hasStarted) === false) return;
    try {
      this.#servers.accept();
    } catch (error) {
      return this.#lifecycle.fail(error);
    }
    this.#phase = 'serving';
    this.#host.process?.hold(this.#run !== undefined);
    this.#sendHeartbeat();
    this.#host.send({ type: 'ready' });
    this.#host.process?.ready();
  }

  #sendHeartbeat(): void {
    const onlyServes = this.#servers.listened && (!this.#run || this.#runReturned);
    this.#host.send({ type: 'beat', memory: process.memoryUsage.rss(), onlyServes });
    this.#heartbeat.start(this.#settings?.heartbeat ?? Infinity);
  }

  async #onRequest({ question, about, payload }: WorkerRequest): Promise<void> {
    try {
      if (about === 'reload') {
        this.#workerData = decode(payload);
        await this.#functions.get('reload')?.(this.#workerData);
      }
      const diagnostics = { memory: process.memoryUsage(), waitsOn: process.getActiveResourcesInfo() };
      this.#host.send({ type: 'answer', question, ok: true, payload: encode(diagnostics) });
    } catch (error) {
      this.#host.send({ type: 'answer', question, ok: false, payload: encodeError(error) });
    }
  }
}
