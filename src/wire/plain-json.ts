// Values as JSON that jq can read, with nothing emptied in silence.
import { types } from 'node:util';
import { encodePlain } from './codec.js';

function fieldsOf(object: object, keys: string[], ancestors: Set<object>): object {
  return Object.fromEntries(keys.map((key) => [key, simplify((object as Record<string, unknown>)[key], ancestors)]));
}

function simplifyObject(value: object, ancestors: Set<object>): unknown {
  if (Array.isArray(value) || value instanceof Set || value instanceof Map) {
    return Array.from(value as Iterable<unknown>, (item) => simplify(item, ancestors));
  }
  if (value instanceof Date) return Number.isNaN(value.getTime()) ? 'Invalid Date' : value.toISOString();
  if (value instanceof RegExp || value instanceof URL) return String(value);
  if (value instanceof ArrayBuffer) return Buffer.from(value).toString('base64');
  if (ArrayBuffer.isView(value))
    return Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString('base64');
  if (types.isBoxedPrimitive(value)) return simplify(value.valueOf(), ancestors);
  if (!(value instanceof Error)) return fieldsOf(value, Object.keys(value), ancestors);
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
