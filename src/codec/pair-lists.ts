// Headers and URLSearchParams, which are nothing but their lists of names and values. They are stored as the form of a
// transformer, so that a version which does not know them still reads the pairs.

const CLASS_NAMES = ['Headers', 'URLSearchParams'] as const;
const PREFIX = 'bosswork:';

/** The transformer's name for a value. It goes by the tag, since to touch the global `Headers` loads all of fetch. */
export function pairListName(value: object): string | undefined {
  const name = CLASS_NAMES.find((each) => each === (value as { [Symbol.toStringTag]?: unknown })[Symbol.toStringTag]);
  if (!name || !(Symbol.iterator in value)) return undefined;
  // A subclass, or an added field, is state that the pairs do not hold.
  const isExact = Object.hasOwn(Object.getPrototypeOf(value) as object, Symbol.toStringTag);
  return isExact && Object.keys(value).length === 0 ? PREFIX + name : undefined;
}

/** The value that a transformer's name and form stand for, or `undefined`. */
export function deserializePairList(transformer: string, pairs: unknown): object | undefined {
  const name = CLASS_NAMES.find((each) => PREFIX + each === transformer);
  try {
    return name && new globalThis[name](pairs as [string, string][]);
  } catch {
    // This process runs without fetch, or a package's Headers allowed a name that Node's does not.
    return undefined;
  }
}
