// Runs in the boss: starts workers for a JavaScript or TypeScript module.
import { realpathSync } from 'node:fs';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { namesFlags, optionOrFlag } from '../core/option-names.js';
import { pathOf } from '../core/files.js';
import { ownFile, WORKER_ENTRY } from '../core/installation.js';
import { moduleFile } from '../core/module-files.js';
import { requireNode } from '../core/node-only.js';
import { system } from '../os/system.js';
import { encode } from '../codec/codec.js';
import type { Load, RelayedTerminal, WorkerWarning } from '../wire/messages.js';
import { modulesLoading } from '../worker/marker.js';
import { CompileCache } from './compile-cache.js';
import { pinCwd, isEntryScript } from './inheritance.js';
import { InlineTransport } from './inline-transport.js';
import { LaterOptimization } from './later-optimization.js';
import { ModuleVersion } from './module-version.js';
import { ModuleWarnings } from './module-warnings.js';
import { NodeTransport, type NodeProcessOptions } from './node-transport.js';
import type { Transport, TransportListener, WorkerFactory } from './transport.js';
import { v8Flags } from './v8-flags.js';

export interface ModuleOptions extends NodeProcessOptions, Pick<Load, 'requires' | 'haltOnError' | 'maxMemory'> {
  worker: string | URL;
  workerData?: unknown;
  killDetached?: boolean;
  concurrency?: number;
  /** Whether workers are replaced as a matter of course. */
  recycles?: boolean;
  /** The option that `maxMemory` comes from. Default: `maxWorkerMemory`. */
  maxMemoryOption?: 'maxWorkerMemory' | 'memoryLimit';
  /** The streams whose `output` the boss passes on to its terminal. */
  terminalStreams?: RelayedTerminal['streams'];
  /** Default: a process warning. */
  warn?: (message: string) => void;
}

/** The absolute path of the file that a `worker` option stands for. */
export const workerPath = (worker: string | URL): string => moduleFile(pathOf(worker));

/** The URL that Node knows a file by. A missing file is left for the worker to report. */
export function moduleUrl(path: string): string {
  try {
    return pathToFileURL(realpathSync(path)).href;
  } catch {
    return pathToFileURL(path).href;
  }
}

/** Throws if the module is the one that is being loaded, or `workerData` cannot be serialized. */
export function loadMessage(path: string, workerData: unknown): Load {
  const module = moduleUrl(path);
  const openedBy = modulesLoading();
  if (openedBy.includes(module)) {
    throw new Error(
      `${path} opens a pool on itself while it loads, so each worker would start more workers. ` +
        "Import `isWorker` from bosswork and put the boss's part under `if (!isWorker)`.",
    );
  }
  const payload = encode(workerData, optionOrFlag('the `workerData` option', '--worker-data'), 'workerData');
  return { type: 'load', module, openedBy, namesFlags: namesFlags(), payload };
}

/** Workers that run the handlers of a module. */
export class ModuleFactory implements WorkerFactory {
  readonly name: string;
  /** The module's real path. */
  readonly module: string;
  /** Whether new workers run in the boss. */
  inline: boolean;
  readonly #options: ModuleOptions;
  readonly #folder: () => string | undefined;
  readonly #load: Load;
  readonly #entry: string;
  readonly #compileCache = new CompileCache();
  readonly #laterOptimization = new LaterOptimization();
  readonly #version: ModuleVersion;
  readonly #warnings: ModuleWarnings;

  constructor(options: ModuleOptions, inline: boolean) {
    const { worker, workerData, requires, haltOnError, maxMemory, concurrency = 1 } = options;
    if (!inline) requireNode();
    this.#entry = ownFile(WORKER_ENTRY);
    this.name = workerPath(worker);
    this.inline = inline;
    this.#load = { ...loadMessage(this.name, workerData), requires, haltOnError, maxMemory, concurrency };
    this.module = fileURLToPath(this.#load.module);
    const argv = options.argv ?? (isEntryScript(this.#load.module) ? process.argv.slice(2) : []);
    this.#options = { ...options, argv: [...argv] };
    this.#folder = pinCwd(options.cwd);
    this.#version = new ModuleVersion(this.module);
    this.#warnings = new ModuleWarnings(options.warn);
  }

  get memoryExitReason(): ModuleOptions['maxMemoryOption'] {
    return this.#options.maxMemoryOption;
  }

  get supportsBatching(): boolean {
    return !this.inline;
  }

  get warn(): ModuleOptions['warn'] {
    return this.#options.warn;
  }

  get descriptors(): number {
    if (this.inline) return 0;
    return typeof this.#options.output === 'function' ? 4 : 2;
  }

  start(listener: TransportListener, slot: number, workers: number): Transport {
    if (!this.inline) return this.#spawn(listener, slot, workers);
    const transport = new InlineTransport(listener);
    transport.onWarning = this.onWarning;
    transport.send(this.#load);
    return transport;
  }

  readonly onWarning = (warning: WorkerWarning): void => {
    // A worker that starts above the `memoryLimit` fails to start, with an error of its own.
    if (warning.about !== 'maxMemory' || this.memoryExitReason !== 'memoryLimit') this.#warnings.report(warning);
  };

  onBatch(): void {
    this.#laterOptimization.start();
  }

  /** All workers are about to be replaced on purpose, so the module may have been edited. */
  acceptEdits(): void {
    this.#version.reset();
  }

  release(): void {
    this.#version.reset();
    this.#compileCache.remove();
  }

  #spawn(listener: TransportListener, slot: number, workers: number): Transport {
    const { killDetached = true, recycles, concurrency, execArgv = [], env, terminalStreams } = this.#options;
    if (this.#version.hasChanged()) this.#warnings.edited(this.module);
    const { NODE_OPTIONS } = { NODE_OPTIONS: process.env.NODE_OPTIONS, ...env };
    const given = [...process.execArgv, ...execArgv, NODE_OPTIONS].join(' ');
    const { atStart, optimizesLater } = v8Flags({ workers, concurrency, given });
    const options = { ...this.#options, cwd: this.#folder(), execArgv: [...atStart, ...execArgv] };
    const transport = new NodeTransport(this.#entry, options, listener, {
      group: system.processGroup({ killDetached }),
    });
    const compileCache = recycles ? this.#compileCache.open() : undefined;
    const terminal = terminalStreams && {
      streams: terminalStreams,
      columns: process.stderr.columns,
      rows: process.stderr.rows,
    };
    transport.onWarning = this.onWarning;
    transport.send({ ...this.#load, compileCache, addedFlags: atStart, terminal });
    if (optimizesLater) this.#laterOptimization.add(transport, slot);
    return transport;
  }
}
