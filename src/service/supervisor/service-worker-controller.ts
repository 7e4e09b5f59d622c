// Runs in the boss: one worker of a service. It listens for the heartbeat, answers calls, and asks questions.
import { formatDuration, now, within } from '../../util/clock.js';
import type { Exit } from '../../core/errors.js';
import { answerCall } from '../../process/callbacks.js';
import { Deadline } from '../../process/deadline.js';
import type { WorkerController, WorkerHandle } from '../../process/worker-handle.js';
import { decode, decodeError, type Payload } from '../../wire/codec.js';
import type { FromWorker, WorkerRequest } from '../../wire/messages.js';
import type { Settings } from '../options.js';
import type { ProcessDump } from '../control/requests.js';
import { heartbeatFor, ServiceTransport } from './service-factory.js';

/** Milliseconds after which a worker that has not answered counts as stuck, and that its stack may take. */
const ANSWER_TIME = 500;
const STACK_TIME = 3000;

export interface Watcher {
  settings(): Settings;
  ready(worker: WorkerHandle): void;
  oversized(worker: WorkerHandle): void;
  lost(worker: WorkerHandle, exit: Exit): void;
}

type Facts = Pick<ProcessDump, 'memory' | 'waitsOn'>;

export class ServiceWorkerController implements WorkerController {
  readonly busy = false;
  readonly jobsDone = 0;
  readonly notReadyMessage = 'The server did not listen, or `setup` did not end,';
  memory = 0;
  readonly #worker: WorkerHandle;
  readonly #watcher: Watcher;
  /** Fixed, since the worker's pace was set by it. */
  readonly #heartbeatTimeout: number;
  readonly #silence = new Deadline(() => void this.#stuck());
  readonly #asked = new Map<number, { resolve(facts?: Facts): void; reject(error: Error): void }>();
  #lastQuestion = 0;

  constructor(worker: WorkerHandle, watcher: Watcher, heartbeatTimeout: number) {
    this.#worker = worker;
    this.#watcher = watcher;
    this.#heartbeatTimeout = heartbeatTimeout;
  }

  get healthy(): boolean {
    return this.#worker.wasReady;
  }

  onReady(): void {
    this.#watcher.ready(this.#worker);
  }

  receive(message: FromWorker): void {
    const { transport, phase } = this.#worker;
    if (message.type === 'beat') {
      this.memory = message.memory;
      // In the boss, a stuck loop has stopped the watch as well.
      if (!(transport instanceof ServiceTransport)) return;
      this.#silence.set(now() + heartbeatFor(this.#heartbeatTimeout) + this.#heartbeatTimeout);
      if (phase === 'serving' && this.memory > this.#watcher.settings().maxWorkerMemory)
        this.#watcher.oversized(this.#worker);
    } else if (message.type === 'call') {
      void answerCall(this.#watcher.settings().callbacks ?? {}, message).then((reply) => transport.send(reply));
    } else if (message.type === 'answer') {
      const asker = this.#asked.get(message.question);
      this.#asked.delete(message.question);
      if (message.ok) asker?.resolve(decode(message.payload) as Facts);
      else asker?.reject(decodeError(message.payload));
    }
  }

  onExit(exit: Exit): boolean {
    this.#silence.set(Infinity);
    for (const asker of this.#asked.values()) asker.resolve();
    this.#watcher.lost(this.#worker, exit);
    return false;
  }

  /** Resolves with nothing if the worker ends first. */
  ask(about: WorkerRequest['about'], payload: Payload = ''): Promise<Facts | undefined> {
    const question = ++this.#lastQuestion;
    this.#worker.transport.send({ type: 'question', question, about, payload });
    return new Promise((resolve, reject) => this.#asked.set(question, { resolve, reject }));
  }

  async dump(): Promise<Omit<ProcessDump, 'role' | 'pid'>> {
    const answer = this.ask('dump');
    const facts = await within(ANSWER_TIME, answer);
    return facts ? { ...facts, stack: [] } : { memory: { rss: this.memory }, stack: await this.#stack() };
  }

  async #stack(): Promise<string[]> {
    const { transport } = this.#worker;
    const stack = transport instanceof ServiceTransport ? await within(STACK_TIME, transport.stack()) : undefined;
    return stack ?? ['(the process does not answer)'];
  }

  async #stuck(): Promise<void> {
    const limit = formatDuration(this.#heartbeatTimeout);
    const error = new Error(
      `Its event loop was stuck for longer than the \`heartbeatTimeout\` of ${limit}, so it was killed.`,
    );
    error.stack = [`Error: ${error.message}`, ...((await within(ANSWER_TIME * 2, this.#stack())) ?? [])].join('\n    ');
    this.#worker.fault ??= error;
    this.#worker.kill('heartbeatTimeout');
  }
}
