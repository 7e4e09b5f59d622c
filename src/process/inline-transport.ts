// `workers: 0`: the worker's side runs in the boss, behind the same messages, so results and copies are the same.
import { copyOf } from '../codec/codec.js';
import type { FromWorker, Load, ToWorker, WorkerWarning } from '../wire/messages.js';
import { sharedMemoryWarning } from '../wire/shared-memory.js';
import { isWorker, setIsWorker } from '../worker/marker.js';
import { loadWorkerModule, type WorkerModule } from '../worker/module.js';
import { type RuntimeHost, PoolRuntime } from '../worker/pool-runtime.js';
import { isEntryScript } from './inheritance.js';
import type { Transport, TransportListener } from './transport.js';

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

interface Runtime {
  receive(message: ToWorker): void;
}

export class InlineTransport implements Transport {
  readonly pid = process.pid;
  readonly receivingResult = false;
  reads = 0;
  /** Hears of what is amiss in a message, in either direction. */
  onWarning: ((warning: WorkerWarning) => void) | undefined;
  readonly #listener: TransportListener;
  readonly #runtime: Runtime;
  #exited = false;

  /** By default it is a pool's worker. */
  constructor(listener: TransportListener, createRuntime = (host: RuntimeHost): Runtime => new PoolRuntime(host)) {
    this.#listener = listener;
    this.#runtime = createRuntime({
      send: (message) => {
        if (this.#exited) return;
        this.reads++;
        this.#check(message);
        listener.message(message.type === 'done' ? { ...message, payload: copyOf(message.payload) } : message);
      },
      load: loadHere,
      exit: (code) => this.#end(code),
    });
  }

  send(message: ToWorker): void {
    this.#check(message);
    const copy: ToWorker =
      message.type === 'lease'
        ? { ...message, jobs: message.jobs.map((job) => ({ ...job, data: copyOf(job.data) })) }
        : message.type === 'load'
          ? { ...message, payload: copyOf(message.payload), maxMemory: undefined }
          : message;
    setImmediate(() => this.#exited || this.#runtime.receive(copy));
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

  #check(message: ToWorker | FromWorker): void {
    const warning = sharedMemoryWarning(message);
    if (warning) this.onWarning?.(warning);
  }

  #end(exitCode: number): void {
    if (this.#exited) return;
    this.#exited = true;
    this.#listener.onExit({ exitCode, signal: null });
  }
}
