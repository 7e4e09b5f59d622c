// Reads a journal that a run may be writing to. It takes no lock, and never changes the file.
import { closeSync, fstatSync, openSync, statSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { codeOf, messageOf } from '../core/errors.js';
import { missingFile } from '../core/files.js';
import { plural } from '../util/text.js';
import { type InputForm, JournalError, type JournalOwner, type OutcomeLine, type RunLine } from './format.js';
import { LastRun } from './last-run.js';
import { LineReader } from './line-reader.js';
import { LineTable } from './line-table.js';
import { checkIsJournal, holds, Scanner } from './scan.js';

export type JobStatus = OutcomeLine['status'];
/** How the line of a job that was done at once goes on after its id. */
const AT_ONCE = Buffer.from(',"status":"done","attempts":1,');
type Counts = Record<JobStatus | 'jobs', number>;

/** The start of a run, and its end unless it is running or was killed. In milliseconds since the epoch. */
export interface RunTimes {
  startedAt: number;
  endedAt?: number;
}

export interface ReadJournalOptions {
  /** Only the jobs of the last run's input. All `run()` and `map()` calls of one pool are one run. Default: false. */
  lastRun?: boolean;
}

/** Opens a journal that must exist. */
export function openExisting(path: string): number {
  try {
    const problem =
      missingFile(path) ??
      (statSync(path).isFile() ? undefined : 'it is not a regular file. Copy it to one, and name that.');
    if (problem) throw new Error(problem.replace(/\.$/, ''));
    return openSync(path, 'r');
  } catch (cause) {
    const why = codeOf(cause) === 'EACCES' ? 'only its owner can read it. Run this as that user' : messageOf(cause);
    throw new JournalError(`Cannot read the journal ${path}: ${why.replace(/[^?]$/, '$&.')}`, { cause });
  }
}

/** Holds the place of each job's last outcome, in 12 bytes a job. */
export class JournalReader {
  readonly path: string;
  /** Whether it leaves out the jobs that the last run did not have. */
  readonly onlyLastRun: boolean;
  /** Undefined if the file is empty. */
  owner: JournalOwner | undefined;
  input: InputForm | undefined;
  /** The order of a table's columns, if its rows as objects do not keep it. */
  columns: string[] | undefined;
  /** Earlier versions did not record their runs. */
  readonly runs: RunTimes[] = [];
  /** How many more runs there were, whose lines a compaction has removed. */
  omittedRuns = 0;
  /** The number of jobs in the last run's input, if it has recorded that. */
  total: number | undefined;
  /** How often a later outcome has replaced a failure, or that of a retried job. */
  replacedFailures = 0;
  /** `jobs` are those that have an id. */
  readonly #all = { done: 0, failed: 0, jobs: 0 };
  /** The same for the last run, until more lines are read. */
  #ofLastRun: Counts | undefined;
  readonly #lastRun = new LastRun();
  #lastId = 0;
  #finished = false;
  readonly #table = new LineTable();
  /** The done jobs that may have had several attempts. */
  readonly #retried = new Set<number>();
  readonly #unreadable = new Set<number>();
  readonly #descriptor: number;
  readonly #scanner: Scanner;
  readonly #outcomes: LineReader;

  /** Throws if the file is no journal. */
  constructor(path: string, { lastRun = false }: ReadJournalOptions = {}) {
    this.path = path;
    this.onlyLastRun = lastRun;
    this.#descriptor = openExisting(path);
    this.#outcomes = new LineReader(this.#descriptor);
    this.#scanner = new Scanner(this.#descriptor, path, {
      header: (header) => (this.owner = header),
      numbers: ({ from, jobs }) => this.#addJobs(from, jobs.length),
      outcome: (id, failed, offset, length) => this.#setOutcome(id, offset, length, failed),
      dropped: (id) => this.#setOutcome(id, 0, 0, false),
      run: (line) => this.#addRunLine(line),
    });
  }

  get counts(): Record<JobStatus, number> {
    const { done, failed } = this.#shown;
    return { done, failed };
  }

  /** The jobs with an outcome that the last run did not have. Undefined if an earlier version made that run. */
  get formerJobs(): number | undefined {
    if (!this.#lastRun.isRecorded) return undefined;
    if (!this.#lastRun.finished) return 0;
    const [shown, own] = [this.#shown, this.#countLastRun()];
    return shown.done + shown.failed - own.done - own.failed;
  }

  /** Undefined if no run is recorded. */
  get lastTimes(): RunTimes | undefined {
    const times = this.runs.at(-1);
    return times && this.onlyLastRun ? { ...times, startedAt: this.#lastRun.startedAt } : times;
  }

  /** The total of the jobs that it shows, given that of the pool's latest `run()` or `map()`. */
  totalFrom(total: number | undefined): number | undefined {
    if (!this.onlyLastRun || !this.#lastRun.isReopened) return total;
    return this.#lastRun.finished ? this.#shown.jobs : undefined;
  }

  /** Jobs that a run has read from its input, but that have no outcome. */
  get unfinished(): number {
    const { jobs, done, failed } = this.#shown;
    return jobs - done - failed;
  }

  /** Lines that cannot be read, as far as that has been seen. */
  get damaged(): number {
    return this.#scanner.unrepaired + this.#unreadable.size;
  }

  /** A warning for a caller that has read the lines, if some were damaged. */
  get damageWarning(): string | undefined {
    if (this.damaged === 0) return undefined;
    return `The journal ${this.path} has ${plural(this.damaged, 'damaged line')}, whose jobs are left out. Resume the batch to run them again.`;
  }

  /** Whether the last run gave every job an outcome. An earlier version has not recorded that, so it is inferred. */
  get finished(): { value: boolean; isInferred: boolean } {
    if (this.onlyLastRun) return { value: this.#lastRun.finished, isInferred: false };
    const isInferred = this.#lastRun.lacksRunLines;
    return { value: isInferred ? this.unfinished === 0 : this.#finished, isInferred };
  }

  /** How many bytes of the file have been read. */
  get offset(): number {
    return this.#scanner.offset;
  }

  /** Whether the path now names another file. */
  get isReplaced(): boolean {
    const [own, named] = [fstatSync(this.#descriptor), statSync(this.path, { throwIfNoEntry: false })];
    return own.ino !== named?.ino || own.size < this.#scanner.offset;
  }

  /** Reads the lines that have been added since the last call. */
  async update(): Promise<void> {
    checkIsJournal(this.#descriptor, this.path);
    const { size } = fstatSync(this.#descriptor);
    while (this.#scanner.offset < size && this.#scanner.next()) await nextTurn();
    this.#ofLastRun = undefined;
    if (this.onlyLastRun && this.owner) this.#lastRun.checkRecorded(this.path);
  }

  /** The last outcome of each job that has one, by id. It leaves out the lines before `fromOffset`. */
  *lines(status?: JobStatus, fromOffset = 0): Generator<OutcomeLine> {
    for (let id = 1; id <= this.#lastId; id++) {
      const own = this.#table.statusOf(id);
      const line = own !== undefined && own === (status ?? own) && this.#lineOf(id, fromOffset);
      if (line) yield line;
    }
  }

  /** Like `lines`, for the done jobs that needed retries. It reads no other lines. */
  *retriedLines(fromOffset = 0): Generator<OutcomeLine> {
    for (const id of [...this.#retried].sort((a, b) => a - b)) {
      const line = this.#lineOf(id, fromOffset);
      if (line && line.attempts > 1) yield line;
    }
  }

  close(): void {
    closeSync(this.#descriptor);
  }

  #lineOf(id: number, fromOffset: number): OutcomeLine | undefined {
    if (this.#table.offsetOf(id) < fromOffset || (this.onlyLastRun && !this.#lastRun.ids.has(id))) return undefined;
    const line = this.#outcomes.outcome(id, this.#table.offsetOf(id), this.#table.lengthOf(id));
    if (!line) this.#unreadable.add(id);
    return line;
  }

  #isDoneAtOnce(offset: number): boolean {
    const { buffer, offset: start } = this.#scanner;
    let at = offset - start;
    while (buffer[at] !== AT_ONCE[0]) at++;
    return holds(buffer, at, AT_ONCE);
  }

  get #shown(): Counts {
    return this.onlyLastRun ? this.#countLastRun() : this.#all;
  }

  #countLastRun(): Counts {
    if (this.#ofLastRun) return this.#ofLastRun;
    const counts = { done: 0, failed: 0, jobs: 0 };
    for (let id = 1; id <= this.#lastId; id++) {
      if (!this.#lastRun.ids.has(id)) continue;
      const status = this.#table.statusOf(id);
      counts.jobs++;
      if (status) counts[status]++;
    }
    return (this.#ofLastRun = counts);
  }

  #addJobs(from: number, count: number): void {
    this.#all.jobs += count;
    this.#lastId = from + count - 1;
    this.#lastRun.onNumbers(from, this.#lastId);
  }

  #setOutcome(id: number, offset: number, length: number, failed: boolean): void {
    const before = this.#table.statusOf(id);
    if (before) this.#all[before]--;
    if (before === 'failed' || (before && this.#retried.delete(id))) this.replacedFailures++;
    if (length > 0 && !failed && !this.#isDoneAtOnce(offset)) this.#retried.add(id);
    if (length > 0) this.#all[failed ? 'failed' : 'done']++;
    this.#table.set(id, offset, length, failed);
    this.#lastRun.onOutcome();
  }

  #addRunLine(line: RunLine): void {
    this.#lastRun.onRunLine(line, this.#lastId);
    if (line.status === 'claimed') return;
    if (line.status === 'compacted') return void (this.omittedRuns = line.omittedRuns);
    if (line.status === 'counted') return void (this.total = line.total);
    if (line.status === 'columns') return void (this.columns = line.names);
    this.#finished = line.status === 'ended' && line.finished;
    if (line.status === 'started') {
      this.runs.push({ startedAt: line.at });
      this.owner = line.owner ?? this.owner;
      [this.input, this.total] = [line.input, undefined];
    } else {
      Object.assign(this.runs.at(-1) ?? {}, { endedAt: line.at });
      this.total = line.total;
    }
  }
}

/** Opens a journal, reads it to its present end, and closes it after `use`. */
export async function withJournal<Value>(
  path: string,
  use: (journal: JournalReader) => Promise<Value> | Value,
  options?: ReadJournalOptions,
): Promise<Value> {
  const journal = new JournalReader(path, options);
  try {
    await journal.update();
    return await use(journal);
  } finally {
    journal.close();
  }
}
