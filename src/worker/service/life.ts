// Runs in a service's worker: load, set up, serve until told to stop, drain, tear down. `workers: 0` uses it too.
import { types } from 'node:util';
import { Timer } from '../../clock.js';
import { decode, encode, encodeError } from '../../wire/codec.js';
import type { FromWorker, Load, Question, ToWorker } from '../../wire/messages.js';
import { Calls } from '../calls.js';
import { setModulesLoading } from '../marker.js';
import { functionsOf, type UserFunction } from '../module.js';
import { type ServiceWorker, sleeper } from './context.js';
import { Servers } from './servers.js';
import type { SharedSockets } from './shared-sockets.js';

export interface ServiceSurroundings {
  send: (message: FromWorker) => void;
  load(settings: Load): Promise<Record<string, unknown>>;
  exit(code: number): void;
  /** What only a process of its own has. */
  process?: {
    sockets: SharedSockets;
    ready(): void;
    /** Whether the line to the boss keeps the process alive. */
    hold(held: boolean): void;
    hasTermHandler(): boolean;
    terminate(): void;
  };
}

/** A server's module may export a function too: its app, its request listener, its class, or what has started it. */
function runFunctionOf(namespace: Record<string, unknown>, listens: boolean): UserFunction | undefined {
  const value = (namespace.default as { default?: unknown } | null | undefined)?.default ?? namespace.default;
  if (typeof value !== 'function' || value.length > 1 || 'listen' in value || /^class\b/.test(String(value))) return;
  // A daemon may open a port for health checks as it loads.
  return !listens || (value.length === 1 && types.isAsyncFunction(value)) ? (value as UserFunction) : undefined;
}

export class ServiceLife {
  readonly #outside: ServiceSurroundings;
  readonly #servers: Servers;
  readonly #calls: Calls;
  readonly #controller = new AbortController();
  readonly #heartbeat = new Timer(() => this.#beat());
  #phase: 'starting' | 'listening' | 'serving' | 'stopping' = 'starting';
  #settings: Load['service'];
  #workerData: unknown;
  #functions = new Map<string, UserFunction>();
  #run: UserFunction | undefined;
  /** Resolves once `setup` has ended, with the way to undo it if it went well. */
  #setUp: Promise<(() => unknown) | undefined> | undefined;
  #running: Promise<unknown> | undefined;
  #failed = false;

  constructor(outside: ServiceSurroundings) {
    this.#outside = outside;
    this.#calls = new Calls(outside.send);
    this.#servers = new Servers(outside.process?.sockets, () => this.#review());
  }

  receive(message: ToWorker): void {
    if (message.type === 'load') void this.#load(message);
    if (message.type === 'setup') this.#setUp = this.#runSetup(message.slot);
    if (message.type === 'reply') this.#calls.answer(message);
    if (message.type === 'question') void this.#answer(message);
    if (message.type === 'stop') void this.stop();
  }

