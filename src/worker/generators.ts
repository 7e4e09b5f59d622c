// Runs in the worker: drives a handler that is a generator, into an array or as a stream with backpressure.
import { now } from '../util/clock.js';
import { encode, sizeOf } from '../codec/codec.js';
import { SizeEstimate } from '../codec/size-estimate.js';
import { MAX_BYTES } from '../codec/tree.js';
import { type Credit, STREAM_BUFFER } from '../wire/messages.js';
import type { Attempt } from './attempt.js';

/** Milliseconds after which a generator that never waits lets the event loop run, so that an abort can reach it. */
const TIME_SLICE = 10;

const { setImmediate } = globalThis;

type Source = Iterable<unknown> | AsyncIterable<unknown>;

/** Goes by its methods, since a compiler's stand-in for a generator is a plain object. */
export function isGenerator(value: unknown): value is Source {
  const { next, throw: raise } = (value ?? {}) as Partial<Generator>;
  if (typeof next !== 'function' || typeof raise !== 'function') return false;
  return Symbol.iterator in (value as object) || Symbol.asyncIterator in (value as object);
}

/** An abort leaves the loop, which runs the generator's `finally`. */
async function forEach(source: Source, attempt: Attempt, use: (value: unknown) => Promise<void> | void): Promise<void> {
  let sliceEnd = now() + TIME_SLICE;
  for await (const value of source) {
    if (!attempt.aborted) await use(value);
    if (now() > sliceEnd) {
      await new Promise((resolve) => setImmediate(resolve));
      sliceEnd = now() + TIME_SLICE;
    }
    if (attempt.aborted) throw attempt.signal.reason;
  }
}

/** Throws as soon as the values are too large to be sent. */
export async function collect(source: Source, attempt: Attempt): Promise<unknown[]> {
  const values: unknown[] = [];
  const estimate = new SizeEstimate();
  let nextCheck = MAX_BYTES;
  let leastStep = MAX_BYTES / 16;
  await forEach(source, attempt, (value) => {
    values.push(value);
    estimate.add(value);
    if (estimate.bytes <= nextCheck) return;
    // The encoder decides, since the estimate is too high for values that repeat or have a shorter form.
    const room = MAX_BYTES - sizeOf(encode(values, 'the result', 'value', attempt.id, true));
    nextCheck = estimate.bytes + Math.max(room, leastStep);
    leastStep *= 2;
  });
  return values;
}

/** Sends the values of one `pool.stream()`, and waits while the boss holds as many as STREAM_BUFFER allows. */
export class StreamWriter {
  readonly #attempt: Attempt;
  /** What has been sent, and not yet given back as credit. */
  #count = 0;
  #bytes = 0;
  #waited = 0;
  #waiting: { since: number; wake: () => void } | undefined;

  constructor(attempt: Attempt) {
    this.#attempt = attempt;
    attempt.signal.addEventListener('abort', () => this.#waiting?.wake());
  }

  /** Milliseconds spent waiting for the reader. */
  get waitTime(): number {
    return this.#waited + (this.#waiting ? now() - this.#waiting.since : 0);
  }

  /** `returned` is what the handler has returned. Anything but a generator or an async iterable is a stream of one value. */
  async write(returned: unknown): Promise<void> {
    const value: unknown = await returned;
    const isSource = isGenerator(value) || Symbol.asyncIterator in Object(value);
    await forEach(isSource ? (value as Source) : [value], this.#attempt, (each) => this.#send(each));
  }

  credit({ count, bytes }: Credit): void {
    this.#count -= count;
    this.#bytes -= bytes;
    if (!this.#isFull) this.#waiting?.wake();
  }

  get #isFull(): boolean {
    return this.#count >= STREAM_BUFFER.count || this.#bytes >= STREAM_BUFFER.bytes;
  }

  #send(value: unknown): Promise<void> | undefined {
    const attempt = this.#attempt;
    const payload = encode(value, 'a yielded value', 'value', attempt.id);
    this.#count++;
    this.#bytes += sizeOf(payload);
    attempt.runner.sendTimed({ type: 'yield', payload, ...attempt.clock });
    return this.#isFull ? this.#waitForReader() : undefined;
  }

  async #waitForReader(): Promise<void> {
    const attempt = this.#attempt;
    await new Promise<void>((wake) => {
      this.#waiting = { since: now(), wake };
      attempt.runner.sendTimed({ type: 'waiting', seq: attempt.seq });
    });
    this.#waited = this.waitTime;
    this.#waiting = undefined;
    attempt.runner.sendTimed({ type: 'running', ...attempt.clock });
  }
}
