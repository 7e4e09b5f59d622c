// Reads the lines of a journal, for a run that resumes and for a reader. Values stay on disk until they are needed.
import { readSync } from 'node:fs';
import { isRecord } from '../core/checks.js';
import {
  type DroppedLine,
  FORMAT,
  type GroupLine,
  type Header,
  HEADER_START,
  JournalError,
  type NumbersLine,
  type RunLine,
} from './format.js';

const NEWLINE = 10;
const RUN_LINES: unknown[] = [
  'started',
  'claimed',
  'counted',
  'columns',
  'ended',
  'compacted',
] satisfies RunLine['status'][];
const JOB_LINES: unknown[] = ['group', 'prepared', 'done', 'failed'];
/** Ids are kept in arrays of 32 bits. */
const MAX_ID = 2 ** 32 - 1;
const [ID, DONE, FAILED] = ['{"id":', ',"status":"done",', ',"status":"failed",'].map((text) => Buffer.from(text));

export interface LineVisitor {
  header?(header: Header): void;
  numbers?(line: NumbersLine): void;
  outcome?(id: number, failed: boolean, offset: number, length: number): void;
  dropped?(id: number): void;
  group?(line: GroupLine, offset: number, length: number): void;
  /** The line counts until the job is done. */
  prepared?(id: number, offset: number, length: number): void;
  run?(line: RunLine, offset: number): void;
  /** A line that has no effect: it is of a later version, or else damaged, or of a job whose id assignment is. */
  ignored?(isUnknown: boolean, offset: number, length: number): void;
}

export function parse(text: string): Record<string, unknown> | undefined {
  try {
    const line: unknown = JSON.parse(text);
    return isRecord(line) ? line : undefined;
  } catch {
    return undefined;
  }
}

export function holds(bytes: Buffer, at: number, text: Buffer): boolean {
  for (let i = 0; i < text.length; i++) if (bytes[at + i] !== text[i]) return false;
  return true;
}

/** Throws unless the file is empty, or starts as a journal does. */
export function checkIsJournal(descriptor: number, path: string): void {
  const start = Buffer.alloc(HEADER_START.length);
  const text = start.toString('latin1', 0, readSync(descriptor, start, 0, start.length, 0));
  if (!HEADER_START.startsWith(text)) throw new JournalError(`${path} is not a bosswork journal. Name another file.`);
}

export class Scanner {
  /** The offset after the last whole line so far. */
  offset = 0;
  damaged = 0;
  /** When the first run began, or 0 if the journal does not say. */
  begunAt = 0;
  #headerEnd = 0;
  /** The damaged lines that the last run found at its start, and those that the last finished run did. */
  #found = 0;
  #repaired = 0;
  #lastId = 0;
  /** The highest id at the last compaction. */
  #compactedId = 0;
  #isEarlierVersion = false;
  #buffer = Buffer.allocUnsafe(1024 * 1024);

  constructor(
    private readonly descriptor: number,
    private readonly path: string,
    private readonly visitor: LineVisitor,
  ) {}

