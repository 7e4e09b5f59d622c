// The jobs of a run, one by one, and how many there are in all.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Input } from './input/input.js';

/** To find the total, input is read ahead while RSS is below this many bytes. */
const MAX_RSS = 200 * 1024 * 1024;

type Step = IteratorResult<unknown[]>;

export class JobSource {
  /** The jobs in the input, and how many more a journal has made of their records. */
  #total: number | undefined;
  #added = 0;
  readonly #input: Input;
  readonly #batches: AsyncGenerator<unknown[]>;
  readonly #inspect: (batch: unknown[]) => void;
  readonly #ahead: Promise<Step>[] = [];
  #batch: unknown[] = [];
  #index = 0;
  #read = 0;
  #given = 0;
  #closed = false;
  #isCounting = false;
  #onProgress: (() => void) | undefined;

  /** `inspect` sees each batch of jobs before they are given out, and may throw. */
  constructor(input: Input, inspect: (batch: unknown[]) => void) {
    this.#input = input;
    this.#batches = input.read();
    this.#inspect = inspect;
  }

  /** Undefined until the input has been read to its end. */
  get total(): number | undefined {
    return this.#total === undefined ? undefined : this.#total + this.#added;
  }

  recount(change: number): void {
    this.#added += change;
  }

  /** Returns a promise only if it has to wait, which saves a microtask per job. */
  next(): IteratorResult<unknown> | Promise<IteratorResult<unknown>> {
    if (this.#index === this.#batch.length) return this.#refill();
    return { done: false, value: this.#batch[this.#index++] };
  }

  async return(): Promise<IteratorResult<unknown>> {
    this.#closed = true;
    // A pending read on an idle pipe would block this forever.
    await Promise.race([this.#batches.return(undefined), nextTurn()]);
    return { done: true, value: undefined };
  }

  [Symbol.asyncIterator](): AsyncIterator<unknown> {
    return this as AsyncIterator<unknown>;
  }

  /** Whether the total can be found without waiting for another program. */
  get isCountable(): boolean {
    return this.#input.isRepeatable;
  }

  /**
   * Finds the total early: by reading ahead, and for files that are too long for that, by reading them twice. With
   * `onTooLong`, a pipe is read ahead as far as memory allows, and it is called if that is not to its end.
   */
  async count({ onTooLong, rereads = true }: { onTooLong?: () => void; rereads?: boolean } = {}): Promise<void> {
    if (this.#isCounting) return;
    this.#isCounting = true;
    const limit = onTooLong && !this.isCountable ? Infinity : this.#input.maxReadAhead;
    try {
      while (this.#total === undefined && !this.#closed) {
        const hasRoom = this.#read - this.#given < limit && process.memoryUsage.rss() < MAX_RSS;
        if (hasRoom) await this.#ahead[this.#ahead.push(this.#readBatch()) - 1];
        else if (this.isCountable) return rereads ? await this.#readAgain() : undefined;
        else await new Promise<void>((resolve) => ((this.#onProgress = resolve), onTooLong?.()));
      }
    } catch {
      // The run hits the same error and reports it.
    } finally {
      this.#isCounting = false;
    }
  }

  async #readAgain(): Promise<void> {
    let total = 0;
    for await (const batch of this.#input.read()) {
      if (this.#closed) return;
      total += batch.length;
    }
    this.#total ??= total;
  }

  async #readBatch(): Promise<Step> {
    const step = await this.#batches.next();
    if (!step.done) this.#read += step.value.length;
    else if (!this.#closed) this.#total = this.#read;
    return step;
  }

  async #refill(): Promise<IteratorResult<unknown>> {
    const step = await (this.#ahead.shift() ?? this.#readBatch());
    if (step.done) return step;
    this.#inspect(step.value);
    this.#batch = step.value;
    this.#index = 0;
    this.#given += step.value.length;
    this.#onProgress?.();
    return this.next();
  }
}
