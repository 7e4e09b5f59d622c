// Reads a journal into a JournalIndex, without keeping its values in memory.
import { readSync } from 'node:fs';
import { isRecord } from '../core/checks.js';
import { plural } from '../util/text.js';
import {
  type DoneLine,
  FORMAT,
  type Header,
  HEADER_START,
  JournalError,
  type NumbersLine,
  type JournalOwner,
} from './format.js';
import type { JournalIndex } from './journal-index.js';

const NEWLINE = 10;

/** Calls `onLine` for each whole line, and returns the offset after the last. */
function readLines(descriptor: number, onLine: (text: string, offset: number, length: number) => void): number {
  let buffer = Buffer.allocUnsafe(1024 * 1024);
  let [offset, filled] = [0, 0];
  for (;;) {
    if (filled === buffer.length) buffer = Buffer.concat([buffer], buffer.length * 2);
    const read = readSync(descriptor, buffer, filled, buffer.length - filled, offset + filled);
    if (read === 0) return offset;
    const data = buffer.subarray(0, filled + read);
    let start = 0;
    for (let end = data.indexOf(NEWLINE, filled); end !== -1; start = end + 1, end = data.indexOf(NEWLINE, start)) {
      onLine(data.toString('utf8', start, end), offset + start, end - start);
    }
    filled = data.copy(buffer, 0, start);
    offset += start;
  }
}

function parse(text: string): Record<string, unknown> | undefined {
  try {
    const line: unknown = JSON.parse(text);
    return isRecord(line) ? line : undefined;
  } catch {
    return undefined;
  }
}

function describe(owner: JournalOwner): string {
  if ('command' in owner) return `the command ${JSON.stringify(owner.command)}`;
  return 'queue' in owner ? `the queue ${JSON.stringify(owner.queue)}` : `the module ${owner.module}`;
}

function checkHeader(path: string, header: Header | undefined, owner: JournalOwner): void {
  if (!header)
    throw new JournalError(`The first line of the journal ${path} is damaged. Name another file to start afresh.`);
  if (header.format !== FORMAT) {
    throw new JournalError(`The journal ${path} has format ${header.format}, which needs a newer version of bosswork.`);
  }
  if (!Object.entries(owner).some(([key, value]) => (header as Record<string, unknown>)[key] === value)) {
    throw new JournalError(
      `The journal ${path} belongs to ${describe(header)}, not to ${describe(owner)}. Name another file.`,
    );
  }
}

/** Throws unless the file is empty, or starts as a journal does. */
export function checkIsJournal(descriptor: number, path: string): void {
  const start = Buffer.alloc(HEADER_START.length);
  const text = start.toString('latin1', 0, readSync(descriptor, start, 0, start.length, 0));
  if (!HEADER_START.startsWith(text)) throw new JournalError(`${path} is not a bosswork journal. Name another file.`);
}

/** `whole` is the length of the file without its last line, if that was only partly written. */
export function load(
  descriptor: number,
  path: string,
  owner: JournalOwner,
  index: JournalIndex,
): { validLength: number; header?: Header } {
  let header: Header | undefined;
  let damaged = 0;
  const validLength = readLines(descriptor, (text, offset, length) => {
    const line = parse(text) as Partial<NumbersLine & DoneLine> | undefined;
    if (offset === 0) return checkHeader(path, (header = line as Header | undefined), owner);
    const { from = 0, jobs, canonical = false, id = 0, status } = line ?? {};
    // A number cannot exceed the bytes before it, which keeps a damaged one from claiming all memory.
    if (Array.isArray(jobs) && from > index.last && from <= offset)
      jobs.forEach((job, i) => index.add(from + i, String(job), canonical));
    else if (!status) damaged++;
    else if (status === 'done' && id > 0 && id <= index.last) index.markDone(id, offset, length);
  });
  if (damaged > 0) {
    process.emitWarning(
      `The journal ${path} has ${plural(damaged, 'damaged line')}. Those jobs run again.`,
      'BossworkWarning',
    );
  }
  return { validLength, header };
}
