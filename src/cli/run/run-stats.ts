// Counts a run's records, and groups its failures by cause.
import { isRecord } from '../../core/checks.js';
import { MalformedRecordError } from '../../core/errors.js';
import type { JobError, JobResult } from '../../core/result.js';
import { now } from '../../util/clock.js';
import { excerpt } from '../../util/text.js';
import { toJson } from '../../wire/plain-json.js';
import { commonText, tokensOf } from './common-text.js';

const MAX_CAUSES = 500;
const EXAMPLES = 3;

export interface Cause {
  count: number;
  /** What its errors have in common, with `…` where they differ. */
  error: string;
  jobs: { id: number; data: string; note?: string }[];
}

interface Group extends Cause {
  /** The error of each of `jobs`. */
  errors: string[];
}

/** An example shows its own error, unless its data already shows the words that `…` stands for. */
function causeOf({ count, error, jobs, errors }: Group): Cause {
  const common = new Set(tokensOf(error));
  const shows = (data: string, own: string): boolean =>
    tokensOf(own).every((token) => common.has(token) || data.includes(token));
  return {
    count,
    error,
    jobs: jobs.map((job, i) => (job.note || shows(job.data, errors[i]) ? job : { ...job, note: errors[i] })),
  };
}

const textOf = (value: unknown): string => (typeof value === 'string' ? value : toJson(value));

/** A job's data or progress in a few printable characters. */
export const preview = (value: unknown, length: number): string => excerpt(textOf(value), length);

/** A row without its column names, which are the same in every job and would fill the line. */
export function previewOfData(data: unknown, length: number): string {
  if (Buffer.isBuffer(data)) return excerpt(data.toString('utf8', 0, length * 4), length);
  const cells = isRecord(data) && Object.getPrototypeOf(data) === Object.prototype ? Object.values(data) : [];
  const isRow = cells.length > 0 && cells.every((cell) => typeof cell === 'string');
  return preview(isRow ? cells.join(', ') : data, length);
}

/** The key that groups errors: the message without the job's own data, quoted strings, paths and numbers. */
function groupKeyOf(error: JobError, data: unknown): string {
  let message = String(error.message).slice(0, 300);
  if (error instanceof MalformedRecordError) message = message.replace(/^.*?, line \d+: /, '');
  const values = typeof data === 'object' && data !== null && !ArrayBuffer.isView(data) ? Object.values(data) : [data];
  for (const value of values.slice(0, 20)) {
    if (typeof value === 'string' && value.length > 2) message = message.replaceAll(value, '_');
  }
  // Keep exit statuses and HTTP statuses, since they identify the cause.
  const general = /'[^']*'|"[^"]*"|\S*\/\S+|\b(?<!(?:status|code|HTTP) )\d[\d.]*/gi;
  return `${error.name} ${String(error.code)} ${message.replace(general, '_')}`;
}

export class RunStats {
  done = 0;
  failed = 0;
  /** Jobs that `--halt now` has aborted. They do not count as failed. */
  aborted = 0;
  /** How many of the done jobs came from the journal. */
  resumed = 0;
  readonly #began = now();
  readonly #causes = new Map<string, Group>();

  get elapsed(): number {
    return now() - this.#began;
  }

  /** Jobs that this run has worked on. */
  get worked(): number {
    return this.done + this.failed - this.resumed;
  }

  /** Most frequent first. Failures beyond `MAX_CAUSES` distinct causes are counted but not grouped. */
  get causes(): Cause[] {
    return [...this.#causes.values()].map(causeOf).sort((a, b) => b.count - a.count);
  }

  count({ status, resumed }: JobResult): void {
    if (status === 'failed') this.failed++;
    if (status === 'done') this.done++;
    if (resumed) this.resumed++;
  }

  /** Adds a failure to its group. `note` is extra detail, such as the last line of stderr. */
  addFailure(id: number, data: unknown, error: JobError, note?: string): void {
    const key = groupKeyOf(error, data);
    const name = ['Error', 'CommandError', 'MalformedRecordError'].includes(error.name) ? '' : `${error.name}: `;
    const text = excerpt(name + String(error.message), 240);
    if (!this.#causes.has(key) && this.#causes.size < MAX_CAUSES)
      this.#causes.set(key, { count: 0, error: text, jobs: [], errors: [] });
    const group = this.#causes.get(key);
    if (!group) return;
    group.error = commonText(group.error, text);
    if (++group.count > EXAMPLES) return;
    group.jobs.push({ id, data: previewOfData(data, 70), note });
    group.errors.push(text);
  }
}
