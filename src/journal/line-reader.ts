// Reads single lines of a journal. Jobs end in nearly the order of their ids, so it keeps the bytes around the last one.
import { readSync } from 'node:fs';
import { isRecord } from '../core/checks.js';
import type { GroupLine, OutcomeLine } from './format.js';
import { holds, parse } from './scan.js';

const READ_BLOCK = 256 * 1024;
const [ZERO, NINE, POINT] = [0x30, 0x39, 0x2e];
/** What comes before each number in the outcome of a job that was done on this machine. */
const KEYS = ['{"id":', ',"status":"done","attempts":', ',"pid":', ',"slot":', ',"startedAt":', ',"duration":'].map(
  (text) => Buffer.from(text),
);
const VALUE_KEY = ',"value":';

const areStates = (states: unknown): boolean =>
  states === undefined ||
  (Array.isArray(states) && states.every((state) => isRecord(state) && typeof state.path === 'string'));

const hasValidState = ({ reads, writes }: OutcomeLine): boolean => areStates(reads) && areStates(writes);

export class LineReader {
  #bytes = Buffer.alloc(0);
  #offset = 0;
  readonly #numbers = new Float64Array(KEYS.length);

  constructor(private readonly descriptor: number) {}

  /** Undefined if the line is damaged. */
  outcome(id: number, offset: number, length: number): OutcomeLine | undefined {
    const line = this.#parse(offset, length) as OutcomeLine | undefined;
    return line?.id === id && (line.status !== 'failed' || isRecord(line.error)) && hasValidState(line)
      ? line
      : undefined;
  }

  /** Undefined if the line is damaged. */
  group(offset: number, length: number): GroupLine | undefined {
    const line = this.#parse(offset, length);
    const { records = [] } = line ?? {};
    const isValid = Array.isArray(records) && records.every((record) => typeof record === 'string');
    return isValid ? (line as GroupLine | undefined) : undefined;
  }

  /**
   * The outcome without its handler and data, if it is done, has a plain value or none, and has `jobFields` for those
   * two. This parses only the value, in a third of the time that `outcome` takes.
   */
  outcomeWith(jobFields: string, offset: number, length: number): OutcomeLine | undefined {
    const start = this.#load(offset, length);
    const numbersEnd = this.#readNumbers(start);
    const rest = numbersEnd && this.#bytes.toString('utf8', numbersEnd, start + length - 1);
    if (!rest || rest.slice(0, jobFields.length) !== jobFields) return undefined;
    let value: unknown;
    if (rest.length > jobFields.length) {
      if (!rest.startsWith(VALUE_KEY, jobFields.length)) return undefined;
      try {
        value = JSON.parse(rest.slice(jobFields.length + VALUE_KEY.length));
      } catch {
        return undefined;
      }
    }
    const n = this.#numbers;
    return { id: n[0], status: 'done', attempts: n[1], pid: n[2], slot: n[3], startedAt: n[4], duration: n[5], value };
  }

  /** Returns where the last number ends, or 0 if the line has another form. */
  #readNumbers(at: number): number {
    const bytes = this.#bytes;
    for (let i = 0; i < KEYS.length; i++) {
      if (!holds(bytes, at, KEYS[i])) return 0;
      let digits = 0;
      let divisor = 0;
      for (at += KEYS[i].length; bytes[at] === POINT || (bytes[at] >= ZERO && bytes[at] <= NINE); at++) {
        if (bytes[at] === POINT) divisor = 1;
        else {
          digits = digits * 10 + (bytes[at] - ZERO);
          divisor *= 10;
        }
      }
      if (digits > Number.MAX_SAFE_INTEGER) return 0;
      this.#numbers[i] = digits / (divisor || 1);
    }
    return at;
  }

  #parse(offset: number, length: number): Record<string, unknown> | undefined {
    const start = this.#load(offset, length);
    return parse(this.#bytes.toString('utf8', start, start + length));
  }

  /** Returns where the line starts in the bytes. */
  #load(offset: number, length: number): number {
    const end = this.#offset + this.#bytes.length;
    if (offset < this.#offset || offset + length > end) {
      // An input in another order than the journal's needs single lines from all over the file.
      const margin = offset > this.#offset - READ_BLOCK && offset < end + READ_BLOCK ? READ_BLOCK : 0;
      this.#offset = Math.max(0, offset - margin / 2);
      const bytes = Buffer.allocUnsafe(length + margin * 1.5);
      this.#bytes = bytes.subarray(0, readSync(this.descriptor, bytes, 0, bytes.length, this.#offset));
    }
    return offset - this.#offset;
  }
}
