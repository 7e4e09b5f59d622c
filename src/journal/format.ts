// The lines of a journal, in format 1. docs/journal.md describes them. Users keep these files, so nothing here may
// change its meaning, the fingerprint least of all.
import type { JobResult, Outcome, AttemptInfo } from '../core/result.js';
import { canonicalOf } from '../wire/canonical.js';
import { bytesOf, decode, type Payload, payloadOf, RICH, textOf } from '../wire/codec.js';

export const FORMAT = 1;
export const HEADER_START = '{"bosswork":"journal"';

/** What the jobs are run by. A module has its path from the journal's folder as well, so that both may move together. */
export type JournalOwner = { module: string; relative?: string } | { command: string } | { queue: string };

export type Header = { bosswork: 'journal'; format: number; id?: string } & JournalOwner;

/** Gives the numbers `from`, `from + 1` and so on to the jobs with these fingerprints. */
export interface NumbersLine {
  from: number;
  jobs: string[];
  /** Plain data has the fingerprint of its JSON. Without this mark, it may have that of its tree. */
  canonical?: true;
}

export interface DoneLine extends AttemptInfo {
  id: number;
  status: 'done';
  attempts: number;
  host?: string;
  value?: unknown;
  rich?: unknown;
  bytes?: string;
}

export class JournalError extends Error {
  override readonly name = 'JournalError';
  readonly code = 'ERR_JOURNAL';
}

export const fingerprintOf = (handler: string, data: Payload): string => hashOf(handler, canonicalOf(data));

/** 96 bits, in hexadecimal. */
export function hashOf(handler: string, data: Payload): string {
  // Loaded late: a pool without a journal has no use for it.
  const crypto = (loadedCrypto ??= process.getBuiltinModule('node:crypto'));
  const text = `${JSON.stringify(handler)}\n${textOf(data)}`;
  const digest =
    typeof data === 'string'
      ? crypto.hash('sha256', text)
      : crypto.createHash('sha256').update(`${text}\n`).update(data.bytes).digest('hex');
  return digest.slice(0, 24);
}

let loadedCrypto: typeof import('node:crypto') | undefined;

export const headerLine = (owner: JournalOwner, id: string): string =>
  `${JSON.stringify({ bosswork: 'journal', format: FORMAT, id, ...owner })}\n`;

export const numbersLine = (from: number, fingerprints: string[]): string =>
  `{"from":${from},"jobs":["${fingerprints.join('","')}"],"canonical":true}\n`;

function valueFields(value: Payload): string {
  const text = textOf(value);
  if (!text.startsWith(RICH)) return text && `,"value":${text}`;
  return `,"rich":${text.slice(1)}${typeof value === 'string' ? '' : `,"bytes":"${bytesOf(value).toString('base64')}"`}`;
}

export function outcomeLine(record: JobResult, value: Payload): string {
  const { id, attempts, error } = record;
  if (error) {
    const brief = { name: String(error.name), message: String(error.message).slice(0, 1000) };
    return `${JSON.stringify({ id, status: 'failed', attempts, error: brief })}\n`;
  }
  const { pid, slot, startedAt, duration = 0, host } = record;
  const where = `"pid":${pid},"slot":${slot}${host === undefined ? '' : `,"host":${JSON.stringify(host)}`}`;
  const when = `"startedAt":${startedAt},"duration":${Math.round(duration * 1000) / 1000}`;
  return `{"id":${id},"status":"done","attempts":${attempts},${where},${when}${valueFields(value)}}\n`;
}

export function outcomeOf(line: DoneLine): Outcome {
  const { pid, slot, startedAt, duration, host, rich, bytes } = line;
  const value = rich ? decode(payloadOf(RICH + JSON.stringify(rich), Buffer.from(bytes ?? '', 'base64'))) : line.value;
  return { status: 'done', value, pid, slot, startedAt, duration, host };
}
