// Tables with an entry for each job or record are typed arrays, which are small and have no limit of 2^24 entries.

type Numbers = Uint8Array | Int32Array | Uint32Array | Float64Array;

/** The array itself if it has this index, or else a longer copy. */
export function withIndex<Array extends Numbers>(array: Array, index: number): Array {
  if (index < array.length) return array;
  const longer = new (array.constructor as new (length: number) => Array)(Math.ceil(index * 1.5) + 16);
  longer.set(array);
  return longer;
}
