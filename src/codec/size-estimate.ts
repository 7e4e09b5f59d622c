// Estimates how large a growing list of values would be as a payload, for much less than it costs to encode them.
import { types } from 'node:util';
import { isError } from './error-classes.js';
import { MAX_DEPTH } from './tree.js';

/** Objects from this depth on are counted once, which ends cycles. Most rows are flatter, and need no lookup. */
const TRACKED_DEPTH = 2;

export class SizeEstimate {
  bytes = 0;
  readonly #seen = new WeakSet<object>();

  add(value: unknown): void {
    try {
      this.#visit(value, 0);
    } catch {
      // A getter has thrown. The encoder reports that, with its path.
    }
  }

  #visit(value: unknown, depth: number): void {
    if (typeof value === 'string') this.bytes += value.length + 3;
    else if (typeof value === 'number' || typeof value === 'bigint') this.bytes += String(value).length + 1;
    else if (typeof value !== 'object' || value === null || this.#seen.has(value) || depth > MAX_DEPTH) this.bytes += 5;
    else this.#object(value, depth);
  }

  #object(value: object, depth: number): void {
    if (depth >= TRACKED_DEPTH) this.#seen.add(value);
    this.bytes += 3;
    const isPlain = Object.getPrototypeOf(value) === Object.prototype;
    if (!isPlain) {
      if (ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value)) return void (this.bytes += value.byteLength + 20);
      if (Array.isArray(value) || types.isMap(value) || types.isSet(value)) {
        return value.forEach((item: unknown, key: unknown) => {
          if (!Array.isArray(value) && key !== item) this.#visit(key, depth + 1);
          this.#visit(item, depth + 1);
        });
      }
      if (isError(value)) this.#visit([value.message, value.stack, value.cause], depth);
      // The state of a Date, a URL and the like is not in their fields.
      this.bytes += 24;
    }
    for (const key of Object.keys(value)) {
      this.bytes += key.length + 3;
      this.#visit((value as Record<string, unknown>)[key], depth + 1);
    }
  }
}
