// Finds the id that a job had in earlier runs. A run claims each id once, so equal jobs count by occurrence.
import { withIndex } from '../util/typed-arrays.js';
import { Fingerprints } from './fingerprints.js';

/** The state of an id. One from a damaged line has no fingerprint, and is unknown. */
const [UNKNOWN, UNCLAIMED, CLAIMED] = [0, 1, 2];

/** For each fingerprint, its ids in rising order. `first` is indexed by the fingerprint's entry, and `next` by id. */
interface Chains {
  first: Uint32Array;
  next: Uint32Array;
}

export class JournalIndex {
  /** The highest id of the earlier runs. */
  last = 0;
  readonly #fingerprints = new Fingerprints();
  #states = new Uint8Array();
  /** No lower id is unclaimed. */
  #lowest = 1;
  /** Built only when a job comes out of the order of the file. */
  #chains: Chains | undefined;

  /** All calls come before the first lookup. */
  add(id: number, fingerprint: string): void {
    this.#fingerprints.set(id, fingerprint);
    (this.#states = withIndex(this.#states, id))[id] = UNCLAIMED;
    this.last = id;
  }

  has(id: number): boolean {
    return id <= this.last && this.#states[id] !== UNKNOWN;
  }

  isClaimed(id: number): boolean {
    return this.#states[id] === CLAIMED;
  }

  claim(id: number): void {
    this.#states[id] = CLAIMED;
  }

  /** The lowest unclaimed id, or 0. In an input that has not changed, it is that of the next job. */
  lowestUnclaimed(): number {
    while (this.#lowest <= this.last && this.#states[this.#lowest] !== UNCLAIMED) this.#lowest++;
    return this.#lowest <= this.last ? this.#lowest : 0;
  }

  /** The lowest unclaimed id with this fingerprint, or 0. */
  find(fingerprint: string): number {
    const lowest = this.lowestUnclaimed();
    if (lowest === 0 || this.#fingerprints.is(lowest, fingerprint)) return lowest;
    const { first, next } = (this.#chains ??= this.#chainUnclaimed());
    const entry = this.#fingerprints.find(fingerprint);
    while (this.isClaimed(first[entry])) first[entry] = next[first[entry]];
    return first[entry];
  }

  #chainUnclaimed(): Chains {
    const [first, next] = [new Uint32Array(this.last + 1), new Uint32Array(this.last + 1)];
    for (let id = this.last; id >= this.#lowest; id--) {
      if (this.#states[id] !== UNCLAIMED) continue;
      const entry = this.#fingerprints.intern(id);
      next[id] = first[entry];
      first[entry] = id;
    }
    return { first, next };
  }
}
