// Stands between a `map()` and its input of groups. It takes out the records of the groups that are done, puts those
// groups in their place, and groups the remaining records anew.
import { type Grouper, type Grouping, groupingOf } from '../../core/groups.js';
import { isUnterminated } from '../../commands/template/chunk-input.js';
import { Deque } from '../../util/deque.js';
import { encode, sizeOf } from '../../codec/codec.js';
import { fingerprintOf, hashOf, memberText } from '../format.js';
import type { Journal } from '../journal.js';
import { GroupJob } from './group-job.js';
import { type DoneGroup, type Remaining, SavedGroups } from './saved-groups.js';

export interface RegroupOptions {
  journal: Journal;
  handler: string;
  revision: string | undefined;
  /** Whether jobs should keep the order of their records, even if that makes some groups smaller. */
  ordered: boolean;
  /** The number of jobs now differs by this much more from the number of items in the input. */
  onRecount(change: number): void;
}

/** A record that has been read. */
interface Entry {
  record: unknown;
  fingerprint: string;
  key: number;
  size: number;
}

/** An item of the input. The entries of a group that was read ahead are in the spill, under a handle. */
type Item = { grouping: Grouping; entries: Entry[] | number } | { other: unknown };

type Input = Iterator<unknown> | AsyncIterator<unknown>;

class Regrouper {
  readonly #options: RegroupOptions;
  readonly #input: Input;
  readonly #saved: SavedGroups;
  readonly #origin: { input: number; source: string };
  readonly #ahead = new Deque<Item>();
  readonly #jobs: unknown[] = [];
  #state: 'reading' | 'ended' | 'closed' = 'reading';
  /** The remaining records that are not in a group yet. */
  #open: { grouping: Grouping; grouper: Grouper<Entry & Remaining>; count: number } | undefined;

  constructor(input: Input, path: string, options: RegroupOptions) {
    const { journal } = (this.#options = options);
    this.#input = input;
    const source = hashOf('source', path);
    this.#origin = { input: journal.inputs.take(source), source };
    this.#saved = new SavedGroups(
      journal.saved,
      journal.settings,
      journal.revisionOf(options.revision),
      this.#origin.input,
    );
  }

  async *jobs(first: unknown): AsyncGenerator<unknown, void, undefined> {
    try {
      for (
        let item = this.#itemOf(first) as Item | undefined;
        item;
        item = this.#ahead.shift() ?? (await this.#read())
      ) {
        if ('other' in item) this.#jobs.push(item.other);
        else await this.#addGroup(item.grouping, item.entries);
        yield* this.#takeJobs(1);
      }
    } catch (error) {
      // The records before the error still run.
      this.#open?.grouper.flush();
      yield* this.#takeJobs(0);
      this.#saved.spill.close();
      throw error;
    }
    this.#open?.grouper.flush();
    yield* this.#takeJobs(0);
    if (this.#state === 'ended') {
      const warning = this.#saved.warningOfLostRecords();
      if (warning) this.#options.journal.settings.warn(warning);
      for (const group of this.#saved.incomplete()) {
        this.#addDone(group);
        yield* this.#takeJobs(0);
      }
    }
    this.#saved.spill.close();
  }

  close(): void {
    this.#state = 'closed';
    this.#saved.spill.close();
  }

