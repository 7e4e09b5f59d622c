// The lines of a journal, in format 1. docs/formats.md describes them. Users keep these files, so nothing here may
// change its meaning, the fingerprint least of all.
import { briefFieldsOf, earlierErrorsOfJson } from '../codec/earlier-errors.js';
import type { AttemptInfo, JobError, JobResult, Outcome } from '../core/result.js';
import { canonicalOf } from '../codec/canonical.js';
import { bytesOf, decode, type Payload, payloadOf, RICH, textOf } from '../codec/codec.js';
import { errorJson, errorOfJson } from '../codec/plain-json.js';
import type { JobState } from './job-state.js';

export const FORMAT = 1;
export const HEADER_START = '{"bosswork":"journal"';

/** What the jobs are run by. A module has its path from the journal's folder as well, so that both may move together. */
export type JournalOwner = { module: string; relative?: string } | { command: string } | { queue: string };

/** `lastId` is the highest id at the last compaction. Its job may have been dropped. */
export type Header = { bosswork: 'journal'; format: number; id?: string; lastId?: number } & JournalOwner;

/** Gives the numbers `from`, `from + 1` and so on to the jobs with these fingerprints. */
export interface NumbersLine {
  from: number;
  jobs: string[];
  /** Plain data has the fingerprint of its JSON. Without this mark, it may have that of its tree. */
  canonical?: true;
  /** Each of these jobs that is a group of records has a group line. Without this mark, any of them may be one. */
  groupsListed?: true;
}

/** Says that a job is a group of records. `records` are listed unless the group cannot be taken apart. */
export interface GroupLine {
  status: 'group';
  id: number;
  records?: string[];
  /** With `records`: the number of the input that they came from, and the fingerprint of its path. */
  input?: number;
  source?: string;
}

/** Withdraws the outcomes of jobs whose work has passed to jobs with other ids. */
export interface DroppedLine {
  status: 'dropped';
  ids: number[];
}

/** An id, or the first and the last of consecutive ones. */
export type IdRange = number | [number, number];

export interface SaltedHash {
  salt: string;
  hash: string;
}

/** A job that has settled. `data` is undefined if it could not be serialized. */
export interface JobToSave {
  record: JobResult;
  value: Payload;
  data: Payload | undefined;
  revision: string | undefined;
  state: JobState | undefined;
  /** Whether its earlier errors are kept whole. Default: if its data is. */
  keepsErrors?: boolean;
}

/** A job's last attempt. Earlier versions wrote no `data`, and of a failure only `attempts` and a short `error`. */
export interface OutcomeLine extends Partial<AttemptInfo>, JobState {
  id: number;
  status: 'done' | 'failed';
  attempts: number;
  /** The fingerprint of the pool's revision and the job's. */
  revision?: string;
  handler?: string;
  /** For a failure, the end of a command's output. */
  value?: unknown;
  rich?: unknown;
  bytes?: string;
  data?: unknown;
  /** `null` for `undefined`. */
  dataRich?: unknown;
  dataBytes?: string;
  error?: { name: string; message: string; code?: string | number };
  earlierErrors?: unknown;
  /** For a job that has failed unrun: its done outcome, which still holds if nothing has changed. */
  before?: OutcomeLine;
  /** In a `prepared` line: the inputs that the job's outputs are about to change. */
  edits?: string[];
}

/** How a run has made jobs of its input: one of each record, of several records, or of each block of bytes. */
export type InputForm = 'groups' | 'blocks';

/** Says what the lines that a compaction has removed told about the runs. */
export interface CompactedLine {
  status: 'compacted';
  /** When the first run began, or 0 if that is not known. */
  begunAt: number;
  omittedRuns: number;
  workerData?: SaltedHash;
  /** `null` for one job of each record. */
  inputForms: (InputForm | null)[];
  /** Left out if an earlier version made it. Its jobs are in the `claimed` lines that follow. */
  lastRun?: { run: string; at: number; finished: boolean; reopened: boolean };
  /** A version that did not record its runs has written last. */
  unrecorded?: true;
}

/** What is known of a run as a whole. Earlier versions ignore a line whose `status` they do not know. */
export type RunLine =
  | {
      status: 'started';
      at: number;
      input?: InputForm;
      owner?: JournalOwner;
      workerData?: SaltedHash;
      damaged?: number;
      /** A random id, which is the same each time that one pool opens the journal. */
      run?: string;
      /** Set from the second time on: when the pool first began, and whether it has finished each time. */
      before?: { at: number; finished: boolean };
    }
  | { status: 'claimed'; ids: IdRange[] }
  | CompactedLine
  | { status: 'counted'; total?: number }
  | { status: 'columns'; names: string[] }
  | { status: 'ended'; at: number; finished: boolean; total?: number };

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
  `{"from":${from},"jobs":["${fingerprints.join('","')}"],"canonical":true,"groupsListed":true}\n`;

