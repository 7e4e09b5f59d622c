// The fast path: values that are sent as nothing but JSON.
import { registry } from './registry.js';
import { MAX_BYTES } from './tree.js';

/** Deeper values, and so all cycles, take the rich path. */
const PLAIN_DEPTH = 48;
/** JSON writes a shared object out every time, which can be exponential. Past this many values, the rich path decides. */
const PLAIN_VALUES = 20_000_000;

let valuesLeft = 0;
let charactersLeft = 0;

/** Whether JSON represents the value without loss. */
function isPlain(value: unknown, depth: number): boolean {
  if (--valuesLeft < 0) return false;
  if (typeof value === 'string') return (charactersLeft -= value.length) >= 0;
  if (typeof value === 'number') return Number.isFinite(value) && !Object.is(value, -0);
  if (typeof value !== 'object') return typeof value === 'boolean';
  if (value === null) return true;
  if (depth > PLAIN_DEPTH) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype === Array.prototype) {
    const items = value as unknown[];
    for (let i = 0; i < items.length; i++) if (!isPlain(items[i], depth + 1)) return false;
  } else if (prototype === Object.prototype) {
    for (const key in value) if (!isPlain((value as Record<string, unknown>)[key], depth + 1)) return false;
  } else {
    return false;
  }
  // JSON would call an inherited or hidden `toJSON`.
  return typeof (value as { toJSON?: unknown }).toJSON !== 'function';
}

/** The value as JSON, if that is lossless. Ignores registered transformers. */
export function stringifyPlain(value: unknown): string | undefined {
  valuesLeft = PLAIN_VALUES;
  charactersLeft = MAX_BYTES;
  try {
    return isPlain(value, 0) ? JSON.stringify(value) : undefined;
  } catch {
    // The rich path hits the same error, and reports its path.
    return undefined;
  }
}

/**
 * Whether a transformer applies to any part. An object that occurs twice also needs the rich path: with a transformer
 * registered it arrives as one object, and programs may rely on that.
 */
function needsTree(
  value: unknown,
  transformers: { findApplicable(value: unknown): unknown },
  seen: Set<object>,
): boolean {
  if (transformers.findApplicable(value)) return true;
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  if (seen.has(value) || (prototype !== Object.prototype && prototype !== Array.prototype)) return true;
  seen.add(value);
  return Object.values(value).some((item) => needsTree(item, transformers, seen));
}

/** The value as JSON, if that is lossless and no transformer applies. */
export function encodePlain(value: unknown): string | undefined {
  const transformers = registry()?.customTransformerRegistry;
  try {
    if (transformers?.size && needsTree(value, transformers, new Set())) return undefined;
  } catch {
    return undefined;
  }
  return stringifyPlain(value);
}
