// Serializes values to the format that tree.ts describes.
import { types } from 'node:util';
import { messageOf } from '../core/errors.js';
import { classOf, isError } from './error-classes.js';
import { adviceFor, hidesState, isPlainPrototype, jsonFormOf, typeNameOf } from './hidden-state.js';
import { pairListName } from './pair-lists.js';
import { registry } from './registry.js';
import { MAX_BYTES, MAX_DEPTH, type Tree } from './tree.js';
import { formatPath, type Step } from './value-path.js';

export const TOO_LARGE = 'it is larger than 256 MiB, the limit of one message. Pass a file name, or split it';

/** Why a value cannot be serialized. */
export class Unserializable extends Error {}

/** The whole value is too large or too deep, so dropping the current part would not help. */
class OverLimit extends Unserializable {}

const isOverLimit = (error: unknown): boolean =>
  error instanceof OverLimit || (error instanceof RangeError && error.message.includes('call stack'));

type Mark = Record<'steps' | 'scalars' | 'blobs' | 'objects' | 'size' | 'byteLength' | 'instanceDepth', number>;

/** What an error keeps of a built-in that cannot be sent: the fields that describe an HTTP request or response. */
const HTTP_FIELDS = 'method url host path status statusCode statusText statusMessage ok headers body'.split(' ');
/**
 * After this many bytes were serialized and then dropped, an error's nested instances are dropped without being read.
 */
const MAX_DISCARDED = 1024 * 1024;

/** Turns one value into a tree, a list of scalars and a list of byte runs. */
export class Serializer {
  readonly scalars: unknown[] = [];
  readonly blobs: Uint8Array[] = [];
  byteLength = 0;
  /** The path of the first SharedArrayBuffer, or view of one. */
  sharedPath: string | undefined;
  readonly #root: string;
  readonly #registry = registry();
  readonly #seen = new Map<object, number>();
  readonly #order: object[] = [];
  readonly #path: Step[] = [];
  /** A lower bound on the size so far, so that an oversized value fails before it is copied. */
  #size = 0;
  #jsonForms: Map<object, unknown> | undefined;
  /** The class instances between the nearest error and here. Infinity outside errors, where nothing may be dropped. */
  #instanceDepth = Infinity;
  /** The objects that have lost a part. */
  #incomplete: Set<object> | undefined;
  #drops = 0;
  #discarded = 0;

  /** `root` is what messages call the value. */
  constructor(root: string) {
    this.#root = root;
  }

  serialize(value: unknown): Tree {
    try {
      return this.#visit(value);
    } catch (error) {
      if (error instanceof Unserializable) throw error;
      throw new Unserializable(`reading ${this.#where()} threw "${messageOf(error)}"`, { cause: error });
    }
  }

  #where(): string {
    return formatPath(this.#root, this.#path);
  }

