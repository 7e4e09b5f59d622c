// Runs in the boss: the jobs of one `map()`. It applies backpressure, reading input only as fast as the workers and the
// consumer keep up.
import { setImmediate as nextPoll } from 'node:timers/promises';
import { MalformedRecordError, PoolClosedError } from '../../core/errors.js';
import { groupingOf } from '../../core/groups.js';
import type { JobResult } from '../../core/result.js';
import { GroupJob } from '../../journal/groups/group-job.js';
import type { Journal } from '../../journal/journal.js';
import { Deque } from '../../util/deque.js';
import { isThenable } from '../../util/thenable.js';
import { sizeOf } from '../../codec/codec.js';
import type { JobSettings, PoolJob } from '../queue/job.js';
import type { MapOptions } from '../types.js';
import type { GroupContext } from './job-group.js';
import { Run } from './run.js';
import { SettingsByData } from './settings-by-data.js';
import { UnreadResults } from './unread-results.js';

/** How many jobs may wait for a retry, or pass a slow one that an ordered consumer is waiting for. */
const MAX_BUFFERED = 8192;
/** Jobs with files are checked ahead of the workers, and most need none. */
const FILES_READ_AHEAD = 256;
/** How many jobs may wait for a limit without using up the read-ahead, and how many results may pass them. */
const MAX_LIMITED = 100_000;
/** Bytes of data and results past which no more is read, as long as each worker has a job. */
const MAX_BUFFERED_BYTES = 64 * 1024 * 1024;
/** Jobs that need no worker never leave the microtask queue. After this many records, signals and timers get a turn. */
const YIELD_EVERY = 8192;

/** A job's place in the output. */
interface OutputEntry {
  record: JobResult | undefined;
  dataBytes: number;
  /** -1 until the job has settled. */
  resultBytes: number;
}

export type Input = Iterable<unknown> | AsyncIterable<unknown>;

export class MapRun extends Run<OutputEntry> {
  readonly #settings: JobSettings;
  readonly #byData: SettingsByData | undefined;
  readonly #leastReadAhead: number;
  readonly #ordered: boolean;
  /** In input order, or else in the order that the jobs ended. */
  readonly #output = new Deque<OutputEntry>();
  /** `reading`: a call to the iterator is pending. `closed`: the iterator was closed before its end. */
  #input: 'open' | 'reading' | 'ended' | 'closed' = 'open';
  #iterator: Iterator<unknown> | AsyncIterator<unknown> | undefined;
  #async = false;
  /** Whether a group of records may yet be matched record by record. */
  #mayRegroup: boolean;
  #inputLength: number | undefined;
  #readCount = 0;
  #inputError: { error: unknown } | undefined;
  #inputClosed: Promise<unknown> | undefined;
  /** Jobs that have been read and not yet yielded, and the size of their data. */
  #buffered = 0;
  #dataBytes = 0;
  /** Those that wait for a retry, and so keep no worker busy. */
  #delayed = 0;
  /** Those that wait for a limit. */
  #limited = 0;
  readonly #unread = new UnreadResults(this, this.context.executor, () => this.#output.first?.resultBytes === -1);
  #wake: (() => void) | undefined;

  constructor(context: GroupContext, settings: JobSettings, options: MapOptions) {
    super(context);
    const { ordered = true, key, priority, identity, revision } = options;
    this.#settings = settings;
    this.#byData = SettingsByData.of(settings, options, context.executor);
    // Keys and priorities reorder only the jobs that have been read.
    const reorders = typeof key === 'function' || typeof priority === 'function';
    this.#leastReadAhead = reorders ? MAX_BUFFERED : settings.needs ? FILES_READ_AHEAD : 0;
    // These describe a job as a whole, so its records cannot move to another.
    this.#mayRegroup = !settings.needs && identity === undefined && typeof revision !== 'function';
    this.#ordered = ordered;
  }

  get expectsMore(): boolean {
    return this.#input === 'open';
  }

  get total(): number | undefined {
    return this.#input === 'ended' ? this.#readCount : this.#inputLength;
  }

  protected get hasAllJobs(): boolean {
    return this.#input === 'ended' && !this.#inputError;
  }

