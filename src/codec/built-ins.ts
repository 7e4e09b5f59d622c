// Distinguishes the built-in classes of JavaScript and Node from user classes, without a list that would go out of
// date.

/** The constructor that a prototype names itself, not one that it inherits. */
export function constructorOf(prototype: object): { name: string } | undefined {
  const type: unknown = Object.hasOwn(prototype, 'constructor') && prototype.constructor;
  return typeof type === 'function' ? type : undefined;
}

export const sourceOf = (code: unknown): string =>
  typeof code === 'function' ? Function.prototype.toString.call(code) : '';

export const isNative = (code: unknown): boolean => /\{\s*\[native code\]\s*\}$/.test(sourceOf(code).slice(-40));

/** The read-only `Symbol.toStringTag` that the standards give a prototype. */
export function standardTagOf(prototype: object): string | undefined {
  const tag = Object.getOwnPropertyDescriptor(prototype, Symbol.toStringTag);
  return tag?.writable === false && typeof tag.value === 'string' ? tag.value : undefined;
}

/** Only those that are loaded already: to load the rest is slow, and some warn or change the process. */
function loadedModules(): unknown[] {
  const { moduleLoadList = [] } = process as { moduleLoadList?: string[] };
  return moduleLoadList
    .filter((entry) => /^NativeModule (?!internal\/)/.test(entry))
    .map((entry) => process.getBuiltinModule(entry.replace('NativeModule ', 'node:')));
}

function isExportedByNode(prototype: object, name: string): boolean {
  // A global that a program assigns is enumerable.
  const isGlobal = Object.getOwnPropertyDescriptor(globalThis, name)?.enumerable === false;
  const scopes = [isGlobal ? globalThis : undefined, ...loadedModules()] as (
    Record<string, { prototype?: unknown } | undefined> | undefined
  )[];
  // By prototype, because Node wraps the constructors that it has deprecated.
  return scopes.some((scope) => scope?.[name]?.prototype === prototype);
}

/** The name of a prototype's class, if JavaScript or Node defines it. */
export function builtInName(prototype: object): string | undefined {
  const type = constructorOf(prototype);
  const tag = standardTagOf(prototype);
  // The engine's own, from any vm context. Iterators and generators have no constructor.
  if (tag && (type ? isNative(type) : 'next' in prototype)) return tag;
  const name: unknown = type?.name;
  return typeof name === 'string' && /^[A-Z]/.test(name) && isExportedByNode(prototype, name) ? name : undefined;
}
