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

/** Whatever was thrown, as an error. */
export function toError(thrown: unknown): Error {
  let shown = 'a value';
  try {
    if (isError(thrown)) return thrown;
    shown = inspect(thrown, { depth: 1, maxArrayLength: 10, maxStringLength: 200, breakLength: Infinity });
  } catch {
    // A revoked proxy, or an inspect hook that throws.
  }
  const message = typeof thrown === 'string' && thrown ? thrown : `Something other than an Error was thrown: ${shown}`;
  const error = new Error(message, { cause: thrown });
  // This stack would point into bosswork, not at the throw.
  error.stack = `Error: ${message}`;
  return error;
}
