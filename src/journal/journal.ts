// An open journal: numbers jobs, gives back saved results, and appends new ones.
import { dirname, relative } from 'node:path';
import type { JobResult } from '../core/result.js';
import { system } from '../os/system.js';
import { onProcess } from '../process/shutdown-handler.js';
import { Timer } from '../util/clock.js';
import { treeFormOf } from '../wire/canonical.js';
import { encode, type Payload, sizeOf } from '../wire/codec.js';
import {
  fingerprintOf,
  hashOf,
  headerLine,
  numbersLine,
  type OutcomeLine,
  outcomeLine,
  type RunLine,
} from './format.js';
import { failure, JournalFile } from './journal-file.js';
import { JournalIndex } from './journal-index.js';
import { LIVE_INTERVAL, LiveCounter } from './live-status.js';
import { load, warnOfDamage } from './load.js';
import { type PlainResult, plainResultOf } from './plain-result.js';
import { OutcomeReader } from './scan.js';
import { type JournalSettings, MAX_AUTO_DATA } from './settings.js';

const SYNC_EVERY = 1000;
const NUMBERS_PER_LINE = 1000;
const FLUSH_FROM = 1024 * 1024;

export class Journal {
  /** Sets it apart from an earlier journal at the same path. */
  readonly id: string;
  readonly #file: JournalFile;
  readonly #index = new JournalIndex();
  readonly #timer = new Timer(() => this.#sync());
  readonly #liveTimer = new Timer(() => this.#publish());
  readonly #unhook: () => void;
  readonly #settings: JournalSettings;
  readonly #live: LiveCounter;
  readonly #outcomes: OutcomeReader;
  readonly #beforeUnlock: (() => void) | undefined;
  /** False if the settings say so, and from the moment that others can read the file. */
  #keepsData: boolean;
  /** The total that the file has. */
  #total: number | undefined;
  #needsColumns = true;
  /** Fingerprints of the newest numbers, and outcome lines, that are not in the file yet. */
  #numbered: string[] = [];
  #unwritten = '';

