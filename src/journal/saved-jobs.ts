// What the earlier runs have left in a journal, for a run that resumes it. Values stay on disk until they are needed.
import { plural } from '../util/text.js';
import { withIndex } from '../util/typed-arrays.js';
import { warn } from '../util/warning.js';
import { treeFormOf } from '../codec/canonical.js';
import type { Payload } from '../codec/codec.js';
import {
  type GroupLine,
  hashOf,
  type Header,
  jobFields,
  type JournalOwner,
  type NumbersLine,
  type OutcomeLine,
} from './format.js';
import type { OpenJournalFile } from './journal-file.js';
import { JournalIndex } from './journal-index.js';
import { LineReader } from './line-reader.js';
import { LineTable } from './line-table.js';
import { RunSettings } from './run-settings.js';
import { Scanner } from './scan.js';

export class SavedJobs {
  /** Undefined if the file is empty. */
  header: Header | undefined;
  /** That of the last run. */
  owner: JournalOwner | undefined;
  /** The id of the run whose end is the last line, if no line is damaged. Its jobs need not be listed again. */
  readonly lastRun: string | undefined;
  /** The highest id that a job has ever had. */
  readonly lastId: number;
  /** The done jobs that this run has not claimed, and those of them that may hold several records. */
  unclaimedDone = 0;
  unclaimedGroups = 0;
  /** The length of the file without its last line, if that was only partly written. */
  readonly validLength: number;
  /** All damaged lines, and those of them whose jobs may not have run again yet. */
  readonly damage: { lines: number; unrepaired: number };
  /** The numbers of the inputs, by their source. */
  readonly inputs = new Map<string, Set<number>>();
  readonly runSettings = new RunSettings();
  readonly index = new JournalIndex();
  readonly outcomes = new LineTable();
  readonly #groups = new LineTable();
  readonly #prepared = new LineTable();
  /** Outcomes that this run has found to hold, and has appended again. */
  readonly #restored = new Map<number, OutcomeLine>();
  /** By id. An earlier version did not say which jobs were groups, so any of its jobs may be one. */
  #mayBeGroup = new Uint8Array();
  /** The highest id whose job may have the fingerprint of its tree. */
  #lastLegacy = 0;
  readonly #file: OpenJournalFile;
  readonly #lines: LineReader;
  /** The outcome that has been read last. */
  #found: OutcomeLine | undefined;
  /** The id whose outcome it has last read in vain. It may stay the lowest unclaimed one for the whole run. */
  #mismatched = 0;