  /** An instance within an instance is sent whole or not at all, which keeps clients and connections out of an error. */
  get #mayDrop(): boolean {
    return this.#instanceDepth <= 1;
  }

  #grow(bytes: number): void {
    if ((this.#size += bytes) > MAX_BYTES) throw new OverLimit(TOO_LARGE);
  }

  #scalar(value: unknown): Tree {
    return ['l', this.scalars.push(value) - 1];
  }

  #visit(value: unknown, transform = true): Tree {
    const custom = transform ? this.#registry?.customTransformerRegistry.findApplicable(value) : undefined;
    if (custom) return ['x', custom.name, this.#customForm(custom.serialize(value))];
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
        throw new Unserializable(`${this.#where()} is a ${typeof value}`);
    }
  }

  /** `deserialize` may rely on every part of its form. */
  #customForm(form: unknown): Tree {
    const depth = this.#instanceDepth;
    this.#instanceDepth = Infinity;
    const tree = this.#visit(form, false);
    this.#instanceDepth = depth;
    return tree;
  }

  /** The tree of `holder[key]`, or `undefined` if it is dropped. */
  #part(holder: object, key: string | number, step: Step = key): Tree | undefined {
    const mark = this.#mayDrop ? this.#mark() : undefined;
    try {
      this.#path.push(step);
      const tree = this.#visit((holder as Record<string, unknown>)[key]);
      this.#path.pop();
      return tree;
    } catch (error) {
      if (!mark || (isOverLimit(error) && !isError(holder))) throw error;
      if (!isOverLimit(error)) this.#discarded += this.#size - mark.size;
      this.#rollBack(mark);
      return undefined;
    }
  }

  #object(value: object): Tree {
    const met = this.#seen.get(value);
    if (met !== undefined) {
      if (!this.#incomplete?.has(value)) return ['r', met];
      // The partial copy made inside an error must not be reused outside it.
      if (this.#instanceDepth !== Infinity) {
        this.#drops++;
        return ['r', met];
      }
    }
    if (this.#jsonForms?.has(value)) return this.#visit(this.#jsonForms.get(value));
    this.#incomplete?.delete(value);
    this.#seen.set(value, this.#order.push(value) - 1);
    const drops = this.#drops;
    const tree = this.#contents(value);
    if (this.#drops > drops) (this.#incomplete ??= new Set()).add(value);
    return tree;
  }

  #contents(value: object): Tree {
    const prototype = Object.getPrototypeOf(value) as { constructor?: never } | null;
    if (prototype === (Object.prototype as object) || prototype === null) {
      const keys = Object.keys(value);
      const substitute = keys.length === 0 ? this.#substitute(value, keys) : undefined;
      return substitute ? substitute[0] : this.#fields([prototype ? 'o' : 'n'], value, keys);
    }
    if (Array.isArray(value)) return this.#array(value);

    const classes = this.#registry?.classRegistry;
    const identifier = prototype.constructor && classes?.getIdentifier(prototype.constructor);
    if (isError(value)) return this.#error(value, identifier ?? null);
    const builtIn = this.#builtIn(value);
    if (builtIn !== undefined) return builtIn;
    const allowed = identifier ? classes?.getAllowedProps(prototype.constructor as never) : undefined;
    const keys = allowed ?? Object.keys(value);
    const substitute = allowed ? undefined : this.#substitute(value, keys, Boolean(identifier));
    if (substitute) return substitute[0];
    const tree = identifier ? ['c', identifier] : ['o'];
    if (isPlainPrototype(prototype)) return this.#fields(tree, value, keys);
    if (++this.#instanceDepth === 2 && this.#discarded > MAX_DISCARDED) throw new Unserializable();
    this.#fields(tree, value, keys);
    this.#instanceDepth--;
    return tree;
  }

  /** The tree of an object that is not sent as its fields. It comes in a tuple, since a tree may be falsy. */
  #substitute(value: object, keys: string[], isRegistered = false): [Tree] | undefined {
    const pairList = keys.length === 0 && pairListName(value);
    if (pairList) return [['x', pairList, this.#array([...(value as Iterable<unknown>)])]];
    const form = isRegistered ? value : jsonFormOf(value, keys);
    if (form !== value) {
      // The deserializer numbers only the JSON form's objects, and never sees this one.
      this.#seen.delete(this.#order.pop() as object);
      (this.#jsonForms ??= new Map()).set(value, form);
      return [this.#visit(form)];
    }
    if (!hidesState(value, keys)) return undefined;
    const http = this.#mayDrop ? HTTP_FIELDS.filter((key) => key in value) : [];
    if (http.length > 0) {
      this.#drops++;
      return [this.#fields(['o'], value, http)];
    }
    const why = isRegistered ? 'registerClass() cannot copy' : 'is not in its fields';
    throw new Unserializable(
      `${this.#where()} is an instance of ${typeNameOf(value)}, whose state ${why}. ` +
        `${adviceFor(value)}, or use registerCustom()`,
    );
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
    if (types.isPromise(value)) throw new Unserializable(`${this.#where()} is a promise. Await it first`);
    if (types.isBoxedPrimitive(value)) return ['v', this.#visit(value.valueOf())];
    return undefined;
  }

  #descend(): void {
    if (this.#path.length >= MAX_DEPTH) {
      throw new OverLimit(`${this.#where()} is nested deeper than ${MAX_DEPTH} levels, the limit. Flatten it`);
    }
  }

  #array(items: unknown[], tag = 'a'): Tree {
    this.#descend();
    this.#grow(items.length);
    const tree: Tree[] = [tag];
    for (let i = 0; i < items.length; i++) {
      const item = i in items ? this.#part(items, i) : ['h'];
      if (item !== undefined) tree.push(item);
      // An array keeps its indexes.
      else if (tag === 'a') tree.push(['u']);
    }
    return tree;
  }

  #map(map: Map<unknown, unknown>): Tree {
    this.#descend();
    const tree: Tree[] = ['m'];
    for (const entry of map) {
      const step = { mapKey: entry[0] };
      const mark = this.#mayDrop ? this.#mark() : undefined;
      const key = this.#part(entry, 0, step);
      const item = key === undefined ? undefined : this.#part(entry, 1, step);
      if (key !== undefined && item !== undefined) tree.push(key, item);
      else if (mark) this.#rollBack(mark);
    }
    return tree;
  }

  #fields(tree: Tree[], object: object, keys: string[]): Tree {
    this.#descend();
    for (const key of keys) {
      this.#grow(key.length);
      const field = this.#part(object, key);
      if (field !== undefined) tree.push(key, field);
    }
    return tree;
  }

  #bytes(type: string, bytes: Uint8Array): Tree {
    this.#grow(bytes.length);
    if (types.isSharedArrayBuffer(bytes.buffer)) this.sharedPath ??= this.#where();
    this.blobs.push(bytes);
    this.byteLength += bytes.length;
    return ['b', type, this.byteLength - bytes.length, bytes.length];
  }

  #error(error: Error, identifier: string | null): Tree {
    this.#descend();
    const tree: Tree[] = ['e', classOf(error), identifier];
    const inherited = ['name', 'message', 'stack', 'code'].filter((key) => key in error);
    const [depth, drops] = [this.#instanceDepth, this.#drops];
    this.#instanceDepth = 0;
    for (const key of new Set([...inherited, ...Object.getOwnPropertyNames(error)])) {
      const field = this.#part(error, key);
      if (field !== undefined) tree.push(key, Object.prototype.propertyIsEnumerable.call(error, key), field);
    }
    // An error drops the same parts wherever it stands, so it does not count as incomplete.
    [this.#instanceDepth, this.#drops] = [depth, drops];
    return tree;
  }

  #mark(): Mark {
    return {
      steps: this.#path.length,
      scalars: this.scalars.length,
      blobs: this.blobs.length,
      objects: this.#order.length,
      size: this.#size,
      byteLength: this.byteLength,
      instanceDepth: this.#instanceDepth,
    };
  }

  /** Undoes everything recorded since `mark`, for a part that is dropped. */
  #rollBack(mark: Mark): void {
    this.#path.length = mark.steps;
    this.scalars.length = mark.scalars;
    this.blobs.length = mark.blobs;
    for (const dropped of this.#order.splice(mark.objects)) this.#seen.delete(dropped);
    this.#size = mark.size;
    this.byteLength = mark.byteLength;
    this.#instanceDepth = mark.instanceDepth;
    this.#drops++;
  }
}
