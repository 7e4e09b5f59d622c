// Groups of records, from `chunk`, `-n` and `--block`. Each is marked with how it was made, so that a journal can tell
// it from an array that the user has built, and can group the records that remain in the same way.

/** Collects items, and passes each full group to the function that it was made with. */
export interface Grouper<Item> {
  add(item: Item): void;
  /** Passes on the group that is not full yet, if there is one. */
  flush(): void;
}

/** A way to group records. An item is a record, or something that has one. */
export interface Grouping {
  <Item>(recordOf: (item: Item) => unknown, onGroup: (group: Item[]) => void): Grouper<Item>;
  /** The path of the file, for a script that has several inputs. */
  source?: string;
}

/** `whole` marks a group that cannot be taken apart. */
type Mark = { grouping: Grouping; length: number } | 'whole';

const marks = new WeakMap<object, Mark>();

export function markGroup<Group extends object & { length: number }>(group: Group, grouping?: Grouping): Group {
  marks.set(group, grouping ? { grouping, length: group.length } : 'whole');
  return group;
}

export const isGroup = (data: unknown): boolean => typeof data === 'object' && marks.has(data as object);

/** How a group was made, if its records may be grouped anew. One that the user has added to or taken from may not. */
export function groupingOf(data: unknown): Grouping | undefined {
  const mark = Array.isArray(data) ? marks.get(data) : undefined;
  return typeof mark === 'object' && mark.length === (data as unknown[]).length ? mark.grouping : undefined;
}
