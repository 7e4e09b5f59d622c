// Runs in the boss: starts a service's workers.
import { fileURLToPath } from 'node:url';
import { ownFile, SERVICE_ENTRY } from '../../core/installation.js';
import { asWorker, InlineTransport } from '../../process/inline-transport.js';
import { loadMessage } from '../../process/module-factory.js';
import { type NodeProcessOptions, NodeTransport, type WorkerOutput } from '../../process/node-transport.js';
import type { Transport, TransportListener, WorkerFactory } from '../../process/transport.js';
import { type Load, STACK_PIPE } from '../../wire/messages.js';
import { importModule } from '../../worker/module.js';
import { makeMain } from '../../worker/service/main-module.js';
import { ServiceRuntime } from '../../worker/service/service-runtime.js';
import type { ServiceLog } from '../log.js';
import type { Settings } from '../options.js';
import type { Sockets } from '../sockets.js';

/** In milliseconds. A heartbeat also reports the worker's memory usage. */
const MAX_HEARTBEAT_INTERVAL = 1000;
/** A process title cannot be longer than the original command line, so `argv0` is padded. */
const TITLE_PADDING = 16;

export const heartbeatFor = (timeout: number): number => Math.min(MAX_HEARTBEAT_INTERVAL, timeout / 4);

export class ServiceTransport extends NodeTransport {
  readonly #stackRequests: ((stack: string[]) => void)[] = [];

  constructor(name: string, options: NodeProcessOptions, sockets: Sockets, listener: TransportListener) {
    const argv0 = `${name}: worker`.padEnd(Buffer.byteLength(name) + TITLE_PADDING);
    super(ownFile(SERVICE_ENTRY), options, listener, { argv0, stdio: ['ipc', 'pipe'] });
    sockets.serve(this.child.process);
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
  readonly journalOwner: { module: string };
  readonly supportsBatching = false;
  readonly #settings: Settings;
  readonly #sockets: Sockets;
  readonly #log: ServiceLog;
  #load: Load;

  constructor(settings: Settings, sockets: Sockets, log: ServiceLog) {
    this.name = settings.worker;
    this.journalOwner = { module: settings.worker };
    this.#settings = settings;
    this.#sockets = sockets;
    this.#log = log;
    const { name = 'bosswork', user, group, heartbeatTimeout, shutdownTimeout } = settings;
    const service = { name, user, group, heartbeat: heartbeatFor(heartbeatTimeout) };
    this.#load = {
      ...loadMessage(settings.worker, settings.workerData),
      service: { ...service, shutdownTimeout: Math.min(shutdownTimeout, Number.MAX_SAFE_INTEGER) },
    };
  }

  /** Sets the `workerData` of workers that start from now on. */
  setWorkerData(payload: Load['payload']): void {
    this.#load = { ...this.#load, payload };
  }

  start(listener: TransportListener): Transport {
    const transport = this.#settings.workers === 0 ? this.#startInBoss(listener) : this.#startProcess(listener);
    transport.send(this.#load);
    return transport;
  }

  #startInBoss(listener: TransportListener): Transport {
    Object.assign(process.env, this.#settings.env);
    const load = ({ module }: Load): Promise<Record<string, unknown>> => {
      if (!this.#log.isCli) return asWorker(module, importModule);
      makeMain(fileURLToPath(module));
      return importModule(module);
    };
    return new InlineTransport(listener, (host) => new ServiceRuntime({ ...host, load }));
  }

  #startProcess(listener: TransportListener): Transport {
    const { name = 'bosswork', env, cwd, execArgv } = this.#settings;
    const log = this.#log;
    const passThrough = log.isCli ? 'stderr' : 'inherit';
    const output: WorkerOutput = log.exclusive ? (worker, stream) => log.capture({ worker }, stream) : passThrough;
    return new ServiceTransport(name, { env, cwd, execArgv, output }, this.#sockets, listener);
  }
}
