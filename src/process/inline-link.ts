// `workers: 0`: the worker's side runs in the boss, behind the same messages, so results and copies are the same.
import { copyOf } from '../wire/codec.js';
import type { Load, ToWorker } from '../wire/messages.js';
import { isWorker, setIsWorker } from '../worker/marker.js';
import { loadWorkerModule, type WorkerModule } from '../worker/module.js';
import { type Surroundings, WorkerLife } from '../worker/life.js';
import { isEntryScript } from './inheritance.js';
import type { Link, LinkListener } from './link.js';

/** Importing a script that is awaiting its own pool would deadlock, so it gets a second instance that acts as a worker. */
export async function asWorker<T>(url: string, load: (url: string) => Promise<T>): Promise<T> {
  if (isWorker || !isEntryScript(url)) return load(url);
  setIsWorker(true);
  try {
    return await load(`${url}?worker`);
  } finally {
    setIsWorker(false);
  }
}

const loadHere = ({ module, requires }: Load): Promise<WorkerModule> =>
  asWorker(module, (url) => loadWorkerModule(url, requires));

interface Life {
  receive(message: ToWorker): void;
}

export class InlineLink implements Link {
  readonly pid = process.pid;
  readonly answering = false;
  reads = 0;
  readonly #listener: LinkListener;
  readonly #life: Life;
  #gone = false;

  /** By default it is a pool's worker. */
  constructor(listener: LinkListener, live = (outside: Surroundings): Life => new WorkerLife(outside)) {
    this.#listener = listener;
    this.#life = live({
      send: (message) => {
        if (this.#gone) return;
        this.reads++;
        listener.message(message.type === 'done' ? { ...message, payload: copyOf(message.payload) } : message);
      },
      load: loadHere,
      exit: (code) => this.#end(code),
    });
  }

  send(message: ToWorker): void {
    const copy: ToWorker =
      message.type === 'lease'
        ? { ...message, jobs: message.jobs.map((job) => ({ ...job, data: copyOf(job.data) })) }
        : message.type === 'load'
          ? { ...message, payload: copyOf(message.payload), maxMemory: undefined }
          : message;
    setImmediate(() => this.#gone || this.#life.receive(copy));
  }

  neverRead(): boolean {
    return false;
  }

  signal(): void {
    // There is no process but the boss, which must not get signals that are meant for a worker.
  }

  /** A handler cannot be killed here, so it is only no longer listened to. */
  kill(): void {
    setImmediate(() => this.#end(1));
  }

  #end(exitCode: number): void {
    if (this.#gone) return;
    this.#gone = true;
    this.#listener.gone({ exitCode, signal: null });
  }
}