  constructor(file: OpenJournalFile) {
    const { descriptor, path } = (this.#file = file);
    this.#lines = new LineReader(descriptor);
    let run: string | undefined;
    let endedTo = 0;
    const scanner = new Scanner(descriptor, path, {
      header: (header) => (this.owner = this.header = header),
      numbers: (line) => this.#addJobs(line),
      outcome: (id, failed, offset, length) => {
        this.outcomes.set(id, offset, length, failed);
        if (!failed && this.#prepared.lengthOf(id) > 0) this.#prepared.set(id, 0, 0);
        if (!failed) this.runSettings.onDone();
      },
      dropped: (id) => this.outcomes.set(id, 0, 0),
      prepared: (id, offset, length) => this.#prepared.set(id, offset, length),
      group: ({ id, input, source }, offset, length) => {
        if (input && source) this.inputs.set(source, (this.inputs.get(source) ?? new Set<number>()).add(input));
        this.#groups.set(id, offset, length);
        this.#mayBeGroup[id] = 1;
      },
      run: (line, offset) => {
        this.runSettings.onRunLine(line);
        if (line.status === 'started') [this.owner, run] = [line.owner ?? this.owner, line.run];
        if (line.status === 'ended') endedTo = offset + JSON.stringify(line).length + 1;
      },
    });
    while (scanner.next());
    this.lastRun = endedTo === scanner.offset && scanner.damaged === 0 ? run : undefined;
    this.lastId = scanner.lastId;
    this.validLength = scanner.offset;
    this.damage = { lines: scanner.damaged, unrepaired: scanner.unrepaired };
    for (let id = 1; id <= this.index.last; id++) {
      if (this.outcomes.statusOf(id) !== 'done' || !this.index.has(id)) continue;
      this.unclaimedDone++;
      this.unclaimedGroups += this.#mayBeGroup[id];
    }
  }

  warnOfDamage(count: number): void {
    const message = `The journal ${this.#file.path} has ${plural(count, 'damaged line')}. Those jobs run again.`;
    if (count > 0) warn(message);
  }

  /** The ids that have an outcome but no fingerprint, since their line is damaged. No job can claim them. */
  *unidentified(): Generator<number> {
    for (let id = 1; id <= this.index.last; id++) if (!this.index.has(id) && this.outcomes.lengthOf(id) > 0) yield id;
  }

  /**
   * The id of a job that comes in the order of the file, is done, and has its data in its outcome, or else 0. That
   * outcome is read anyway, and comparing the data takes less time than its fingerprint.
   */
  findByData(handler: string, data: Payload | undefined, revision: string | undefined): number {
    const id = this.index.lowestUnclaimed();
    const length = this.outcomes.lengthOf(id);
    if (length === 0 || id === this.#mismatched || typeof data !== 'string') return 0;
    this.#found = this.#lines.outcomeWith(jobFields(handler, data, revision), this.outcomes.offsetOf(id), length);
    if (this.#found && revision !== undefined) this.#found.revision = revision;
    if (this.#found) return id;
    this.#mismatched = id;
    return 0;
  }

  /** The id that this occurrence of a job had before, or 0. */
  find(fingerprint: string, handler: string, data: Payload | undefined): number {
    const id = this.index.find(fingerprint);
    const lowest = this.index.lowestUnclaimed();
    if (lowest === 0 || lowest > this.#lastLegacy || data === undefined) return id;
    if (this.#isLegacy(id) && this.outcomes.statusOf(id) === 'done') return id;
    const tree = treeFormOf(data);
    const treeId = tree === undefined ? 0 : this.index.find(hashOf(handler, tree));
    if (!this.#isLegacy(treeId)) return id;
    // If the job was saved under both fingerprints, a done one comes first, and otherwise the older one.
    return id === 0 || treeId < id || this.outcomes.statusOf(treeId) === 'done' ? treeId : id;
  }

  claim(id: number): void {
    this.#uncount(id);
    this.index.claim(id);
  }

  drop(id: number): void {
    if (this.index.has(id) && !this.index.isClaimed(id)) this.#uncount(id);
    this.outcomes.set(id, 0, 0);
  }

  /** Undefined if the job has no outcome. If its line is damaged, there is a warning, and from then on it has none. */
  outcomeOf(id: number): OutcomeLine | undefined {
    const length = this.outcomes.lengthOf(id);
    if (length === 0) return undefined;
    if (this.#found?.id === id) return this.#found;
    const line = this.#lines.outcome(id, this.outcomes.offsetOf(id), length);
    if (line) return (this.#found = line);
    this.outcomes.set(id, 0, 0);
    // If the file has been changed meanwhile, the run stops before it repeats the job.
    if (this.#file.check()) this.warnOfDamage(1);
    return undefined;
  }

  /** The outcome that tells whether the job's work is done. A failure without an attempt does not undo it. */
  lastAttemptOf(id: number): OutcomeLine | undefined {
    const line = (this.#restored.size > 0 && this.#restored.get(id)) || this.outcomeOf(id);
    return line?.before ?? line;
  }

  /** The outcome that an earlier run was about to rename the outputs of, unless the job has been done since. */
  preparedOf(id: number): OutcomeLine | undefined {
    const length = this.#prepared.lengthOf(id);
    return length > 0 ? this.#lines.outcome(id, this.#prepared.offsetOf(id), length) : undefined;
  }

  restore(line: OutcomeLine): void {
    this.#prepared.set(line.id, 0, 0);
    this.#restored.set(line.id, line);
  }

  /** The line of a group, if it has one. */
  groupOf(id: number): GroupLine | undefined {
    const length = this.#groups.lengthOf(id);
    return length > 0 ? this.#lines.group(this.#groups.offsetOf(id), length) : undefined;
  }

  #uncount(id: number): void {
    if (this.outcomes.statusOf(id) !== 'done') return;
    this.unclaimedDone--;
    this.unclaimedGroups -= this.#mayBeGroup[id];
  }

  #isLegacy(id: number): boolean {
    return id > 0 && id <= this.#lastLegacy;
  }

  #addJobs({ from, jobs, canonical, groupsListed }: NumbersLine): void {
    const end = from + jobs.length;
    for (let id = from; id < end; id++) this.index.add(id, String(jobs[id - from]));
    (this.#mayBeGroup = withIndex(this.#mayBeGroup, end)).fill(groupsListed ? 0 : 1, from, end);
    if (!canonical) this.#lastLegacy = end - 1;
  }
}
