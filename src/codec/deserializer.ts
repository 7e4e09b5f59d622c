// Deserializes the format that tree.ts describes.
import { blankError } from './error-classes.js';
import { deserializePairList } from './pair-lists.js';
import { registry } from './registry.js';
import type { Tree } from './tree.js';

const VIEW_TYPE = /^(DataView|(Big)?(Int|Uint|Float)\d+(Clamped)?Array)$/;

/** Sets an own field without running a setter, `__proto__` included. */
export function define(object: object, key: string, value: unknown, enumerable = true): void {
  Object.defineProperty(object, key, { value, enumerable, writable: true, configurable: true });
}

function registeredPrototype(identifier: Tree): object | undefined {
  if (typeof identifier !== 'string') return undefined;
  return (registry()?.classRegistry.getValue(identifier) as { prototype: object } | undefined)?.prototype;
}

/** Turns a tree back into its value. Buffers in the value are views of `bytes`. */
export class Deserializer {
  readonly #scalars: unknown[];
  readonly #bytes: Buffer;
  /** In the order that the serializer visited them. A container precedes its contents, which may refer to it. */
  readonly #objects: unknown[] = [];

  constructor(scalars: unknown[], bytes: Buffer) {
    this.#scalars = scalars;
    this.#bytes = bytes;
  }

  deserialize(tree: Tree): unknown {
    if (!Array.isArray(tree)) return tree;
    switch (tree[0]) {
      case 'u':
        return undefined;
      case 'l': {
        const scalar = this.#scalars[tree[1] as number];
        return typeof scalar === 'object' ? this.#track(scalar) : scalar;
      }
      case 'd':
        return this.#track(new Date(NaN));
      case 'v':
        return this.#track(Object(this.deserialize(tree[1])));
      case 'r':
        return this.#objects[tree[1] as number];
      case 'a':
        return this.#array(tree);
      case 's': {
        const set = this.#track(new Set());
        for (let i = 1; i < tree.length; i++) set.add(this.deserialize(tree[i]));
        return set;
      }
      case 'm': {
        const map = this.#track(new Map());
        for (let i = 1; i < tree.length; i += 2) map.set(this.deserialize(tree[i]), this.deserialize(tree[i + 1]));
        return map;
      }
      case 'o':
        return this.#fields({}, tree, 1);
      case 'n':
        return this.#fields(Object.create(null) as object, tree, 1);
      case 'c':
        return this.#fields(Object.create(registeredPrototype(tree[1]) ?? Object.prototype) as object, tree, 2);
      case 'x':
        return this.#custom(tree[1] as string, tree[2]);
      case 'b':
        return this.#track(this.#view(tree[1] as string, tree[2] as number, tree[3] as number));
      case 'e':
        return this.#error(tree);
      default:
        throw new Error(`unknown tag ${JSON.stringify(tree[0])}`);
    }
  }

  #track<T>(object: T): T {
    this.#objects.push(object);
    return object;
  }

  #custom(name: string, tree: Tree): unknown {
    const index = this.#objects.length;
    const form = this.deserialize(tree);
    const custom = registry()?.customTransformerRegistry.findByName(name);
    if (custom) return custom.deserialize(form);
    const pairList = deserializePairList(name, form);
    return pairList ? (this.#objects[index] = pairList) : form;
  }

  #array(tree: Tree[]): unknown[] {
    const array = this.#track<unknown[]>([]);
    for (let i = 1; i < tree.length; i++) {
      const item = tree[i];
      if (Array.isArray(item) && item[0] === 'h') array.length++;
      else array.push(this.deserialize(item));
    }
    return array;
  }

  #fields(object: object, tree: Tree[], from: number): object {
    this.#track(object);
    for (let i = from; i < tree.length; i += 2) {
      const key = tree[i] as string;
      const value = this.deserialize(tree[i + 1]);
      if (key in object) define(object, key, value);
      else (object as Record<string, unknown>)[key] = value;
    }
    return object;
  }

  #view(type: string, offset: number, length: number): unknown {
    const bytes = this.#bytes.subarray(offset, offset + length);
    if (type === 'Buffer') return bytes;
    // A copy, because a typed array must be aligned and is expected to own its `buffer`.
    const { buffer } = new Uint8Array(bytes);
    if (type === 'ArrayBuffer') return buffer;
    if (!VIEW_TYPE.test(type)) throw new Error(`unknown kind of bytes ${JSON.stringify(type)}`);
    return new (globalThis as unknown as Record<string, new (buffer: ArrayBuffer) => unknown>)[type](buffer);
  }

  #error(tree: Tree[]): Error {
    const error = this.#track(blankError(tree[1] as string));
    const prototype = registeredPrototype(tree[2]);
    if (prototype) Object.setPrototypeOf(error, prototype);
    error.stack = undefined;
    for (let i = 3; i < tree.length; i += 3) {
      const [key, enumerable, value] = [tree[i] as string, tree[i + 1] as boolean, this.deserialize(tree[i + 2])];
      if (enumerable || key !== 'name' || value !== error.name) define(error, key, value, enumerable);
    }
    error.stack ??= `${error.name}: ${error.message}`;
    return error;
  }
}