  async *records(input: Input, check: () => void): AsyncGenerator<JobResult, void, undefined> {
    check();
    this.#inputLength = Array.isArray(input)
      ? input.length
      : input instanceof Set || input instanceof Map
        ? input.size
        : undefined;
    this.#async = Symbol.asyncIterator in Object(input);
    this.#iterator = this.#async
      ? (input as AsyncIterable<unknown>)[Symbol.asyncIterator]()
      : (input as Iterable<unknown>)[Symbol.iterator]();
    this.start();
    try {
      for (let count = 1; ;) {
        if (this.#input === 'open' && this.#hasRoom()) void this.#read();
        const entry = this.#output.first;
        if (entry?.record) {
          const { record } = entry;
          this.#output.shift();
          this.#buffered--;
          this.#dataBytes -= entry.dataBytes;
          this.#unread.onTaken(entry.resultBytes);
          // After an interruption or a failure, the loop throws instead of yielding skipped jobs.
          if (record.status !== 'skipped' || !this.endsInError) yield record;
          if (++count % YIELD_EVERY === 0) await nextPoll();
        } else if (this.#buffered === 0 && (this.#input === 'ended' || this.#input === 'closed')) {
          break;
        } else {
          await this.#nextChange();
        }
      }
    } finally {
      this.quiet();
      await this.#inputClosed;
      // Jobs that are still running would otherwise end unrecorded, and run again.
      while (this.progressCalls > 0 || (this.context.journal && this.unfinished > 0)) await this.#nextChange();
      await this.close();
    }
    if (this.#inputError) throw this.#inputError.error;
  }

  override quiet(): void {
    this.#closeInput();
    super.quiet();
  }

  onRetryDelay(change: number): void {
    this.#delayed += change;
    this.onChange();
  }

  onLimited(change: number): void {
    this.#limited += change;
    if (change > 0) this.onChange();
  }

  endInput(): void {
    if (this.#input === 'open' || this.#input === 'reading') {
      this.#inputError ??= {
        error: new PoolClosedError('The pool was closed before map() had read all of its input.'),
      };
    }
    this.#closeInput();
    this.onChange();
  }

  protected onRecord({ groupState: entry }: PoolJob<OutputEntry>, _record: JobResult, size: number): void {
    this.#unread.onSettled((entry.resultBytes = size));
  }

  protected deliver({ groupState: entry }: PoolJob<OutputEntry>, record: JobResult): void {
    entry.record = record;
    if (!this.#ordered) this.#output.push(entry);
  }

  protected onChange(): void {
    const wake = this.#wake;
    this.#wake = undefined;
    wake?.();
  }

  #nextChange(): Promise<void> {
    return new Promise((resolve) => (this.#wake = resolve));
  }

  #hasRoom(): boolean {
    const { executor } = this.context;
    const { concurrency } = executor;
    const readAhead = Math.max(executor.readAhead, this.#leastReadAhead);
    if (this.#dataBytes + this.#unread.bytes >= MAX_BUFFERED_BYTES && this.#buffered > concurrency) return false;
    if (this.#buffered < MAX_BUFFERED && this.journal?.mismatch.needsMoreJobs) return true;
    const limited = Math.min(this.#limited, MAX_LIMITED);
    if (this.unfinished - this.#delayed - limited >= readAhead) return false;
    const consumerWaits = this.#output.first?.record === undefined;
    return this.#buffered - limited < readAhead + (consumerWaits ? (limited > 0 ? MAX_LIMITED : MAX_BUFFERED) : 0);
  }

  async #read(): Promise<void> {
    this.#input = 'reading';
    try {
      while (this.#hasRoom()) {
        const step = this.#iterator?.next();
        const item = (this.#async && isThenable(step) ? await step : step) as IteratorResult<unknown>;
        if (this.#isInputClosed()) return;
        if (item.done) return this.#endOfInput();
        if (this.journal && this.#mayRegroup && groupingOf(item.value)) await this.#regroup(item.value, this.journal);
        else this.#add(item.value);
        if (this.#isInputClosed()) return;
      }
      this.#input = 'open';
    } catch (error) {
      if (this.#isInputClosed()) return;
      // The jobs that were read before the error still run, and their records come first.
      this.#inputError = { error };
      this.#endOfInput();
    }
  }

  /** From its first group of records on, the input is matched with the journal's groups. */
  async #regroup(first: unknown, journal: Journal): Promise<void> {
    const { regrouped } = await import('../../journal/groups/regroup.js');
    if (this.#isInputClosed() || !this.#iterator) return;
    const onRecount = (change: number): void => {
      if (this.#inputLength !== undefined) this.#inputLength += change;
      journal.settings.onRecount?.(change);
    };
    const { handler, revision } = this.#settings;
    this.#iterator = regrouped(first, this.#iterator, {
      journal,
      handler,
      revision,
      ordered: this.#ordered,
      onRecount,
    });
    this.#async = true;
    this.#mayRegroup = false;
  }

  #isInputClosed(): boolean {
    return this.#input === 'closed';
  }

  #endOfInput(): void {
    this.#input = 'ended';
    this.journal?.mismatch.onEndOfInput();
    this.onChange();
  }

  #add(data: unknown): void {
    const entry: OutputEntry = { record: undefined, dataBytes: 0, resultBytes: -1 };
    const job =
      this.#byData && !(data instanceof MalformedRecordError)
        ? this.#byData.create(data instanceof GroupJob ? data.data : data, (own) => this.create(data, own, entry))
        : this.create(data, this.#settings, entry);
    this.#buffered++;
    this.#readCount++;
    this.#unread.onRead();
    this.#dataBytes += entry.dataBytes = sizeOf(job.data);
    if (this.#ordered) this.#output.push(entry);
    this.context.extensions.onRead?.(job.id);
    this.submit(job);
  }

  #closeInput(): void {
    if (this.#input === 'ended' || this.#input === 'closed') return;
    const reading = this.#input === 'reading';
    this.#input = 'closed';
    const closed = Promise.resolve()
      .then(() => this.#iterator?.return?.())
      .catch((error: unknown) => (this.#inputError ??= { error }));
    // An input that is waiting for its next item closes only once that has come, which may be never.
    this.#inputClosed = reading ? Promise.race([closed, nextPoll()]) : closed;
  }
}
