import { realpathSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { ownFile, WORKER_ENTRY } from '../installation.js';
import { encode } from '../wire/codec.js';
import type { Load } from '../wire/messages.js';
import { modulesLoading } from '../worker/marker.js';
import { fixedFolder, isEntryScript } from './inheritance.js';
import { InlineLink } from './inline-link.js';
import type { Link, LinkListener, WorkerKind } from './link.js';
import { NodeLink, type NodeProcessOptions } from './node-link.js';
import { ProcessTree } from './process-tree.js';

export interface ModuleOptions extends NodeProcessOptions, Pick<Load, 'requires' | 'haltOnError' | 'maxMemory'> {
  worker: string | URL;
  workerData?: unknown;
  killDetached?: boolean;
}

/** The absolute path of a path, a `file:` URL or its string. */
export function pathOf(file: string | URL): string {
  return typeof file === 'string' && !file.startsWith('file:') ? resolve(file) : fileURLToPath(file);
}

/** The URL that Node knows a file by. A missing file is left for the worker to report. */
export function moduleUrl(path: string): string {
  try {
    return pathToFileURL(realpathSync(path)).href;
  } catch {
    return pathToFileURL(path).href;
  }
}

/** Throws if the module is the one that is being loaded, or `workerData` cannot travel. */
export function loadMessage(path: string, workerData: unknown): Load {
  const module = moduleUrl(path);
  const openedBy = modulesLoading();
  if (openedBy.includes(module)) {
    throw new Error(
      `${path} opens a pool on itself while it loads, so each worker would start more workers. ` +
        "Import `isWorker` from bosswork and put the boss's part under `if (!isWorker)`.",
    );
  }
  return { type: 'load', module, openedBy, payload: encode(workerData, 'the `workerData` option', 'workerData') };
}

/** Workers that run the handlers of a module. */
export class ModuleKind implements WorkerKind {
  readonly name: string;
  readonly task: { module: string };
  /** Whether new workers run in the boss. */
  inline: boolean;
  readonly #options: ModuleOptions;
  readonly #folder: () => string | undefined;
  readonly #load: Load;
  readonly #entry = ownFile(WORKER_ENTRY);

  constructor(options: ModuleOptions, inline: boolean) {
    const { worker, workerData, requires, haltOnError, maxMemory } = options;
    this.name = pathOf(worker);
    this.inline = inline;
    this.#load = { ...loadMessage(this.name, workerData), requires, haltOnError, maxMemory };
    this.task = { module: fileURLToPath(this.#load.module) };
    const argv = options.argv ?? (isEntryScript(this.#load.module) ? process.argv.slice(2) : []);
    this.#options = { ...options, argv: [...argv] };
    this.#folder = fixedFolder(options.cwd);
  }

  get batches(): boolean {
    return !this.inline;
  }

  launch(listener: LinkListener): Link {
    const link = this.inline ? new InlineLink(listener) : this.#spawn(listener);
    link.send(this.#load);
    return link;
  }

  #spawn(listener: LinkListener): Link {
    const tree = new ProcessTree(this.#options.killDetached ?? true);
    return new NodeLink(this.#entry, { ...this.#options, cwd: this.#folder() }, listener, { tree });
  }
}
