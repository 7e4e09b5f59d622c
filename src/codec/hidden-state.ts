// Detects objects whose state is not in their own fields, and would be lost by copying those.
import { types } from 'node:util';
import { builtInName, constructorOf, isNative, sourceOf, standardTagOf } from './built-ins.js';

/** Built-ins that are records, or bases for a program's own classes. Any other counts as hiding its state. */
const SENT_BY_FIELDS = new Set(['Dirent', 'EventEmitter', 'EventTarget', 'Iterator', 'Stats', 'Url']);
/** A WeakMap keyed by the instance, written by hand or by a compiler in place of private fields. */
const WEAK_MAP_FIELD = /(?:\.set|[pP]rivate\w*)\(this,/;
const PRIVATE_FIELD = /(?<![.\p{ID_Continue}$]|\bstatic\s+)#([\p{ID_Continue}$]+)[ \t]*[=;}\r\n/]/gu;

interface ClassFacts {
  /** It is, or extends, a built-in that hides its state. */
  isBuiltIn: boolean;
  hasPrivateState: boolean;
}

const known = new WeakMap<object, ClassFacts>();

/** Reflection does not show private fields, so this reads the source for one that is both declared and used. */
function declaresPrivateState(prototype: object): boolean {
  const source = sourceOf(constructorOf(prototype));
  if (WEAK_MAP_FIELD.test(source)) return true;
  return source.includes('.#') && [...source.matchAll(PRIVATE_FIELD)].some(([, name]) => source.includes(`.#${name}`));
}

/** True for the classes of native addons, and for polyfills of standard classes. */
function hasInternalSlots(prototype: object): boolean {
  const members = Object.values(Object.getOwnPropertyDescriptors(prototype)) as { value?: unknown; get?: unknown }[];
  return standardTagOf(prototype) !== undefined || members.some(({ value, get }) => isNative(value ?? get));
}

/** Whether this is the prototype of plain objects, in any vm context. */
export const isPlainPrototype = (prototype: object | null): boolean =>
  prototype === null || Object.getPrototypeOf(prototype) === null;

function factsOf(prototype: object): ClassFacts {
  let facts = known.get(prototype);
  if (facts) return facts;
  const name = isPlainPrototype(prototype) ? undefined : builtInName(prototype);
  if (name !== undefined || isPlainPrototype(prototype)) {
    facts = { isBuiltIn: name !== undefined && !SENT_BY_FIELDS.has(name), hasPrivateState: false };
  } else {
    const { isBuiltIn, hasPrivateState } = factsOf(Object.getPrototypeOf(prototype) as object);
    facts = {
      isBuiltIn,
      hasPrivateState: hasPrivateState || declaresPrivateState(prototype) || hasInternalSlots(prototype),
    };
  }
  known.set(prototype, facts);
  return facts;
}

/** `keys` are the object's own fields. An instance of a program's class that has any is taken to consist of them. */
export function hidesState(value: object, keys: string[]): boolean {
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype === null) return keys.length === 0 && types.isExternal(value);
  const { isBuiltIn, hasPrivateState } = factsOf(prototype);
  if (isBuiltIn) return true;
  if (keys.length > 0 || isPlainPrototype(prototype) || value === process.env) return false;
  return hasPrivateState || Reflect.ownKeys(value).length > 0;
}

/** What `toJSON` gives for an object with no own fields. For any other, the object itself. */
export function jsonFormOf(value: object, keys: string[]): unknown {
  if (keys.length > 0) return value;
  const { toJSON } = value as { toJSON?: unknown };
  if (typeof toJSON !== 'function') return value;
  const form: unknown = toJSON.call(value, '');
  // JSON has only one kind of object.
  return typeof form === 'object' && form && form !== value && !Object.getPrototypeOf(form) ? { ...form } : form;
}

export function typeNameOf(value: object): string {
  const prototype = Object.getPrototypeOf(value) as object | null;
  const name: unknown = prototype && constructorOf(prototype)?.name;
  return typeof name === 'string' && name ? name : Object.prototype.toString.call(value).slice(8, -1);
}

/** What to send in place of an object that hides its state. */
export function adviceFor(value: object): string {
  const has = (key: PropertyKey): boolean => typeof (value as Record<PropertyKey, unknown>)[key] === 'function';
  if (has('arrayBuffer')) return 'Send what its text() or arrayBuffer() resolves to';
  if (has('digest')) return 'Send its digest()';
  if (has('export')) return 'Send what its export() returns';
  if (has(Symbol.asyncIterator)) return 'Read it to its end and send the contents';
  if (has(Symbol.iterator)) return 'Spread it into an array';
  return 'Send the data that it holds or is made from';
}
