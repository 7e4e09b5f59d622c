// Runs in the boss: the values of one `pool.stream()`. The worker gets credit for more as the reader takes them.
import { PoolClosedError } from '../../core/errors.js';
import { onProcess } from '../../util/process-events.js';
import { Timer } from '../../util/clock.js';
import { Deque } from '../../util/deque.js';
import { decode, type Payload, sizeOf } from '../../codec/codec.js';
import { STREAM_BUFFER } from '../../wire/messages.js';
import type { GiveCredit, JobSettings } from '../queue/job.js';
import type { GroupContext } from './job-group.js';

/** After `close()`, a stream with a full buffer is ended once its reader has taken nothing for this many milliseconds. */
const READER_TIMEOUT = 1000;
/** The least `killTimeout` for a generator whose reader has left: its `finally` can run only after its current step. */
const FINALLY_TIMEOUT = 20_000;

export class JobStream {
  readonly #context: GroupContext;
  readonly #controller = new AbortController();
  readonly #buffer = new Deque<Payload>();
  readonly #readerTimer = new Timer(() => this.#endIfBlocked());
  /** What the worker has sent and has no credit back for, and the part of that which the reader has taken. */
  readonly #sent = { count: 0, bytes: 0 };
  #taken = { count: 0, bytes: 0 };
  #giveCredit: GiveCredit | undefined;
  #blocked = false;
  #end: { error?: unknown; failed: boolean } | undefined;
  #closedError: Error | undefined;
  #wake: (() => void) | undefined;

  constructor(context: GroupContext) {
    this.#context = context;
  }

  /** `exec` submits the job. It is called when the first value is asked for. */
  async *values(
    settings: JobSettings,
    exec: (settings: JobSettings) => Promise<unknown>,
  ): AsyncGenerator<unknown, void, undefined> {
    const { signal } = settings;
    const abort = (): void => this.#controller.abort(signal?.reason);
    if (signal?.aborted) abort();
    signal?.addEventListener('abort', abort);
    const unhook = onProcess('beforeExit', () => this.#endIfBlocked());
    this.#context.streams.add(this);
    const own = { ...settings, signal: this.#controller.signal, onYield: this.#onYield, minKillTimeout: 0 };
    const settled = exec(own)
      .then(
        () => (this.#end = { failed: false }),
        (error: unknown) => (this.#end = { failed: true, error }),
      )
      .then(() => {
        signal?.removeEventListener('abort', abort);
        unhook();
        this.#context.streams.delete(this);
        this.#readerTimer.stop();
        this.#onChange();
      });
    try {
      while (this.#buffer.length > 0 || !this.#end) {
        // After an abort, the outcome decides: a job that was done by then delivers all of its values.
        if (signal?.aborted && this.#end?.failed) break;
        const payload = signal?.aborted && !this.#end ? undefined : this.#buffer.shift();
        if (payload === undefined) await new Promise<void>((resolve) => (this.#wake = resolve));
        else yield this.#take(payload);
      }
      if (this.#end?.failed) throw this.#closedError ?? this.#end.error;
    } finally {
      own.minKillTimeout = FINALLY_TIMEOUT;
      this.#controller.abort('the reader left the loop');
      this.#onChange();
      await settled;
    }
  }

  /** The pool is closing, and must not wait for ever for a reader that never comes back. */
  onClose(): void {
    this.#readerTimer.start(READER_TIMEOUT);
  }

  readonly #onYield = (payload: Payload, giveCredit: GiveCredit): void => {
    this.#buffer.push(payload);
    this.#sent.count++;
    this.#sent.bytes += sizeOf(payload);
    this.#giveCredit = giveCredit;
    this.#onChange();
  };

  #take(payload: Payload): unknown {
    const taken = this.#taken;
    taken.count++;
    taken.bytes += sizeOf(payload);
    if (this.#readerTimer.running) this.#readerTimer.start(READER_TIMEOUT);
    if (!this.#end && (taken.count >= STREAM_BUFFER.count / 2 || taken.bytes >= STREAM_BUFFER.bytes / 2)) {
      this.#sent.count -= taken.count;
      this.#sent.bytes -= taken.bytes;
      this.#taken = { count: 0, bytes: 0 };
      this.#giveCredit?.(taken);
      this.#onChange();
    }
    return decode(payload);
  }

  #onChange(): void {
    const isFull = this.#sent.count >= STREAM_BUFFER.count || this.#sent.bytes >= STREAM_BUFFER.bytes;
    const blocked = isFull && !this.#end && !this.#controller.signal.aborted;
    if (blocked !== this.#blocked) this.#context.executor.onBlocked?.(blocked ? 1 : -1);
    this.#blocked = blocked;
    this.#wake?.();
    this.#wake = undefined;
  }

  #endIfBlocked(): void {
    if (!this.#blocked) return this.onClose();
    this.#closedError = new PoolClosedError('The pool was closed before the rest of this stream was read.');
    this.#controller.abort(this.#closedError);
    this.#onChange();
  }
}
