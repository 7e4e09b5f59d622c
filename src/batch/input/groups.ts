// `-n` and `-X`: several records per command, within the system's limit on a program's arguments.
import type { Grouper, Grouping } from '../../core/groups.js';
import { type ArgumentSize, fitsArgumentLimit } from '../../os/posix/argument-limit.js';

export interface GroupOptions {
  maxCount: number;
  /** The records of the last, incomplete group are divided among this many commands. */
  spreadOver: number;
  /** The size of a group's command, or undefined if a record does not fit the command. */
  measure(group: unknown[]): ArgumentSize | undefined;
}

const NOTHING: ArgumentSize = { bytes: 0, words: 0 };

/** A record that cannot run is a job of its own, so that it fails no others. */
export const argumentGroupsOf = (options: GroupOptions): Grouping =>
  function grouper<Item>(recordOf: (item: Item) => unknown, onGroup: (group: Item[]) => void): Grouper<Item> {
    const fits = fitsArgumentLimit();
    const group: Item[] = [];
    let size = NOTHING;
    /** The size of the command without values. */
    let base: ArgumentSize | undefined;
    return {
      add(item) {
        const alone = options.measure([recordOf(item)]);
        if (!alone) return onGroup([item]);
        base ??= options.measure([]) ?? NOTHING;
        const joined = {
          bytes: size.bytes + alone.bytes - base.bytes + 1,
          words: size.words + alone.words - base.words,
        };
        if (group.length > 0 && !fits(joined)) onGroup(group.splice(0));
        size = group.push(item) === 1 ? alone : joined;
        if (group.length === options.maxCount) onGroup(group.splice(0));
      },
      flush() {
        const each = Math.ceil(group.length / options.spreadOver);
        while (group.length > 0) onGroup(group.splice(0, each));
      },
    };
  };
