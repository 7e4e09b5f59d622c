// Runs in the boss: controls one worker of a service. It does the heartbeat health check, runs the callbacks that the
// worker calls, and sends it `reload` and `dump` requests.
import type { Exit } from '../../core/errors.js';
import { handleCall } from '../../process/callbacks.js';
import { Deadline } from '../../process/deadline.js';
import type { WorkerController, WorkerHandle } from '../../process/worker-handle.js';
import { formatDuration, now, withTimeout } from '../../util/clock.js';
import { PendingRequests } from '../../util/pending-requests.js';
import { decode, decodeError, type Payload } from '../../codec/codec.js';
import type { FromWorker, WorkerRequest } from '../../wire/messages.js';
import type { ProcessDump } from '../control/requests.js';
import type { Settings } from '../options.js';
import { heartbeatFor, ServiceTransport } from './service-factory.js';

/** What a controller needs of its generation. */
interface Generation {
  readonly settings: Settings;
  onWorkerReady(worker: WorkerHandle, socketKeys: ReadonlySet<string>): void;
  onMemoryLimit(worker: WorkerHandle, onlyServes: boolean): void;
  onWorkerExit(worker: WorkerHandle, exit: Exit, onlyServes: boolean): void;
}

/** Milliseconds to wait for a reply before the worker counts as blocked, and then to wait for its stack. */
const REPLY_TIMEOUT = 500;
const STACK_TIMEOUT = 3000;

type WorkerReply = Extract<FromWorker, { type: 'answer' }>;
type Diagnostics = Pick<ProcessDump, 'memory' | 'waitsOn'>;

export class ServiceWorkerController implements WorkerController {
  readonly busy = false;
  readonly jobsDone = 0;
  notReadyMessage = 'The server did not listen, or `setup` did not end,';
  memory = 0;
  /** Whether it is a server with no run function running, so that its replacement may run beside it. */
  onlyServes = false;
  /** The first uncaught exception that it has survived. */
  uncaught: Error | undefined;
  readonly #worker: WorkerHandle;
  readonly #generation: Generation;
  /** A reload does not change this, since the worker's heartbeat interval was derived from it. */
  readonly #heartbeatTimeout: number;
  readonly #heartbeatDeadline = new Deadline(() => void this.#onHeartbeatTimeout());
  readonly #requests = new PendingRequests<WorkerReply | undefined>();

  constructor(worker: WorkerHandle, generation: Generation, heartbeatTimeout: number) {
    this.#worker = worker;
    this.#generation = generation;
    this.#heartbeatTimeout = heartbeatTimeout;
  }

  get healthy(): boolean {
    return this.#worker.wasReady;
  }

  get socketKeys(): ReadonlySet<string> {
    const { transport } = this.#worker;
    return transport instanceof ServiceTransport ? transport.socketKeys : new Set();
  }

  onReady(): void {
    this.#generation.onWorkerReady(this.#worker, this.socketKeys);
  }

  receive(message: FromWorker): void {
    const { transport, phase } = this.#worker;
    if (message.type === 'beat') {
      this.memory = message.memory;
      this.onlyServes = message.onlyServes === true;
      // With `workers: 0` there is no health check: a blocked event loop would block the check too.
      if (!(transport instanceof ServiceTransport)) return;
      this.#heartbeatDeadline.set(now() + heartbeatFor(this.#heartbeatTimeout) + this.#heartbeatTimeout);
      if (phase === 'serving' && this.memory > this.#generation.settings.maxWorkerMemory)
        this.#generation.onMemoryLimit(this.#worker, this.onlyServes);
    } else if (message.type === 'call') {
      void handleCall(this.#generation.settings.callbacks ?? {}, message).then((reply) => transport.send(reply));
    } else if (message.type === 'notReady') {
      this.notReadyMessage = message.reason;
    } else if (message.type === 'uncaught') {
      this.uncaught = decodeError(message.payload);
    } else if (message.type === 'answer') {
      this.#requests.resolve(message.question, message);
    }
  }

  onExit(exit: Exit): boolean {
    this.#heartbeatDeadline.set(Infinity);
    this.#requests.resolveAll(undefined);
    this.#generation.onWorkerExit(this.#worker, exit, this.onlyServes);
    return false;
  }

  /** Resolves with `undefined` if the worker exits before it replies. */
  async request(about: WorkerRequest['about'], payload: Payload = ''): Promise<Diagnostics | undefined> {
    const reply = await this.#requests.request((id) =>
      this.#worker.transport.send({ type: 'question', question: id, about, payload }),
    );
    if (!reply) return undefined;
    if (!reply.ok) throw decodeError(reply.payload);
    return decode(reply.payload) as Diagnostics;
  }

  async dump(): Promise<Omit<ProcessDump, 'role' | 'pid'>> {
    const reply = this.request('dump');
    const diagnostics = await withTimeout(REPLY_TIMEOUT, reply);
    return diagnostics ? { ...diagnostics, stack: [] } : { memory: { rss: this.memory }, stack: await this.#stack() };
  }

  async #stack(): Promise<string[]> {
    const { transport } = this.#worker;
    const stack =
      transport instanceof ServiceTransport ? await withTimeout(STACK_TIMEOUT, transport.stack()) : undefined;
    return stack ?? ['(the process does not answer)'];
  }

  async #onHeartbeatTimeout(): Promise<void> {
    const limit = formatDuration(this.#heartbeatTimeout);
    const error = new Error(
      `Its event loop was stuck for longer than the \`heartbeatTimeout\` of ${limit}, so it was killed. Raise it if that is normal.`,
    );
    error.stack = [`Error: ${error.message}`, ...((await withTimeout(REPLY_TIMEOUT * 2, this.#stack())) ?? [])].join(
      '\n    ',
    );
    this.#worker.fault ??= error;
    this.#worker.kill('heartbeatTimeout');
  }
}
