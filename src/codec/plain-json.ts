// Converts values to plain JSON for output, without silently dropping content.
import { types } from 'node:util';
import { define } from './deserializer.js';
import { blankError, isError } from './error-classes.js';
import { hidesState, jsonFormOf, typeNameOf } from './hidden-state.js';
import { pairListName } from './pair-lists.js';
import { encodePlain } from './plain.js';
import { registry } from './registry.js';

function fieldsOf(object: object, keys: string[], ancestors: Set<object>): object {
  return Object.fromEntries(keys.map((key) => [key, simplify((object as Record<string, unknown>)[key], ancestors)]));
}

function simplifyInstance(value: object, ancestors: Set<object>): unknown {
  const keys = Object.keys(value);
  try {
    const form = jsonFormOf(value, keys);
    if (form !== value) return simplify(form, ancestors);
    if (hidesState(value, keys)) {
      const custom = registry()?.customTransformerRegistry.findApplicable(value);
      return custom ? simplify(custom.serialize(value), ancestors) : `[${typeNameOf(value)}]`;
    }
  } catch {
    // The data of a job that failed for this very reason is still shown.
    return `[${typeNameOf(value)}]`;
  }
  return fieldsOf(value, keys, ancestors);
}

function simplifyObject(value: object, ancestors: Set<object>): unknown {
  if (Array.isArray(value) || types.isSet(value) || types.isMap(value) || pairListName(value)) {
    return Array.from(value as Iterable<unknown>, (item) => simplify(item, ancestors));
  }
  if (types.isDate(value)) return Number.isNaN(value.getTime()) ? 'Invalid Date' : value.toISOString();
  if (types.isRegExp(value) || value instanceof URL) return String(value);
  if (types.isAnyArrayBuffer(value)) return Buffer.from(value).toString('base64');
  if (ArrayBuffer.isView(value))
    return Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString('base64');
  if (types.isBoxedPrimitive(value)) return simplify(value.valueOf(), ancestors);
  if (!isError(value)) return simplifyInstance(value, ancestors);
  const keys = new Set(['name', 'message', 'code', 'stack', ...Object.getOwnPropertyNames(value)]);
  return fieldsOf(
    value,
    [...keys].filter((key) => key in value),
    ancestors,
  );
}

/** The value in JSON's own types. */
export function simplify(value: unknown, ancestors = new Set<object>()): unknown {
  if (typeof value === 'bigint' || (typeof value === 'number' && !Number.isFinite(value))) return String(value);
  if (typeof value === 'function') return '[Function]';
  if (typeof value === 'symbol') return `[${String(value)}]`;
  if (typeof value !== 'object' || value === null) return value ?? null;
  if (ancestors.has(value)) return '[Circular]';
  ancestors.add(value);
  const simple = simplifyObject(value, ancestors);
  ancestors.delete(value);
  return simple;
}

export function toJson(value: unknown): string {
  return encodePlain(value) ?? JSON.stringify(simplify(value));
}

/** The fields in which HTTP clients' errors hold the credentials of their request. */
const CREDENTIALS = /^((proxy-)?authorization|(set-)?cookie|password|x-api-key|x-auth-token)$/i;

export const errorJson = (error: Error): string =>
  JSON.stringify(simplify(error), (key, value: unknown) => (CREDENTIALS.test(key) && value ? '[Redacted]' : value));

/** An error with these fields and no others, so that `errorJson` gives them again. */
export function errorOfJson(fields: Record<string, unknown>): Error {
  const error = blankError(String(fields.name));
  delete error.stack;
  for (const [key, value] of Object.entries(fields)) {
    define(error, key, value, !['name', 'message', 'stack'].includes(key));
  }
  return error;
}
