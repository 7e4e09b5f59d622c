// Preserves the class of an error across processes.
import { inspect, types } from 'node:util';
import { OWN_ERRORS } from '../core/errors.js';

/** The error classes that survive serialization. Any other error gets its nearest base class. */
const CLASSES = Object.entries<new (...args: never[]) => Error>({
  ...OWN_ERRORS,
  AggregateError,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
});

export function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value);
}

/** The name of the nearest known class of an error. */
export function classOf(error: Error): string {
  const known = CLASSES.find(([, type]) => error instanceof type);
  if (known) return known[0];
  return error instanceof DOMException ? 'DOMException' : 'Error';
}

/** An error of that class with no fields of its own. */
export function blankError(className: string): Error {
  const error = className === 'DOMException' ? new DOMException() : new Error();
  const type = CLASSES.find(([name]) => name === className)?.[1];
  if (type) Object.setPrototypeOf(error, type.prototype as object);
  return error;
}

/** The fields that make a thrown object look like an error, such as one from JSON or from an RPC client. */
function errorFieldsOf(thrown: unknown): Partial<Record<'name' | 'message' | 'stack', string> & { code: unknown }> {
  if (typeof thrown !== 'object' || thrown === null) return {};
  const { name, message, stack, code } = thrown as Record<string, unknown>;
  const hasCode = typeof code === 'string' || typeof code === 'number';
  if (typeof message !== 'string' || message === '') return hasCode ? { code } : {};
  // Many objects have a `name` that is no kind of error.
  const hasName = typeof name === 'string' && /(Error|Exception)$/.test(name);
  return { message, ...(hasName && { name }), ...(typeof stack === 'string' && { stack }), ...(hasCode && { code }) };
}

/** Whatever was thrown, as an error. */
export function toError(thrown: unknown): Error {
  let shown = 'a value';
  let fields: ReturnType<typeof errorFieldsOf> = {};
  try {
    if (isError(thrown)) return thrown;
    fields = errorFieldsOf(thrown);
    shown = inspect(thrown, { depth: 1, maxArrayLength: 10, maxStringLength: 200, breakLength: Infinity });
  } catch {
    // A revoked proxy, or a getter or an inspect hook that throws.
  }
  const message = typeof thrown === 'string' && thrown ? thrown : `Something other than an Error was thrown: ${shown}`;
  const error = Object.assign(new Error(message, { cause: thrown }), fields);
  // This stack would point into bosswork, not at the throw.
  error.stack = fields.stack ?? `${error.name}: ${error.message}`;
  return error;
}
