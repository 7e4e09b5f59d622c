// Runs in the boss: starts a service's workers.
import { fileURLToPath } from 'node:url';
import { ownFile, SERVICE_ENTRY } from '../../core/installation.js';
import { asWorker, InlineTransport } from '../../process/inline-transport.js';
import { loadMessage } from '../../process/module-factory.js';
import { type NodeProcessOptions, NodeTransport, type WorkerOutput } from '../../process/node-transport.js';
import type { Transport, TransportListener, WorkerFactory } from '../../process/transport.js';
import { type Load, STACK_PIPE } from '../../wire/messages.js';
import { importModule } from '../../worker/module.js';
import { makeMain } from '../worker/main-module.js';
import { ServiceRuntime } from '../worker/service-runtime.js';
import { readEnvFiles } from '../env-files.js';
import type { ServiceLog } from '../log.js';
import type { Settings } from '../options.js';
import { realPathOf } from '../paths.js';
import type { Sockets } from '../sockets.js';

/** In milliseconds. A heartbeat also reports the worker's memory usage. */
const MAX_HEARTBEAT_INTERVAL = 1000;
/** A process title cannot be longer than the original command line, so `argv0` is padded. */
const TITLE_PADDING = 16;

export const heartbeatFor = (timeout: number): number => Math.min(MAX_HEARTBEAT_INTERVAL, timeout / 4);

export class ServiceTransport extends NodeTransport {
  /** The sockets that the worker listens on, or did when it exited. */
  readonly socketKeys = new Set<string>();
  readonly #stackRequests: ((stack: string[]) => void)[] = [];

  constructor(name: string, options: NodeProcessOptions, sockets: Sockets, listener: TransportListener) {
    const argv0 = `${name}: worker`.padEnd(Buffer.byteLength(name) + TITLE_PADDING);
    super(ownFile(SERVICE_ENTRY), options, listener, { argv0, stdio: ['ipc', 'pipe'] });
    sockets.serve(this.child.process, this.socketKeys);
    this.child.readLines(STACK_PIPE, (line) => this.#stackRequests.shift()?.(JSON.parse(line) as string[]));
  }

  /** Gets the main thread's stack, even if its event loop is blocked. Never resolves for a suspended process. */
  stack(): Promise<string[]> {
    this.child.pipe(STACK_PIPE)?.write('?');
    return new Promise((resolve) => this.#stackRequests.push(resolve));
  }
}

export class ServiceFactory implements WorkerFactory {
  readonly name: string;
  readonly supportsBatching = false;
  readonly #settings: Settings;
  readonly #sockets: Sockets;
  readonly #log: ServiceLog;
  readonly #expectedSockets: (slot: number) => string[];
  /** These are fixed here, so that a crashed worker's replacement runs the same release as the others. */
  readonly #env: NodeProcessOptions['env'];
  readonly #cwd: string | undefined;
  #load: Load & Required<Pick<Load, 'service'>>;

  constructor(settings: Settings, sockets: Sockets, log: ServiceLog, expectedSockets: (slot: number) => string[]) {
    this.name = realPathOf(settings.worker);
    this.#settings = settings;
    this.#sockets = sockets;
    this.#log = log;
    this.#expectedSockets = expectedSockets;
    this.#env = { ...readEnvFiles(settings), ...settings.env };
    const cwd = settings.cwd ?? settings.linkedCwd;
    this.#cwd = cwd && realPathOf(cwd);
    const { name = 'bosswork', user, group, readyUrl, waitReady, heartbeatTimeout } = settings;
    const [startTimeout, shutdownTimeout] = [settings.startTimeout, settings.shutdownTimeout].map((timeout) =>
      Math.min(timeout, Number.MAX_SAFE_INTEGER),
    );
    const heartbeat = heartbeatFor(heartbeatTimeout);
    this.#load = {
      ...loadMessage(settings.worker, settings.workerData),
      service: { name, user, group, readyUrl, waitReady, heartbeat, startTimeout, shutdownTimeout },
    };
  }

  /** Sets the `workerData` of workers that start from now on. */
  setWorkerData(payload: Load['payload']): void {
    this.#load = { ...this.#load, payload };
  }

  start(listener: TransportListener, slot: number): Transport {
    const { workers, instanceVar } = this.#settings;
    const env = instanceVar ? { ...this.#env, [instanceVar]: String(slot - 1) } : this.#env;
    const transport = workers === 0 ? this.#startInBoss(listener, env) : this.#startProcess(listener, env);
    transport.send({ ...this.#load, service: { ...this.#load.service, expectedSockets: this.#expectedSockets(slot) } });
    return transport;
  }

  #startInBoss(listener: TransportListener, env: NodeProcessOptions['env'] = {}): Transport {
    for (const [name, value] of Object.entries(env)) if (value !== undefined) process.env[name] = value;
    const { argv } = this.#settings;
    if (argv) process.argv.splice(2, Infinity, ...argv);
    const load = ({ module }: Load): Promise<Record<string, unknown>> => {
      if (!this.#log.isCli) return asWorker(module, importModule);
      makeMain(fileURLToPath(module));
      return importModule(module);
    };
    return new InlineTransport(listener, (host) => new ServiceRuntime({ ...host, load }));
  }

  #startProcess(listener: TransportListener, env: NodeProcessOptions['env']): Transport {
    const { name = 'bosswork', execArgv, argv } = this.#settings;
    const log = this.#log;
    const passThrough = log.isCli ? 'stderr' : 'inherit';
    const output: WorkerOutput = log.exclusive ? (worker, stream) => log.capture({ worker }, stream) : passThrough;
    return new ServiceTransport(name, { env, cwd: this.#cwd, execArgv, argv, output }, this.#sockets, listener);
  }
}
