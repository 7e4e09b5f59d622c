// Tells from a journal's lines which jobs its last run had. All `run()` and `map()` calls of one pool are one run here.
import { type CompactedLine, type IdRange, JournalError, type RunLine } from './format.js';
import { IdSet } from './id-set.js';

export class LastRun {
  ids = new IdSet();
  startedAt = 0;
  /** Whether its pool has opened the journal more than once. */
  isReopened = false;
  /** Whether the last lines are of a version that wrote none for its runs. */
  lacksRunLines = false;
  /** Undefined if an earlier version made it. */
  #id: string | undefined;
  #isOpen = false;
  #finishedBefore = false;
  #finished = false;
  #isDamaged = false;

  get isRecorded(): boolean {
    return this.#id !== undefined;
  }

  /** Whether each of its calls gave all jobs an outcome. */
  get finished(): boolean {
    return this.#finished;
  }

  /** Whether one of its lines is damaged, so that it may have had more jobs than `ids`. */
  get isDamaged(): boolean {
    return this.#isDamaged;
  }

  /** What a compaction keeps of it. That removes damaged lines, so a run that has one no longer counts as finished. */
  get summary(): CompactedLine['lastRun'] {
    if (this.#id === undefined) return undefined;
    const finished = this.#finished && !this.#isDamaged;
    return { run: this.#id, at: this.startedAt, finished, reopened: this.isReopened };
  }

  checkRecorded(path: string): void {
    if (this.isRecorded) return;
    throw new JournalError(
      `The journal ${path} does not say which jobs its last run had, because an earlier version of bosswork made that run. Run the batch again, which repeats no done job.`,
    );
  }

  onNumbers(first: number, last: number): void {
    if (this.#isOpen) this.ids.add(first, last);
    this.onOutcome();
  }

  onOutcome(): void {
    if (!this.#isOpen) [this.#id, this.lacksRunLines] = [undefined, true];
  }

  onDamage(): void {
    this.#isDamaged = true;
  }

  /** `lastId` is the highest id so far. */
  onRunLine(line: RunLine, lastId: number): void {
    if (line.status === 'claimed') this.#claim(line.ids, lastId);
    else if (line.status === 'started') {
      if (line.run === undefined || line.run !== this.#id) this.#replace(line.run);
      this.startedAt = line.before?.at ?? line.at;
      this.isReopened = line.before !== undefined;
      this.#finishedBefore = line.before?.finished ?? true;
      [this.#isOpen, this.#finished, this.lacksRunLines] = [true, false, false];
    } else if (line.status === 'ended') {
      [this.#isOpen, this.#finished, this.lacksRunLines] = [false, line.finished && this.#finishedBefore, false];
    } else if (line.status === 'compacted') {
      const { run, at = 0, finished = false, reopened = false } = line.lastRun ?? {};
      this.#replace(run);
      [this.startedAt, this.#finished, this.isReopened] = [at, finished, reopened];
      this.lacksRunLines = line.unrecorded === true;
    }
  }

  #replace(id: string | undefined): void {
    [this.#id, this.ids, this.#isDamaged] = [id, new IdSet(), false];
  }

  #claim(ranges: IdRange[], lastId: number): void {
    if (!Array.isArray(ranges)) return this.onDamage();
    for (const range of ranges) {
      const [first, last] = Array.isArray(range) ? range : [range, range];
      if (Number.isInteger(first) && Number.isInteger(last) && first > 0 && first <= last)
        this.ids.add(first, Math.min(last, lastId));
      else this.onDamage();
    }
  }
}