  #takeJobs(itemsUsed: number): unknown[] {
    this.#options.onRecount(this.#jobs.length - itemsUsed);
    return this.#jobs.splice(0);
  }

  async #read(): Promise<Item | undefined> {
    if (this.#state !== 'reading') return undefined;
    const step = await this.#input.next();
    if (this.#state !== 'reading') return undefined;
    if (!step.done) return this.#itemOf(step.value);
    this.#state = 'ended';
    return undefined;
  }

  #itemOf(data: unknown): Item {
    const grouping = groupingOf(data);
    const entries = grouping && this.#entriesOf(data as unknown[]);
    return grouping && entries ? { grouping, entries } : { other: data };
  }

  /** Undefined if the user has put something in a record that cannot be serialized. The group then fails as a job. */
  #entriesOf(records: unknown[]): Entry[] | undefined {
    let payloads;
    try {
      // A last line gets a line break when more are appended, and is still the same record.
      payloads = records.map((record) => encode(isUnterminated(record) ? String(record) : record));
    } catch {
      return undefined;
    }
    return payloads.map((payload, i) => {
      const fingerprint = fingerprintOf(this.#options.handler, payload);
      return { record: records[i], fingerprint, key: this.#saved.read(fingerprint), size: sizeOf(payload) };
    });
  }

  async #readAheadFor(key: number): Promise<void> {
    while (this.#state === 'reading' && this.#saved.isAmbiguous(key)) {
      const item = await this.#read();
      if (item && 'entries' in item && typeof item.entries !== 'number') {
        const size = item.entries.reduce((sum, entry) => sum + entry.size + 200, 0);
        item.entries = this.#saved.spill.put(item.entries, size);
      }
      if (item) this.#ahead.push(item);
    }
  }

  async #addGroup(grouping: Grouping, given: Entry[] | number): Promise<void> {
    const entries = typeof given === 'number' ? (this.#saved.spill.take(given) as Entry[]) : given;
    if (grouping !== this.#open?.grouping) this.#openGroup(grouping);
    const start = this.#saved.matchWhole(entries.map(({ key }) => key));
    if (start !== 0) return entries.forEach((entry, i) => this.#addMember(start + i, entry));
    let remaining: (Entry & Remaining)[] = [];
    for (const entry of entries) {
      const { record, fingerprint, key, size } = entry;
      if (this.#saved.isAmbiguous(key)) await this.#readAheadFor(key);
      if (this.#state === 'closed') return;
      const match = this.#saved.match(key);
      if (typeof match !== 'number') {
        remaining.push({ record, fingerprint, key, size, occurrence: match.occurrence, failedIn: match.failedIn });
        continue;
      }
      this.#addRemaining(remaining);
      remaining = [];
      this.#addMember(match, entry);
    }
    // A group that has nothing to do with the saved ones stays as it is.
    if (remaining.length === entries.length && this.#open?.count === 0) this.#addNew(remaining);
    else this.#addRemaining(remaining);
  }

  #openGroup(grouping: Grouping): void {
    this.#open?.grouper.flush();
    const grouper = grouping<Entry & Remaining>(
      ({ record }) => record,
      (entries) => {
        open.count -= entries.length;
        this.#addNew(entries);
      },
    );
    const open = (this.#open = { grouping, grouper, count: 0 });
  }

  #addRemaining(entries: (Entry & Remaining)[]): void {
    if (!this.#open) return;
    this.#open.count += entries.length;
    for (const entry of entries) this.#open.grouper.add(entry);
  }

  #addNew(entries: (Entry & Remaining)[]): void {
    const data = entries.map(({ record }) => record);
    const records = entries.map(({ fingerprint, occurrence }) => memberText(fingerprint, occurrence));
    const replaces = [...new Set(entries.map(({ failedIn }) => failedIn))].filter(Boolean);
    this.#jobs.push(new GroupJob(data, { ...this.#origin, records, replaces }));
  }

  #addMember(member: number, { record, size }: Entry): void {
    const group = this.#saved.collect(member, record, size);
    if (group) this.#addDone(group);
  }

  #addDone({ id, data }: DoneGroup): void {
    if (this.#options.ordered) this.#open?.grouper.flush();
    this.#jobs.push(new GroupJob(data, { id }));
  }
}

/** `first` is the item that has been read from `input` already. */
export function regrouped(first: unknown, input: Input, options: RegroupOptions): AsyncIterator<unknown> {
  const regrouper = new Regrouper(input, groupingOf(first)?.source ?? '', options);
  const jobs = regrouper.jobs(first);
  return {
    next: () => jobs.next(),
    // The generator's own `return()` would wait for an input that is idle.
    async return() {
      regrouper.close();
      await input.return?.();
      return { done: true, value: undefined };
    },
  };
}
