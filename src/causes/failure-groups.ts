// Groups failures by cause.
import type { JobError } from '../core/result.js';
import { excerpt } from '../util/text.js';
import { previewOfData } from '../codec/preview.js';
import { commonText, tokensOf } from './common-text.js';

const MAX_CAUSES = 500;
const EXAMPLES = 3;
const WORD = /[\p{L}\p{N}]+/gu;
const QUOTE = /^(?:['"`‘’“”…]|\.\.)/;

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

function stringsOf(data: unknown): string[] {
  const values = typeof data === 'object' && data !== null && !ArrayBuffer.isView(data) ? Object.values(data) : [data];
  return values.slice(0, 20).filter((value) => typeof value === 'string');
}

/** The key that groups errors: the message without the job's own data, quoted strings, paths and numbers. */
function groupKeyOf(error: JobError, values: string[]): string {
  let message = String(error.message).slice(0, 300);
  if (error.code === 'ERR_MALFORMED_RECORD') message = message.replace(/^.*?, line \d+: /, '');
  for (const value of values) {
    // A short value could be part of any word.
    if (value.length > 2) message = message.replaceAll(value, '_');
    else if (/^\p{L}+$/u.test(value)) message = message.replace(new RegExp(`(?<= )${value}(?=$|[:.,])`, 'g'), '_');
  }
  // Keep exit statuses and HTTP statuses, since they identify the cause.
  const general = /'[^']*'|"[^"]*"|\S*\/\S+|\b(?<!(?:status|code|HTTP) )\d[\d.]*/gi;
  return `${error.name} ${String(error.code)} ${message.replace(general, '_')}`;
}

/**
 * A key without the parts of the data that the message quotes, such as a file's name, a URL's host or a piece of a text.
 * The data may share a word with the message by chance, so this is only for an error whose own key has no group.
 */
function partsKeyOf({ name, code, message }: JobError, values: string[]): string {
  const data = values.map((value) => value.slice(0, 2000)).join(' ');
  const words = new Set(data.match(WORD));
  const masked = String(message)
    .slice(0, 300)
    .replace(WORD, (word, at: number, text: string) => {
      // A quotation may begin or end in the middle of a word.
      const isQuoted = QUOTE.test(text.charAt(at - 1)) || QUOTE.test(text.slice(at + word.length));
      // Whether a number counts is left to `groupKeyOf`.
      return /\D/.test(word) && (isQuoted ? data.includes(word) : words.has(word)) ? '_' : word;
    });
  const key = groupKeyOf({ name, code, message: masked.replace(/_(?=\d)/g, '_ ') }, []);
  return key.replace(/[^\p{L}\p{N}]+/gu, (gap) => (gap.includes('_') ? '_' : gap));
}

export class FailureGroups {
  readonly #causes = new Map<string, Group>();
  /** The key of a group, by the `partsKeyOf` of its first error. */
  readonly #keys = new Map<string, string>();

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
    const key = this.#keyOf(error, stringsOf(data));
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

  #keyOf(error: JobError, values: string[]): string {
    const key = groupKeyOf(error, values);
    if (this.#causes.has(key)) return key;
    const partsKey = partsKeyOf(error, values);
    if (!this.#keys.has(partsKey) && this.#causes.size < MAX_CAUSES) this.#keys.set(partsKey, key);
    return this.#keys.get(partsKey) ?? key;
  }
}
