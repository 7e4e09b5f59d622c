import { types } from 'node:util';
import { messageOf } from '../errors.js';
import { classOf, isError } from './error-classes.js';
import { registry } from './registry.js';
import { MAX_BYTES, MAX_DEPTH, type Tree } from './tree.js';

export const TOO_LARGE = 'it is larger than 256 MiB, the limit of one message. Pass a file name, or split it';

/** Why a value cannot travel. */
export class Unsendable extends Error {}

/** A key, an index, or the key of a Map. */
type Step = string | number | { mapKey: unknown };

function formatStep(step: Step): string {
  if (typeof step === 'number') return `[${step}]`;
  if (typeof step === 'string') return /^[A-Za-z_$][\w$]*$/.test(step) ? `.${step}` : `[${JSON.stringify(step)}]`;
  const { mapKey } = step;
  return `.get(${typeof mapKey === 'string' || typeof mapKey === 'number' ? JSON.stringify(mapKey) : '…'})`;
}

/** Turns one value into a tree, a list of scalars and a list of byte runs. */
export class Flattener {
  readonly scalars: unknown[] = [];
  readonly blobs: Uint8Array[] = [];
  byteLength = 0;
  readonly #root: string;
  readonly #registry = registry();
  readonly #seen = new Map<object, number>();
  readonly #order: object[] = [];
  readonly #path: Step[] = [];
  /** A lower bound on the size so far, so that an oversized value fails before it is copied. */
  #size = 0;

  /** `root` is what messages call the value. */
  constructor(root: string) {
    this.#root = root;
  }

  flatten(value: unknown): Tree {
    try {
      return this.#visit(value);
    } catch (error) {
      if (error instanceof Unsendable) throw error;
      throw new Unsendable(`reading ${this.#where()} threw "${messageOf(error)}"`, { cause: error });
    }
  }