  /** The event loop has nothing left to wait for. */
  ranDry(): void {
    if (this.#phase === 'serving') this.#outside.send({ type: 'retiring', reason: 'retire' });
    if (this.#phase !== 'listening') return void this.stop();
    const idle = 'The module neither calls listen() nor exports a default function (worker) => Promise.';
    this.#fail(this.#servers.refusal ?? new Error(idle));
  }

  async stop(): Promise<void> {
    if (this.#phase === 'stopping') return;
    this.#phase = 'stopping';
    const { process } = this.#outside;
    process?.hold(true);
    const { requests, all } = this.#servers.drain();
    this.#controller.abort();
    try {
      const teardown = await this.#setUp;
      // A server that has its own way of shutting down gets its TERM, once that can fail no request.
      const endsItself = !this.#run && !this.#failed && process?.hasTermHandler() === true;
      const halfTime = new Promise((resolve) =>
        new Timer(() => resolve(0)).start((this.#settings?.shutdownTimeout ?? 0) / 2),
      );
      // Not for ever, since it may be that very way, or `teardown`, that ends the last connections.
      await Promise.all([Promise.race([endsItself ? requests : all, halfTime]), this.#running]);
      await teardown?.();
      if (!endsItself) return await all.then(() => this.#exit());
      process.terminate();
      // A signal on its way does not keep the process alive.
      setTimeout(() => process.hold(false), 10);
    } catch (error) {
      this.#fail(error);
      this.#exit();
    }
  }

  #exit(): void {
    this.#heartbeat.stop();
    this.#outside.exit(this.#failed ? 1 : 0);
  }

  #fail(error: unknown): void {
    this.#failed = true;
    this.#outside.send({ type: 'fault', payload: encodeError(error) });
    void this.stop();
  }

  async #load(settings: Load): Promise<void> {
    try {
      this.#settings = settings.service;
      setModulesLoading([...settings.openedBy, settings.module]);
      const namespace = await this.#outside.load(settings);
      this.#workerData = decode(settings.payload);
      this.#run = runFunctionOf(namespace, this.#servers.pending || this.#servers.listened);
      // An app may have a `setup` or `reload` of its own, which is not meant for us.
      this.#functions = functionsOf(
        'listen' in Object(namespace.default) ? { ...namespace, default: null } : namespace,
      );
      if (this.#functions.has('setup')) this.#servers.holdBack();
      this.#outside.send({ type: 'loaded' });
    } catch (error) {
      this.#fail(error);
    }
  }

  async #runSetup(slot: number): Promise<(() => unknown) | undefined> {
    let teardown: (() => unknown) | undefined;
    try {
      if (this.#outside.process) process.title = `${this.#settings?.name}: worker ${slot}`;
      const state = await this.#functions.get('setup')?.({ slot, workerData: this.#workerData });
      teardown = () => this.#functions.get('teardown')?.(state);
      setModulesLoading([]);
      if (this.#phase !== 'starting') return teardown;
      this.#phase = 'listening';
      this.#servers.accept();
      if (this.#run) this.#running = this.#supervise(this.#run, this.#contextFor(slot, state));
      this.#review();
    } catch (error) {
      this.#fail(error);
    }
    return teardown;
  }

  #contextFor(slot: number, state: unknown): ServiceWorker {
    const { signal } = this.#controller;
    const workerData = (): unknown => this.#workerData;
    return {
      slot,
      state,
      signal,
      sleep: sleeper(signal),
      call: (name, ...args) => this.#calls.call(name, args, { ticket: 0, at: 0, elapsed: 0 }),
      get workerData() {
        return workerData();
      },
    };
  }

  async #supervise(run: UserFunction, context: ServiceWorker): Promise<void> {
    try {
      // An async wrapper, so that even a throw at once comes after `ready`: it is a crash, not a failure to start.
      await (async () => await run(context))();
      // One that has only opened a server goes on as a server.
      if (this.#servers.pending || this.#servers.listened) return;
      this.#outside.send({ type: 'retiring', reason: 'retire' });
    } catch (error) {
      // Whatever was given the signal throws when it fires.
      if (!context.signal.aborted || (error as Error | undefined)?.name !== 'AbortError') this.#fail(error);
    }
  }

  /** A worker is ready once it runs its function, or listens, and no server is half way there. */
  #review(): void {
    if (this.#phase !== 'listening' && this.#phase !== 'serving') return;
    const { pending, listened, refusal } = this.#servers;
    this.#outside.process?.hold(pending || this.#run !== undefined);
    // A process of its own would run dry, and might yet try again.
    if (!this.#outside.process && !pending && !listened && refusal) return this.#fail(refusal);
    if (this.#phase === 'serving' || pending || !(this.#run || listened)) return;
    this.#phase = 'serving';
    this.#beat();
    this.#outside.send({ type: 'ready' });
    this.#outside.process?.ready();
  }

  #beat(): void {
    this.#outside.send({ type: 'beat', memory: process.memoryUsage.rss() });
    this.#heartbeat.start(this.#settings?.heartbeat ?? Infinity);
  }

  async #answer({ question, about, payload }: Question): Promise<void> {
    try {
      if (about === 'reload') {
        this.#workerData = decode(payload);
        await this.#functions.get('reload')?.(this.#workerData);
      }
      const facts = { memory: process.memoryUsage(), waitsOn: process.getActiveResourcesInfo() };
      this.#outside.send({ type: 'answer', question, ok: true, payload: encode(facts) });
    } catch (error) {
      this.#outside.send({ type: 'answer', question, ok: false, payload: encodeError(error) });
    }
  }
}