/** A record of a group: its fingerprint and, from the second on, which occurrence of that record in the input it was. */
export const memberText = (fingerprint: string, occurrence: number): string =>
  occurrence === 1 ? fingerprint : `${fingerprint}:${occurrence}`;

export function parseMember(text: string): { fingerprint: string; occurrence: number } {
  const colon = text.indexOf(':');
  return colon < 0
    ? { fingerprint: text, occurrence: 1 }
    : { fingerprint: text.slice(0, colon), occurrence: Number(text.slice(colon + 1)) };
}

const VALUE_KEYS = ['value', 'rich', 'bytes'];
const DATA_KEYS = ['data', 'dataRich', 'dataBytes'];

function payloadFields(payload: Payload, keys: string[]): string {
  const text = textOf(payload);
  if (text === '') return keys === DATA_KEYS ? ',"dataRich":null' : '';
  if (text[0] !== RICH) return `,"${keys[0]}":${text}`;
  const bytes = typeof payload === 'string' ? '' : `,"${keys[2]}":"${bytesOf(payload).toString('base64')}"`;
  return `,"${keys[1]}":${text.slice(1)}${bytes}`;
}

/** The most characters of an error's JSON, past which only its name, message, code and stack are kept. */
const MAX_ERROR = 16 * 1024;

function savedErrorJson(error: JobError, whole: boolean): string {
  const json = whole ? errorJson(error) : undefined;
  if (json !== undefined && json.length <= MAX_ERROR) return json;
  return JSON.stringify(briefFieldsOf(error, whole ? 4000 : 0));
}

/** The part of an outcome that says which job it is of. */
export const jobFields = (handler: string, data: Payload | undefined, revision: string | undefined): string =>
  (revision === undefined ? '' : `,"revision":"${revision}"`) +
  (handler === 'default' ? '' : `,"handler":${JSON.stringify(handler)}`) +
  (data === undefined ? '' : payloadFields(data, DATA_KEYS));

/**
 * `more` are further fields. Without `data`, a failure gets a short error too, since an error's fields often repeat the
 * data. With the status `prepared`, the line is no outcome yet: the job's outputs are about to be renamed.
 */
export function outcomeLine(
  { record, value, data, revision, keepsErrors = data !== undefined }: Omit<JobToSave, 'state'>,
  more?: Partial<OutcomeLine>,
  status: string = record.status,
): string {
  const { id, attempts, handler, error, pid, slot, startedAt, duration = 0, host } = record;
  let line = `{"id":${id},"status":"${status}","attempts":${attempts}`;
  if (pid !== undefined && slot !== undefined) line += `,"pid":${pid},"slot":${slot}`;
  if (host !== undefined) line += `,"host":${JSON.stringify(host)}`;
  if (startedAt !== undefined) line += `,"startedAt":${startedAt},"duration":${Math.round(duration * 1000) / 1000}`;
  const fields = more && JSON.stringify(more).slice(1, -1);
  if (fields) line += `,${fields}`;
  if (record.earlierErrors)
    line += `,"earlierErrors":[${record.earlierErrors.map((each) => savedErrorJson(each, keepsErrors)).join()}]`;
  line += jobFields(handler, data, revision);
  if (error) line += `,"error":${savedErrorJson(error, data !== undefined)}`;
  return `${line}${payloadFields(value, VALUE_KEYS)}}\n`;
}

const decodeRich = (tree: unknown, bytes = ''): unknown =>
  decode(payloadOf(RICH + JSON.stringify(tree), Buffer.from(bytes, 'base64')));

export const hasData = (line: OutcomeLine): boolean => line.data !== undefined || line.dataRich !== undefined;

export const dataOf = ({ data, dataRich, dataBytes }: OutcomeLine): unknown =>
  dataRich ? decodeRich(dataRich, dataBytes) : data;

/** Whether the job failed only because its run was stopped by force. Earlier versions wrote no code, and no times. */
export const wasAborted = ({ error, startedAt }: OutcomeLine): boolean =>
  error?.code === undefined
    ? error?.name === 'AbortError' && startedAt === undefined
    : error.code === 'ERR_JOB_ABORTED';

/** A failed command's error gets its output as `output`, as it does from a queue. */
export function outcomeOf(line: OutcomeLine): Outcome {
  const outcome = lastAttemptOf(line);
  const earlierErrors = line.earlierErrors === undefined ? undefined : earlierErrorsOfJson(line.earlierErrors);
  if (earlierErrors) outcome.earlierErrors = earlierErrors;
  return outcome;
}

function lastAttemptOf(line: OutcomeLine): Outcome {
  const { pid, slot, startedAt, duration, host, rich, bytes } = line;
  const value = rich ? decodeRich(rich, bytes) : line.value;
  if (line.status === 'done') return { status: 'done', value, pid, slot, startedAt, duration, host } as Outcome;
  const error = errorOfJson({ ...line.error, ...(value === undefined ? {} : { output: value }) });
  return { status: 'failed', error, pid, slot, startedAt, duration, host };
}
