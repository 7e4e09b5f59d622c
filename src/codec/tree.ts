// The serialization format for values that JSON cannot represent, and its limits.

/**
 * The JSON form of a rich value. Journals and queued jobs store it, so a tag never changes its meaning.
 *
 * superjson converts the scalar types, which stand in one flat list beside the tree. The structure is kept here,
 * because superjson refuses some keys, empties bytes, strips errors and is quadratic in the size of a Map or Set.
 *
 * | Node | Value |
 * |---|---|
 * | `['u']`, `['h']` | `undefined`; a hole in an array |
 * | `['l', index]` | a scalar from the list: NaN, ±Infinity, -0, BigInt, Date, RegExp, URL |
 * | `['d']` | an invalid Date |
 * | `['v', primitive]` | a boxed primitive |
 * | `['r', index]` | the object that was met index-th, again |
 * | `['a', ...items]`, `['s', ...items]`, `['m', key, value, ...]` | Array, Set, Map |
 * | `['o', key, value, ...]`, `['n', key, value, ...]` | an object; one with no prototype |
 * | `['c', identifier, key, value, ...]` | an instance of a registered class |
 * | `['x', name, form]` | the form that a registered transformer gave; the pairs of `bosswork:Headers` or `bosswork:URLSearchParams` |
 * | `['b', type, offset, length]` | bytes, from the attachment |
 * | `['e', class, identifier, key, enumerable, value, ...]` | an error |
 */
export type Tree = string | number | boolean | null | Tree[];

export const MAX_DEPTH = 1000;
/** 256 MiB for the value, and a little for what wraps it. */
export const MAX_BYTES = 256 * 1024 * 1024 + 1024;
