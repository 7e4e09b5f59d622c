// Writes a compacted journal: the header, the id assignments, the lines that still count in their old order, and what
// the other lines told about the runs.
import { writeFileSync } from 'node:fs';
import type { CompactedLine, NumbersLine, RunLine } from '../format.js';
import { claimedLines } from '../id-set.js';
import type { LineTable } from '../line-table.js';
import { scanAll, type Source, type Survey } from './survey.js';

const NUMBERS_PER_LINE = 1000;
const NEWLINE = Buffer.from('\n');

class Output {
  readonly #buffer = Buffer.allocUnsafe(1024 * 1024);
  #length = 0;

  constructor(private readonly descriptor: number) {}

  add(bytes: Buffer): void {
    if (this.#length + bytes.length > this.#buffer.length) this.flush();
    if (bytes.length > this.#buffer.length) writeFileSync(this.descriptor, bytes);
    else this.#length += bytes.copy(this.#buffer, this.#length);
  }

  addLine(line: Buffer | object): void {
    this.add(Buffer.isBuffer(line) ? line : Buffer.from(JSON.stringify(line)));
    this.add(NEWLINE);
  }

  flush(): void {
    writeFileSync(this.descriptor, this.#buffer.subarray(0, this.#length));
    this.#length = 0;
  }
}

type Keeps = (id: number) => boolean;

export interface JobCounts {
  kept: number;
  dropped: number;
}

/** Joins consecutive ids whose lines have the same marks. */
function writeNumbers(source: Source, keeps: Keeps, output: Output): JobCounts {
  const counts = { kept: 0, dropped: 0 };
  let open: NumbersLine | undefined;
  let openMarks = '';
  function add({ from, jobs, ...marks }: NumbersLine): void {
    const ownMarks = JSON.stringify(marks);
    jobs.forEach((fingerprint, i) => {
      const id = from + i;
      if (!keeps(id)) return void counts.dropped++;
      counts.kept++;
      if (open && open.from + open.jobs.length === id && ownMarks === openMarks && open.jobs.length < NUMBERS_PER_LINE)
        return void open.jobs.push(fingerprint);
      if (open) output.addLine(open);
      [open, openMarks] = [{ from: id, jobs: [fingerprint], ...marks }, ownMarks];
    });
  }
  scanAll(source, () => ({ numbers: add }));
  if (open) output.addLine(open);
  return counts;
}

/** A run keeps its start and end if it is the last, has changed the owner, or keeps a line. Returns how many do. */
function writeLines(source: Source, survey: Survey, keeps: Keeps, output: Output): number {
  let runs = 0;
  /** The start of a run that has kept no line so far. */
  let unwritten: RunLine | undefined;
  function writeStart(): void {
    if (!unwritten) return;
    output.addLine(unwritten);
    unwritten = undefined;
    runs++;
  }
  function addRunLine(line: RunLine, offset: number): void {
    const isLast = survey.lastOffsets.get(line.status) === offset;
    if (line.status === 'started') {
      unwritten = { ...line, damaged: undefined, workerData: undefined };
      if (isLast || line.owner) writeStart();
    } else if (line.status === 'ended') {
      if (!unwritten) output.addLine(line);
      unwritten = undefined;
    } else if (isLast && (line.status === 'columns' || line.status === 'counted')) output.addLine(line);
  }
  scanAll(source, (bytesAt) => {
    function copy(offset: number, length: number): void {
      writeStart();
      output.addLine(bytesAt(offset, length));
    }
    function copyIfLast(table: LineTable, id: number, offset: number, length: number): void {
      if (table.offsetOf(id) === offset && keeps(id)) copy(offset, length);
    }
    return {
      outcome: (id, _, offset, length) => copyIfLast(survey.outcomes, id, offset, length),
      prepared: (id, offset, length) => copyIfLast(survey.prepared, id, offset, length),
      group: ({ id }, offset, length) => copyIfLast(survey.groups, id, offset, length),
      run: addRunLine,
      ignored: (isUnknown, offset, length) => isUnknown && copy(offset, length),
    };
  });
  return runs;
}

export function rewrite(source: Source, survey: Survey, onlyLastRun: boolean, descriptor: number): JobCounts {
  const { header, lastId, lastRun, settings, begunAt } = survey;
  const keeps: Keeps = (id) => !onlyLastRun || lastRun.ids.has(id);
  const output = new Output(descriptor);
  output.addLine({ ...header, lastId });
  const counts = writeNumbers(source, keeps, output);
  const runs = writeLines(source, survey, keeps, output);
  output.addLine({
    status: 'compacted',
    begunAt,
    omittedRuns: survey.runs - runs,
    workerData: settings.workerData,
    inputForms: [...settings.inputForms].map((form) => form ?? null),
    lastRun: lastRun.summary,
    unrecorded: lastRun.lacksRunLines || undefined,
  } satisfies CompactedLine);
  if (lastRun.isRecorded) for (const line of claimedLines(lastRun.ids.ranges())) output.add(Buffer.from(line));
  output.flush();
  return counts;
}
