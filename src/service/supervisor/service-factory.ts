// Runs in the boss: how a service's workers are started.
import { fileURLToPath } from 'node:url';
import { ownFile, SERVICE_ENTRY } from '../../core/installation.js';
import { asWorker, InlineTransport } from '../../process/inline-transport.js';
import type { Transport, TransportListener, WorkerFactory } from '../../process/transport.js';
import { loadMessage } from '../../process/module-factory.js';
import { NodeTransport, type NodeProcessOptions, type WorkerOutput } from '../../process/node-transport.js';
import { type Load, STACK_PIPE } from '../../wire/messages.js';
import { importModule } from '../../worker/module.js';
import { ServiceRuntime } from '../../worker/service/service-runtime.js';
import { makeMain } from '../../worker/service/main-module.js';
import type { ServiceLog } from '../log.js';
import type { Settings } from '../options.js';
import type { Sockets } from '../sockets.js';

/** Milliseconds between heartbeats, at most. They also carry the worker's memory. */
const HEARTBEAT = 1000;
/** A process's title can be only as long as its arguments were. */
const TITLE_ROOM = 16;

export const heartbeatFor = (timeout: number): number => Math.min(HEARTBEAT, timeout / 4);

export class ServiceTransport extends NodeTransport {
  readonly #askers: ((stack: string[]) => void)[] = [];

  constructor(name: string, options: NodeProcessOptions, sockets: Sockets, listener: TransportListener) {
    const argv0 = `${name}: worker`.padEnd(Buffer.byteLength(name) + TITLE_ROOM);
    super(ownFile(SERVICE_ENTRY), options, listener, { argv0, stdio: ['ipc', 'pipe'] });
    sockets.serve(this.child.process);
    this.child.readLines(STACK_PIPE, (line) => this.#askers.shift()?.(JSON.parse(line) as string[]));
  }

  /** Where its main thread is, even if that never yields. A frozen process never answers. */
  stack(): Promise<string[]> {
    this.child.pipe(STACK_PIPE)?.write('?');
    return new Promise((resolve) => this.#askers.push(resolve));
  }
}

export class ServiceFactory implements WorkerFactory {
  readonly name: string;
  readonly journalOwner: { module: string };
  readonly batches = false;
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

  /** What workers that start from now on get as their `workerData`. */
  useData(payload: Load['payload']): void {
    this.#load = { ...this.#load, payload };
  }

  start(listener: TransportListener): Transport {
    const transport = this.#settings.workers === 0 ? this.#inBoss(listener) : this.#inProcess(listener);
    transport.send(this.#load);
    return transport;
  }

  #inBoss(listener: TransportListener): Transport {
    Object.assign(process.env, this.#settings.env);
    const load = ({ module }: Load): Promise<Record<string, unknown>> => {
      if (!this.#log.isCli) return asWorker(module, importModule);
      makeMain(fileURLToPath(module));
      return importModule(module);
    };
    return new InlineTransport(listener, (outside) => new ServiceRuntime({ ...outside, load }));
  }

  #inProcess(listener: TransportListener): Transport {
    const { name = 'bosswork', env, cwd, execArgv } = this.#settings;
    const log = this.#log;
    const plain = log.isCli ? 'stderr' : 'inherit';
    const output: WorkerOutput = log.exclusive ? (worker, stream) => log.capture({ worker }, stream) : plain;
    return new ServiceTransport(name, { env, cwd, execArgv, output }, this.#sockets, listener);
  }
}
