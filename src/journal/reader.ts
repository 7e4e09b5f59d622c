// Reads a journal that a run may be writing to. It takes no lock, and never changes the file.
import { closeSync, fstatSync, openSync, statSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { codeOf, messageOf } from '../core/errors.js';
import { missingFile } from '../core/files.js';
import { plural } from '../util/text.js';
import { type InputForm, JournalError, type JournalOwner, type OutcomeLine, type RunLine } from './format.js';
import { LineReader } from './line-reader.js';
import { LineTable } from './line-table.js';
import { checkIsJournal, Scanner } from './scan.js';

export type JobStatus = OutcomeLine['status'];

/** The start of a run, and its end unless it is running or was killed. In milliseconds since the epoch. */
export interface RunTimes {
  startedAt: number;
  endedAt?: number;
}

/** Holds the place of each job's last outcome, in 12 bytes a job. */
export class JournalReader {
  readonly path: string;
  /** Undefined if the file is empty. */
  owner: JournalOwner | undefined;
  input: InputForm | undefined;
  /** The order of a table's columns, if its rows as objects do not keep it. */
  columns: string[] | undefined;
  /** Earlier versions did not record their runs. */
  readonly runs: RunTimes[] = [];
  /** The number of jobs in the last run's input, if it has recorded that. */
  total: number | undefined;
  readonly counts = { done: 0, failed: 0 };
  /** How often a later outcome has replaced a failure. */
  replacedFailures = 0;
  /** Jobs that have an id, and the highest one. */
  #jobs = 0;
  #lastId = 0;
  /** Undefined if the last run was of an earlier version. */
  #finished: boolean | undefined = false;
  #isInRun = false;
  readonly #table = new LineTable();
  readonly #unreadable = new Set<number>();
  readonly #descriptor: number;
  readonly #scanner: Scanner;
  readonly #outcomes: LineReader;

  /** Throws if the file is no journal. */
  constructor(path: string) {
    this.path = path;
    try {
      const problem =
        missingFile(path) ??
        (statSync(path).isFile() ? undefined : 'it is not a regular file. Copy it to one, and name that.');
      if (problem) throw new Error(problem.replace(/\.$/, ''));
      this.#descriptor = openSync(path, 'r');
    } catch (cause) {
      const why = codeOf(cause) === 'EACCES' ? 'only its owner can read it. Run this as that user' : messageOf(cause);
      throw new JournalError(`Cannot read the journal ${path}: ${why.replace(/[^?]$/, '$&.')}`, { cause });
    }
    this.#outcomes = new LineReader(this.#descriptor);
    this.#scanner = new Scanner(this.#descriptor, path, {
      header: (header) => (this.owner = header),
      numbers: ({ from, jobs }) => this.#addJobs(from, jobs.length),
      outcome: (id, failed, offset, length) => this.#setOutcome(id, offset, length, failed),
      dropped: (id) => this.#setOutcome(id, 0, 0, false),
      run: (line) => this.#addRunLine(line),
    });
  }

  /** Jobs that a run has read from its input, but that have no outcome. */
  get unfinished(): number {
    return this.#jobs - this.counts.done - this.counts.failed;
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
    return { value: this.#finished ?? this.unfinished === 0, isInferred: this.#finished === undefined };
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
  }

  /** The last outcome of each job that has one, by id. It leaves out the lines before `fromOffset`. */
  *lines(status?: JobStatus, fromOffset = 0): Generator<OutcomeLine> {
    for (let id = 1; id <= this.#lastId; id++) {
      const own = this.#table.statusOf(id);
      if (own === undefined || own !== (status ?? own) || this.#table.offsetOf(id) < fromOffset) continue;
      const line = this.#outcomes.outcome(id, this.#table.offsetOf(id), this.#table.lengthOf(id));
      if (line) yield line;
      else this.#unreadable.add(id);
    }
  }

  close(): void {
    closeSync(this.#descriptor);
  }

  #addJobs(from: number, count: number): void {
    this.#jobs += count;
    this.#lastId = from + count - 1;
    if (!this.#isInRun) this.#finished = undefined;
  }

  #setOutcome(id: number, offset: number, length: number, failed: boolean): void {
    const before = this.#table.statusOf(id);
    if (before) this.counts[before]--;
    if (before === 'failed') this.replacedFailures++;
    if (length > 0) this.counts[failed ? 'failed' : 'done']++;
    this.#table.set(id, offset, length, failed);
    if (!this.#isInRun) this.#finished = undefined;
  }

  #addRunLine(line: RunLine): void {
    if (line.status === 'counted') return void (this.total = line.total);
    if (line.status === 'columns') return void (this.columns = line.names);
    this.#isInRun = line.status === 'started';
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
): Promise<Value> {
  const journal = new JournalReader(path);
  try {
    await journal.update();
    return await use(journal);
  } finally {
    journal.close();
  }
}
