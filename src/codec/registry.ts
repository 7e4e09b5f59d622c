// The classes and custom serializers that users register.
import type { SuperJSON } from 'superjson' with { 'resolution-mode': 'import' };
import { loadEsmPackage } from '../core/installation.js';

// On globalThis, because a worker module may import another copy of bosswork than the one that started it.
const KEY = Symbol.for('bosswork.superjson');
const shared = ((globalThis as { [KEY]?: { instance: SuperJSON | undefined } })[KEY] ??= { instance: undefined });

/** The process's superjson instance, loaded at its first use. */
export function superjson(): SuperJSON {
  return (shared.instance ??= new (loadEsmPackage('superjson') as { SuperJSON: typeof SuperJSON }).SuperJSON());
}

/** The instance if anything has loaded it. Without one, nothing is registered. */
export function registry(): SuperJSON | undefined {
  return shared.instance;
}

/** Lets instances of a class keep their type when serialized. Call it in both the boss and the worker module. */
export function registerClass(
  type: new (...args: never[]) => unknown,
  options?: string | { identifier?: string; allowProps?: string[] },
): void {
  if (typeof type !== 'function') throw new TypeError(`registerClass() takes a class, not a ${typeof type}.`);
  superjson().registerClass(type, options);
}

/** Registers a custom serializer. Call it, with the same `name`, in both the boss and the worker module. */
export function registerCustom<Value, Form>(
  transformer: {
    isApplicable(value: unknown): boolean;
    serialize(value: Value): Form;
    deserialize(form: Form): Value;
  },
  name: string,
): void {
  const methods = ['isApplicable', 'serialize', 'deserialize'] as const;
  if (typeof name !== 'string' || methods.some((method) => typeof transformer[method] !== 'function')) {
    throw new TypeError('registerCustom() takes { isApplicable, serialize, deserialize } and a name.');
  }
  superjson().registerCustom(transformer as unknown as Parameters<SuperJSON['registerCustom']>[0], name);
}
