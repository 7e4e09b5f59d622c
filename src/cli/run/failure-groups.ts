// Groups failures by cause.
import type { JobError } from '../../core/result.js';
import { excerpt } from '../../util/text.js';
import { previewOfData } from '../../wire/preview.js';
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

/** The key that groups errors: the message without the job's own data, quoted strings, paths and numbers. */
function groupKeyOf(error: JobError, data: unknown): string {
  let message = String(error.message).slice(0, 300);
  if (error.code === 'ERR_MALFORMED_RECORD') message = message.replace(/^.*?, line \d+: /, '');
  const values = typeof data === 'object' && data !== null && !ArrayBuffer.isView(data) ? Object.values(data) : [data];
  for (const value of values.slice(0, 20)) {
    if (typeof value !== 'string') continue;
    // A short value could be part of any word.
    if (value.length > 2) message = message.replaceAll(value, '_');
    else if (/^\p{L}+$/u.test(value)) message = message.replace(new RegExp(`(?<= )${value}(?=$|[:.,])`, 'g'), '_');
  }
  // Keep exit statuses and HTTP statuses, since they identify the cause.
  const general = /'[^']*'|"[^"]*"|\S*\/\S+|\b(?<!(?:status|code|HTTP) )\d[\d.]*/gi;
  return `${error.name} ${String(error.code)} ${message.replace(general, '_')}`;
}

export class FailureGroups {
  readonly #causes = new Map<string, Group>();

  /** Most frequent first. Failures beyond `MAX_CAUSES` distinct causes are in no group. */
  get causes(): Cause[] {
    return [...this.#causes.values()].map(causeOf).sort((a, b) => b.count - a.count);
  }

  causeOf(key: string): Cause | undefined {
    const group = this.#causes.get(key);
    return group && causeOf(group);
  }

  /** Returns the key of the failure's group, if it has one. `note` is extra detail, such as the last line of stderr. */
  add(id: number, data: unknown, error: JobError, note?: string): string | undefined {
    const key = groupKeyOf(error, data);
    const name = ['Error', 'CommandError', 'MalformedRecordError'].includes(error.name) ? '' : `${error.name}: `;
    const text = excerpt(name + String(error.message), 240);
    if (!this.#causes.has(key) && this.#causes.size < MAX_CAUSES)
      this.#causes.set(key, { count: 0, error: text, jobs: [], errors: [] });
    const group = this.#causes.get(key);
    if (!group) return undefined;
    group.error = commonText(group.error, text);
    if (++group.count > EXAMPLES) return key;
    group.jobs.push({ id, data: previewOfData(data, 70), note });
    group.errors.push(text);
    return key;
  }
}
