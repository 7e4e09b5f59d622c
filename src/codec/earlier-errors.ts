// A record's `earlierErrors`: bounded copies of the errors of its attempts before the last, and their JSON.
import { errorJson, errorOfJson } from './plain-json.js';
import { isRecord } from '../core/checks.js';
import type { EarlierError, JobError } from '../core/result.js';

const MAX_EARLIER_ERRORS = 5;
/** The most characters of an error's JSON, past which only its name, message, code and stack are kept. */
const MAX_JSON = 4096;

export type ErrorFields = Record<string, unknown>;

/** The name, the code, the start of the message and, if it is given room, the start of the stack. */
export function briefFieldsOf({ name, message, code, stack }: JobError, stackLength = 0): ErrorFields {
  return {
    name: String(name).slice(0, 1000),
    message: String(message).slice(0, 1000),
    ...(typeof code === 'number' ? { code } : typeof code === 'string' && { code: code.slice(0, 1000) }),
    ...(stackLength > 0 && { stack: String(stack).slice(0, stackLength) }),
  };
}

export const fieldsOfError = (error: JobError): ErrorFields => JSON.parse(errorJson(error)) as ErrorFields;

/** A copy without credentials, which refers to nothing that the error holds. */
export function earlierErrorOf(error: JobError, lastLine: string | undefined): EarlierError {
  const json = errorJson(error);
  const fields = json.length <= MAX_JSON ? (JSON.parse(json) as ErrorFields) : briefFieldsOf(error, 2000);
  // By way of JSON, since a slice of a string would keep the whole of it in memory.
  return errorOfJson(JSON.parse(JSON.stringify(lastLine ? { ...fields, lastLine } : fields)) as ErrorFields);
}

/** The first error and the latest ones, with room for `spare` more. Undefined if there are none. */
export function bounded<Item>(errors: Item[], spare = 0): Item[] | undefined {
  if (errors.length === 0) return undefined;
  return errors.toSpliced(1, Math.max(0, errors.length - MAX_EARLIER_ERRORS - spare));
}

/** Of a list from a journal or a queue, which may hold anything. */
export function earlierErrorsOfJson(list: unknown): EarlierError[] | undefined {
  if (!Array.isArray(list)) return undefined;
  const isError = (fields: unknown): fields is ErrorFields => isRecord(fields) && typeof fields.message === 'string';
  return bounded(list.filter(isError))?.map(errorOfJson);
}
