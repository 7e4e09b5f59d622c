// Runs in the boss: how a service's workers are started.
import { fileURLToPath } from 'node:url';
import { ownFile, SERVICE_ENTRY } from '../installation.js';
import { asWorker, InlineLink } from '../process/inline-link.js';
import type { Link, LinkListener, WorkerKind } from '../process/link.js';
import { loadMessage } from '../process/module-kind.js';
import { NodeLink, type NodeProcessOptions, type WorkerOutput } from '../process/node-link.js';
import { type Load, STACK_PIPE } from '../wire/messages.js';
import { importModule } from '../worker/module.js';
import { ServiceLife } from '../worker/service/life.js';
import { makeMain } from '../worker/service/persona.js';
import type { ServiceLog } from './log.js';
import type { Settings } from './options.js';
import type { Sockets } from './sockets.js';

/** Milliseconds between heartbeats, at most. They also carry the worker's memory. */
const HEARTBEAT = 1000;
/** A process's title can be only as long as its arguments were. */
const TITLE_ROOM = 16;

export const heartbeatFor = (timeout: number): number => Math.min(HEARTBEAT, timeout / 4);

export class ServiceLink extends NodeLink {
  readonly #askers: ((stack: string[]) => void)[] = [];

  constructor(name: string, options: NodeProcessOptions, sockets: Sockets, listener: LinkListener) {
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

export class ServiceKind implements WorkerKind {
  readonly name: string;
  readonly task: { module: string };
  readonly batches = false;
  readonly #settings: Settings;
  readonly #sockets: Sockets;
  readonly #log: ServiceLog;
  #load: Load;

  constructor(settings: Settings, sockets: Sockets, log: ServiceLog) {
    this.name = settings.worker;
    this.task = { module: settings.worker };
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

  launch(listener: LinkListener): Link {
    const link = this.#settings.workers === 0 ? this.#inBoss(listener) : this.#inProcess(listener);
    link.send(this.#load);
    return link;
  }

  #inBoss(listener: LinkListener): Link {
    Object.assign(process.env, this.#settings.env);
    const load = ({ module }: Load): Promise<Record<string, unknown>> => {
      if (!this.#log.ofCommand) return asWorker(module, importModule);
      makeMain(fileURLToPath(module));
      return importModule(module);
    };
    return new InlineLink(listener, (outside) => new ServiceLife({ ...outside, load }));
  }

  #inProcess(listener: LinkListener): Link {
    const { name = 'bosswork', env, cwd, execArgv } = this.#settings;
    const log = this.#log;
    const plain = log.ofCommand ? 'stderr' : 'inherit';
    const output: WorkerOutput = log.exclusive ? (worker, stream) => log.capture({ worker }, stream) : plain;
    return new ServiceLink(name, { env, cwd, execArgv, output }, this.#sockets, listener);
  }
}
