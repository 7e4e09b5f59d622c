// Matches the records of one input with those of the saved groups. A record has a key, which equal records share.
import { formatCount, plural } from '../../util/text.js';
import { withIndex } from '../../util/typed-arrays.js';
import { Fingerprints } from '../fingerprints.js';
import { dataOf, hasData, parseMember } from '../format.js';
import { type ResumeSettings, savedOutcomeOrReason } from '../resume-policy.js';
import type { SavedJobs } from '../saved-jobs.js';
import { Members } from './members.js';
import { Spill } from './spill.js';

/** A group that does not run again, with its records. */
export interface DoneGroup {
  id: number;
  data: unknown[];
}

/** A record that must run. `failedIn` is the id of a group that had it and did not succeed, or 0. */
export interface Remaining {
  occurrence: number;
  failedIn: number;
}

/** The state of a done group. If the journal lacks its data, it is `collecting` until it has all of its records. */
const [UNSEEN, COLLECTING, RETURNED] = [0, 1, 2];
const EXAMPLES = 3;

export class SavedGroups {
  readonly spill = new Spill();
  readonly #saved: SavedJobs;
  readonly #fingerprints = new Fingerprints();
  #keyCount = 0;
  /** By key: the occurrences that have been matched. */
  #occurrences = new Uint32Array();
  /** By key: the occurrences that have been read and that no done group needs. Negative while they need more. */
  #surplus = new Int32Array();
  readonly #done = new Members();
  readonly #failed = new Members();
  /** By id of a done group: its state, one of its members, and how many of them have not been matched. */
  readonly #states: Uint8Array;
  readonly #someMember: Uint32Array;
  readonly #missing: Uint32Array;
  /** By member of a group that is collecting: its record's handle in the spill. */
  #handles = new Float64Array();

  /** Claims the ids of the groups that do not run again. */
  constructor(saved: SavedJobs, settings: ResumeSettings, revision: string | undefined, input: number) {
    const { last } = saved.index;
    this.#saved = saved;
    this.#states = new Uint8Array(last + 1);
    this.#someMember = new Uint32Array(last + 1);
    this.#missing = new Uint32Array(last + 1);
    for (let id = 1; id <= last; id++) {
      const line = saved.outcomes.lengthOf(id) > 0 && !saved.index.isClaimed(id) ? saved.groupOf(id) : undefined;
      if (line?.records && line.input === input)
        this.#addGroup(id, line.records, typeof savedOutcomeOrReason(id, saved, settings, revision) !== 'string');
    }
    this.#done.sort();
    this.#failed.sort();
  }

  /** Counts a record that has been read, and returns its key. */
  read(fingerprint: string): number {
    const key = this.#keyOf(fingerprint);
    this.#surplus[key]++;
    return key;
  }

  /**
   * Whether only more input can tell if the next record with this key is done. This occurrence was not, but a later one
   * was, and that one may have been removed.
   */
  isAmbiguous(key: number): boolean {
    return this.#isBeforeDone(key) && this.#surplus[key] <= 0;
  }

  /** Matches the next records with a done group that has just these. Returns its first member, or 0 if there is none. */
  matchWhole(keys: number[]): number {
    const start = this.#done.groupWith(keys);
    // An equal group that is not done may come before it.
    if (start === 0 || keys.every((key) => this.#isBeforeDone(key))) return 0;
    keys.forEach((key, i) => {
      this.#done.take(start + i);
      this.#occurrences[key]++;
    });
    return start;
  }

  /** Matches the next record with this key. Returns its member of a done group, unless it must run. */
  match(key: number): number | Remaining {
    const member = this.#done.firstOf(key);
    const isDone = member !== 0 && !(this.#isBeforeDone(key) && this.#surplus[key] > 0);
    const occurrence = ++this.#occurrences[key];
    if (isDone) {
      this.#done.take(member);
      return member;
    }
    this.#surplus[key]--;
    const failed = this.#failed.firstOf(key);
    if (failed === 0 || this.#failed.occurrenceOf(failed) > occurrence) return { occurrence, failedIn: 0 };
    this.#failed.take(failed);
    return { occurrence, failedIn: this.#failed.idOf(failed) };
  }

  /** Gives a done group one of its records. Returns the group once: as soon as its data is known. */
  collect(member: number, record: unknown, size: number): DoneGroup | undefined {
    const id = this.#done.idOf(member);
    this.#missing[id]--;
    this.#someMember[id] = member;
    if (this.#states[id] === RETURNED) return undefined;
    const line = this.#states[id] === UNSEEN ? this.#saved.lastAttemptOf(id) : undefined;
    if (line && hasData(line)) return this.#returned(id, dataOf(line) as unknown[]);
    this.#states[id] = COLLECTING;
    (this.#handles = withIndex(this.#handles, member))[member] = this.spill.put(record, size);
    return this.#missing[id] === 0 ? this.#collected(id) : undefined;
  }

  /** At the end of the input: the groups that are still collecting, with the records that they have. */
  *incomplete(): Generator<DoneGroup> {
    for (let id = 1; id < this.#states.length; id++) if (this.#states[id] === COLLECTING) yield this.#collected(id);
  }

  /** At the end of the input: a warning, if a group has been matched only in part. */
  warningOfLostRecords(): string | undefined {
    const examples: number[] = [];
    let [groups, records, late] = [0, 0, ''];
    for (let id = 1; id < this.#states.length; id++) {
      if (this.#states[id] === UNSEEN || this.#missing[id] === 0) continue;
      records += this.#missing[id];
      if (this.#states[id] === COLLECTING)
        late = ' A group whose data the journal lacks comes last, with the records that remain.';
      if (++groups <= EXAMPLES) examples.push(id);
    }
    if (groups === 0) return undefined;
    const more = groups > EXAMPLES ? ` and ${formatCount(groups - EXAMPLES)} more` : '';
    const subject =
      groups === 1 ? `result of job ${examples[0]} covers` : `results of jobs ${examples.join(', ')}${more} cover`;
    return `The saved ${subject} ${plural(records, 'record')} that the input no longer has.${late}`;
  }

  #isBeforeDone(key: number): boolean {
    return this.#done.occurrenceOf(this.#done.firstOf(key)) > this.#occurrences[key] + 1;
  }

  #collected(id: number): DoneGroup {
    const handles = [...this.#done.groupOf(this.#someMember[id])].map((member) => this.#handles[member]);
    return this.#returned(
      id,
      handles.filter(Boolean).map((handle) => this.spill.take(handle)),
    );
  }

  #returned(id: number, data: unknown[]): DoneGroup {
    this.#states[id] = RETURNED;
    return { id, data };
  }

  #addGroup(id: number, records: string[], isDone: boolean): void {
    for (const text of records) {
      const { fingerprint, occurrence } = parseMember(text);
      const key = this.#keyOf(fingerprint);
      (isDone ? this.#done : this.#failed).add(id, key, occurrence);
      if (isDone) this.#surplus[key]--;
    }
    if (!isDone) return;
    this.#missing[id] = records.length;
    this.#saved.claim(id);
  }

  #keyOf(fingerprint: string): number {
    this.#fingerprints.set(this.#keyCount + 1, fingerprint);
    const key = this.#fingerprints.intern(this.#keyCount + 1);
    if (key <= this.#keyCount) return key;
    this.#occurrences = withIndex(this.#occurrences, key);
    this.#surplus = withIndex(this.#surplus, key);
    return (this.#keyCount = key);
  }
}