  /** The damaged lines whose jobs may not have run again yet. */
  get unrepaired(): number {
    return Math.max(0, this.damaged - this.#repaired);
  }

  /** No job may be given this id or a lower one. */
  get lastId(): number {
    return Math.max(this.#lastId, this.#compactedId);
  }

  /** While a line is visited: the file's bytes from `offset` on. */
  get buffer(): Buffer {
    return this.#buffer;
  }

  /** The line that is being visited, without its line break. The bytes are overwritten later. */
  bytesAt(offset: number, length: number): Buffer {
    return this.#buffer.subarray(offset - this.offset, offset - this.offset + length);
  }

  /**
   * Visits the next megabyte or so of whole lines, and returns whether there were any. A partial line is read again
   * each time, since a run that starts removes it.
   */
  next(): boolean {
    for (;;) {
      const buffer = this.#buffer;
      const bytes = buffer.subarray(0, readSync(this.descriptor, buffer, 0, buffer.length, this.offset));
      let start = 0;
      for (let end = bytes.indexOf(NEWLINE); end !== -1; start = end + 1, end = bytes.indexOf(NEWLINE, start))
        if (!this.#visitOutcome(bytes, start, end)) this.#visit(bytes.toString('utf8', start, end), start, end);
      this.offset += start;
      if (start > 0 || bytes.length < buffer.length) return start > 0;
      this.#buffer = Buffer.allocUnsafe(buffer.length * 2);
    }
  }

  /** Nearly all lines are outcomes, and are told by their first bytes. Damage further in shows when one is read. */
  #visitOutcome(bytes: Buffer, start: number, end: number): boolean {
    if (bytes[end - 1] !== 0x7d || !holds(bytes, start, ID)) return false;
    let [id, at] = [0, start + ID.length];
    while (bytes[at] >= 0x30 && bytes[at] <= 0x39) id = id * 10 + bytes[at++] - 0x30;
    const done = holds(bytes, at, DONE);
    if (id === 0 || id > this.#lastId || !(done || holds(bytes, at, FAILED))) return false;
    this.visitor.outcome?.(id, !done, this.offset + start, end - start);
    return true;
  }

  #visit(text: string, start: number, end: number): void {
    const offset = this.offset + start;
    const line = parse(text);
    if (offset === 0) this.#headerEnd = end + 1;
    if (offset === 0) return this.#visitHeader(this.#checked(line as Header | undefined));
    const { from = 0, jobs, id = 0, status } = (line ?? {}) as Partial<NumbersLine & { id: number; status: string }>;
    // A number cannot exceed the bytes that came before it, which keeps a damaged one from claiming all memory.
    if (Array.isArray(jobs) && from > this.#lastId && from <= this.#compactedId + offset) {
      this.#lastId = from + jobs.length - 1;
      this.visitor.numbers?.(line as unknown as NumbersLine);
    } else if (RUN_LINES.includes(status)) this.#visitRun(line as RunLine, offset);
    else if (!status) {
      if (Array.isArray(jobs) && from <= this.#lastId) this.#checkReusedIds();
      this.damaged++;
      this.visitor.ignored?.(false, offset, end - start);
    } else if (status === 'dropped') this.#visitDropped(line as unknown as DroppedLine);
    else if (!JOB_LINES.includes(status) || !this.#isId(id))
      this.visitor.ignored?.(!JOB_LINES.includes(status), offset, end - start);
    else if (status === 'group') this.visitor.group?.(line as unknown as GroupLine, offset, end - start);
    else if (status === 'prepared') this.visitor.prepared?.(id, offset, end - start);
    else this.visitor.outcome?.(id, status === 'failed', offset, end - start);
  }

  #visitHeader(header: Header): void {
    const { lastId = 0 } = header;
    if (Number.isInteger(lastId) && lastId <= MAX_ID) this.#compactedId = lastId;
    this.visitor.header?.(header);
  }

  /** An earlier version takes the high ids of a compacted file for damage, and gives them to other jobs. */
  #checkReusedIds(): void {
    if (this.#compactedId === 0 || !this.#isEarlierVersion) return;
    throw new JournalError(
      `An earlier version of bosswork has resumed the journal ${this.path} after it was compacted, and has given the same ids to other jobs. Name another file to start afresh.`,
    );
  }

  #isId(id: number): boolean {
    return id > 0 && id <= this.#lastId;
  }

  #visitDropped({ ids }: DroppedLine): void {
    if (Array.isArray(ids)) for (const id of ids) if (this.#isId(id)) this.visitor.dropped?.(id);
  }

  #visitRun(line: RunLine, offset: number): void {
    if (line.status === 'started') [this.#found, this.#isEarlierVersion] = [line.damaged ?? 0, !line.run];
    if (line.status === 'ended' || line.status === 'compacted') this.#isEarlierVersion = true;
    if (line.status === 'started' && offset === this.#headerEnd) this.begunAt = line.at;
    if (line.status === 'compacted') this.begunAt = line.begunAt;
    if (line.status === 'ended' && line.finished) this.#repaired = this.#found;
    this.visitor.run?.(line, offset);
  }

  #checked(header: Header | undefined): Header {
    const { path } = this;
    if (!header)
      throw new JournalError(`The first line of the journal ${path} is damaged. Name another file to start afresh.`);
    if (header.format === FORMAT) return header;
    throw new JournalError(
      `The journal ${path} has format ${header.format}, which needs a newer version of bosswork. Upgrade it, or name another file.`,
    );
  }
}