  #where(): string {
    const steps = this.#path.map(formatStep);
    if (steps.length > 12) steps.splice(8, steps.length - 11, '…');
    return `\`${this.#root}${steps.join('')}\``;
  }

  #grow(bytes: number): void {
    if ((this.#size += bytes) > MAX_BYTES) throw new Unsendable(TOO_LARGE);
  }

  #scalar(value: unknown): Tree {
    return ['l', this.scalars.push(value) - 1];
  }

  #visit(value: unknown, transform = true): Tree {
    const custom = transform ? this.#registry?.customTransformerRegistry.findApplicable(value) : undefined;
    if (custom) return ['x', custom.name, this.#visit(custom.serialize(value), false)];
    this.#grow(typeof value === 'string' ? value.length + 2 : 2);
    switch (typeof value) {
      case 'string':
      case 'boolean':
        return value;
      case 'number':
        return Number.isFinite(value) && !Object.is(value, -0) ? value : this.#scalar(value);
      case 'bigint':
        return this.#scalar(value);
      case 'undefined':
        return ['u'];
      case 'object':
        return value === null ? null : this.#object(value);
      default:
        throw new Unsendable(`${this.#where()} is a ${typeof value}`);
    }
  }

  #child(step: Step, value: unknown): Tree {
    this.#path.push(step);
    const tree = this.#visit(value);
    this.#path.pop();
    return tree;
  }

  #object(value: object): Tree {
    const met = this.#seen.get(value);
    if (met !== undefined) return ['r', met];
    this.#seen.set(value, this.#order.push(value) - 1);

    const prototype = Object.getPrototypeOf(value) as { constructor?: never } | null;
    if (prototype === (Object.prototype as object)) return this.#fields(['o'], value, Object.keys(value));
    if (prototype === null) return this.#fields(['n'], value, Object.keys(value));
    if (Array.isArray(value)) return this.#array(value);

    const classes = this.#registry?.classRegistry;
    const identifier = prototype.constructor && classes?.getIdentifier(prototype.constructor);
    if (isError(value)) return this.#error(value, identifier ?? null);
    const builtIn = this.#builtIn(value);
    if (builtIn !== undefined) return builtIn;
    if (!identifier) return this.#fields(['o'], value, Object.keys(value));
    const allowed = classes?.getAllowedProps(prototype.constructor as never);
    return this.#fields(['c', identifier], value, allowed ?? Object.keys(value));
  }

  #builtIn(value: object): Tree | undefined {
    if (types.isDate(value)) return Number.isNaN(value.getTime()) ? ['d'] : this.#scalar(new Date(value.getTime()));
    if (types.isMap(value)) return this.#map(value);
    if (types.isSet(value)) return this.#array([...value], 's');
    if (ArrayBuffer.isView(value)) {
      const type = Buffer.isBuffer(value) ? 'Buffer' : Object.prototype.toString.call(value).slice(8, -1);
      return this.#bytes(type, new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
    }
    if (types.isAnyArrayBuffer(value)) return this.#bytes('ArrayBuffer', new Uint8Array(value));
    if (types.isRegExp(value)) return this.#scalar(new RegExp(value.source, value.flags));
    if (value instanceof URL) return this.#scalar(new URL(value.href));
    if (types.isPromise(value)) throw new Unsendable(`${this.#where()} is a promise. Await it first`);
    if (types.isBoxedPrimitive(value)) return ['v', this.#visit(value.valueOf())];
    return undefined;
  }

  #descend(): void {
    if (this.#path.length >= MAX_DEPTH) {
      throw new Unsendable(`${this.#where()} is nested deeper than ${MAX_DEPTH} levels, the limit. Flatten it`);
    }
  }

  #array(items: unknown[], tag = 'a'): Tree {
    this.#descend();
    this.#grow(items.length);
    const tree: Tree[] = [tag];
    for (let i = 0; i < items.length; i++) tree.push(i in items ? this.#child(i, items[i]) : ['h']);
    return tree;
  }

  #map(map: Map<unknown, unknown>): Tree {
    this.#descend();
    const tree: Tree[] = ['m'];
    for (const [mapKey, item] of map) {
      const step = { mapKey };
      tree.push(this.#child(step, mapKey), this.#child(step, item));
    }
    return tree;
  }

  #fields(tree: Tree[], object: object, keys: string[]): Tree {
    this.#descend();
    for (const key of keys) {
      this.#grow(key.length);
      this.#path.push(key);
      tree.push(key, this.#visit((object as Record<string, unknown>)[key]));
      this.#path.pop();
    }
    return tree;
  }

  #bytes(type: string, bytes: Uint8Array): Tree {
    this.#grow(bytes.length);
    this.blobs.push(bytes);
    this.byteLength += bytes.length;
    return ['b', type, this.byteLength - bytes.length, bytes.length];
  }

  #error(error: Error, identifier: string | null): Tree {
    this.#descend();
    const tree: Tree[] = ['e', classOf(error), identifier];
    const inherited = ['name', 'message', 'stack', 'code'].filter((key) => key in error);
    for (const key of new Set([...inherited, ...Object.getOwnPropertyNames(error)])) {
      const field = this.#optional(error, key);
      if (field !== undefined) tree.push(key, Object.prototype.propertyIsEnumerable.call(error, key), field);
    }
    return tree;
  }

  /** A field that cannot travel is dropped, along with everything that was noted on the way into it. */
  #optional(object: object, key: string): Tree | undefined {
    const lists = [this.#path, this.scalars, this.blobs];
    const lengths = lists.map((list) => list.length);
    const [met, size, byteLength] = [this.#order.length, this.#size, this.byteLength];
    try {
      return this.#child(key, (object as Record<string, unknown>)[key]);
    } catch {
      lists.forEach((list, i) => (list.length = lengths[i]));
      for (const dropped of this.#order.splice(met)) this.#seen.delete(dropped);
      this.#size = size;
      this.byteLength = byteLength;
      return undefined;
    }
  }
}
