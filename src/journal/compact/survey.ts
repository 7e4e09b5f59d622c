// The first pass of a compaction: finds the lines that still count, in at most 37 bytes a job.
import type { Header } from '../format.js';
import { LastRun } from '../last-run.js';
import { LineTable } from '../line-table.js';
import { RunSettings } from '../run-settings.js';
import { type LineVisitor, Scanner } from '../scan.js';

/** The journal that is being compacted. `onProgress` is called for about each megabyte that is read. */
export interface Source {
  descriptor: number;
  path: string;
  onProgress(): void;
}

export function scanAll(source: Source, visitorFor: (bytesAt: Scanner['bytesAt']) => LineVisitor): Scanner {
  const visitor = visitorFor((offset, length) => scanner.bytesAt(offset, length));
  const scanner: Scanner = new Scanner(source.descriptor, source.path, visitor);
  while (scanner.next()) source.onProgress();
  return scanner;
}

export class Survey {
  /** Undefined if the file has no whole line. */
  header: Header | undefined;
  readonly outcomes = new LineTable();
  readonly prepared = new LineTable();
  readonly groups = new LineTable();
  readonly lastRun = new LastRun();
  readonly settings = new RunSettings();
  /** The offset of the last line of each kind that is about a run. */
  readonly lastOffsets = new Map<string, number>();
  /** All runs, with those that earlier compactions have left out. */
  runs = 0;
  readonly ignored = { damaged: 0, unknown: 0 };
  readonly lastId: number;
  readonly begunAt: number;
  /** The length of the file's whole lines. */
  readonly length: number;

  constructor(source: Source) {
    let numbered = 0;
    const scanner = scanAll(source, () => ({
      header: (header) => (this.header = header),
      numbers: ({ from, jobs }) => this.lastRun.onNumbers(from, (numbered = from + jobs.length - 1)),
      outcome: (id, failed, offset, length) => {
        this.outcomes.set(id, offset, length, failed);
        this.lastRun.onOutcome();
        if (failed) return;
        this.settings.onDone();
        if (this.prepared.lengthOf(id) > 0) this.prepared.set(id, 0, 0);
      },
      dropped: (id) => this.outcomes.set(id, 0, 0),
      prepared: (id, offset, length) => this.prepared.set(id, offset, length),
      group: ({ id }, offset, length) => this.groups.set(id, offset, length),
      run: (line, offset) => {
        this.lastRun.onRunLine(line, numbered);
        this.settings.onRunLine(line);
        this.lastOffsets.set(line.status, offset);
        if (line.status === 'started') this.runs++;
        if (line.status === 'compacted') this.runs += line.omittedRuns;
      },
      ignored: (isUnknown) => {
        this.ignored[isUnknown ? 'unknown' : 'damaged']++;
        if (!isUnknown) this.lastRun.onDamage();
      },
    }));
    [this.lastId, this.begunAt, this.length] = [scanner.lastId, scanner.begunAt, scanner.offset];
  }
}
