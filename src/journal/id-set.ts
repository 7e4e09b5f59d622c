// A set of job ids, in one byte for each id up to the highest, and the `claimed` lines that list such ids.
import { withIndex } from '../util/typed-arrays.js';
import type { IdRange, RunLine } from './format.js';

/** The first and the last of consecutive ids. */
export type Range = [number, number];

const RANGES_PER_LINE = 10_000;

export class IdSet {
  #has = new Uint8Array();

  add(first: number, last: number): void {
    (this.#has = withIndex(this.#has, last)).fill(1, first, last + 1);
  }

  has(id: number): boolean {
    return this.#has[id] === 1;
  }

  *ranges(): Generator<Range> {
    const has = this.#has;
    for (let first = has.indexOf(1), end; first !== -1; first = has.indexOf(1, end)) {
      end = has.indexOf(0, first);
      if (end === -1) end = has.length;
      yield [first, end - 1];
    }
  }
}

/** `ranges` are in rising order. Those that touch are joined. */
export function* claimedLines(ranges: Iterable<Range>): Generator<string> {
  let joined: Range[] = [];
  const line = (): string => {
    const ids = joined.map(([first, last]): IdRange => (first === last ? first : [first, last]));
    return `${JSON.stringify({ status: 'claimed', ids } satisfies RunLine)}\n`;
  };
  for (const [first, last] of ranges) {
    const previous = joined.at(-1);
    if (previous?.[1] === first - 1) previous[1] = last;
    else if (joined.push([first, last]) === RANGES_PER_LINE) {
      yield line();
      joined = [];
    }
  }
  if (joined.length > 0) yield line();
}