  /** Throws if the file cannot be used, and leaves it as it was. A later fault goes to `onError`, once. */
  constructor(path: string, settings: JournalSettings, onError: (error: Error) => void) {
    const { owner, input } = (this.#settings = settings);
    this.#keepsData = settings.data !== 'none';
    this.#live = new LiveCounter(settings);
    let file: JournalFile | undefined;
    try {
      this.#file = file = new JournalFile(path, onError);
      const own = 'module' in owner ? { ...owner, relative: relative(dirname(file.realPath), owner.module) } : owner;
      const { validLength, header, ownerChanged } = load(
        file.descriptor,
        path,
        { ...settings, owner: own },
        this.#index,
      );
      this.id = header?.id ?? crypto.randomUUID();
      if (validLength === 0) this.#unwritten = headerLine(own, this.id);
      this.#queueRunLine({ status: 'started', at: Date.now(), input, owner: ownerChanged ? own : undefined });
      file.begin(validLength, this.#unwritten);
      this.#unwritten = '';
    } catch (error) {
      file?.close();
      throw failure('open', path, error);
    }
    this.#outcomes = new OutcomeReader(file.descriptor);
    this.#checkPrivate();
    this.#timer.start(SYNC_EVERY);
    this.#liveTimer.start(LIVE_INTERVAL);
    this.#unhook = onProcess('exit', () => this.close(false));
    this.#beforeUnlock = settings.onOpen?.(file.realPath);
  }

  /** The number of a job: the one that it had before, or a new one. */
  assignId(handler: string, data: Payload): number {
    const fingerprint = fingerprintOf(handler, data);
    const { last } = this.#index;
    const id = this.#index.hasUnclaimedLegacy
      ? this.#index.claimEither(fingerprint, () => {
          const tree = treeFormOf(data);
          return tree && hashOf(handler, tree);
        })
      : this.#index.claim(fingerprint);
    if (id > last && this.#numbered.push(fingerprint) === NUMBERS_PER_LINE) this.#queue('');
    return id;
  }

  /** The size of a job's saved result, or 0 if it has none. */
  sizeOf(id: number): number {
    return this.#index.lengthOf(id);
  }

  /** A job's saved outcome. If its line is damaged, there is a warning and no outcome. */
  read(id: number): OutcomeLine | undefined {
    const line = this.#outcomes.read(id, this.#index.offsetOf(id), this.#index.lengthOf(id));
    if (!line) warnOfDamage(this.#file.path, 1);
    return line;
  }

  /** False if `takePlainResult` would refuse any job. */
  get mayHaveNext(): boolean {
    return this.#index.lengthOf(this.#index.nextInOrder) > 0;
  }

  /**
   * Claims a job if it is the next one in the file, is done, and has a plain value. `data` is plain JSON. Any other job
   * is left to `assignId`.
   */
  takePlainResult(handler: string, data: string): PlainResult | undefined {
    const index = this.#index;
    const id = index.nextInOrder;
    const length = index.lengthOf(id);
    if (length === 0) return undefined;
    const result = plainResultOf(id, this.#outcomes.text(index.offsetOf(id), length), handler, data);
    if (!result || !(result.hasData || index.isNextInOrder(hashOf(handler, data)))) return undefined;
    index.takeNextInOrder();
    this.countResumed();
    return result;
  }

  /** A job has been settled with its saved outcome. */
  countResumed(): void {
    this.#live.resumed++;
  }

  /** `data` is undefined if it could not be serialized. */
  append(record: JobResult, value: Payload, data: Payload | undefined): void {
    this.#live.worked++;
    if (this.#needsColumns && record.attempts > 0) this.#queueColumns();
    const failed = record.status === 'failed';
    const keeps = this.#keepsData && (failed || this.#settings.data === 'all' || sizeOf(data ?? '') <= MAX_AUTO_DATA);
    const saved = failed && keeps ? encode(this.#settings.outputOf?.(record)) : value;
    this.#queue(outcomeLine(record, saved, keeps ? data : undefined));
  }

  /** Writes the buffered lines to the file, so that they survive a crash of this process. */
  flush(): void {
    this.#queueNumbers();
    const text = this.#unwritten;
    this.#unwritten = '';
    if (text !== '') this.#file.append(text);
  }

  /** `finished` says that every job of the input has an outcome. */
  close(finished: boolean): void {
    if (this.#file.isClosed) return;
    this.#queueRunLine({ status: 'ended', at: Date.now(), finished, total: this.#settings.total() });
    this.flush();
    this.#timer.stop();
    this.#liveTimer.stop();
    this.#unhook();
    this.#file.close(this.#beforeUnlock);
  }

  #checkPrivate(): void {
    const advice = this.#keepsData && system.howToMakePrivate(this.#file.descriptor, this.#file.path);
    if (!advice) return;
    this.#keepsData = false;
    this.#settings.onShared?.(
      `Others can read the journal ${this.#file.path}, so the jobs' data is not kept in it. To keep it, ${advice}.`,
    );
  }

  #publish(): void {
    // A run that is killed has no last line to give its total.
    const total = this.#settings.total();
    if (total !== this.#total) this.#queueRunLine({ status: 'counted', total: (this.#total = total) });
    this.flush();
    this.#file.publish(JSON.stringify(this.#live.statusOf(this.#settings.data !== 'none')));
    this.#liveTimer.start(LIVE_INTERVAL);
  }

  /** An object puts keys such as `2020` first, so a row's data does not tell the order of its cells. */
  #queueColumns(): void {
    this.#needsColumns = false;
    const names = this.#settings.columns?.();
    if (this.#keepsData && names?.some((name) => /^\d+$/.test(name))) this.#queueRunLine({ status: 'columns', names });
  }

  #queueRunLine(line: RunLine): void {
    this.#queue(`${JSON.stringify(line)}\n`);
  }

  #queueNumbers(): void {
    if (this.#numbered.length === 0) return;
    this.#unwritten += numbersLine(this.#index.last - this.#numbered.length + 1, this.#numbered);
    this.#numbered = [];
  }

  #queue(line: string): void {
    this.#queueNumbers();
    this.#unwritten += line;
    if (this.#unwritten.length >= FLUSH_FROM) this.flush();
  }

  #sync(): void {
    this.flush();
    this.#checkPrivate();
    this.#file.sync(() => this.#timer.start(SYNC_EVERY));
  }
}
