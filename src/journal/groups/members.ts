// The records of saved groups, in 20 bytes each. Equal records have the same key, and are taken in the order of their
// occurrences.
import { withIndex } from '../../util/typed-arrays.js';

/** Members are numbered from 1, and those of one group have consecutive numbers. */
export class Members {
  #count = 0;
  #ids = new Uint32Array(1);
  #occurrences = new Uint32Array(1);
  /** For each key, a list of its members that have not been taken. */
  #first = new Uint32Array();
  #next = new Uint32Array(1);

  /** All calls come before `sort`. */
  add(id: number, key: number, occurrence: number): void {
    const member = ++this.#count;
    (this.#ids = withIndex(this.#ids, member + 1))[member] = id;
    (this.#occurrences = withIndex(this.#occurrences, member))[member] = occurrence;
    (this.#next = withIndex(this.#next, member))[member] = this.firstOf(key);
    (this.#first = withIndex(this.#first, key))[key] = member;
  }

  sort(): void {
    const [first, next, occurrences] = [this.#first, this.#next, this.#occurrences];
    for (let key = 1; key < first.length; key++) {
      if (next[first[key]] === 0) continue;
      const members: number[] = [];
      for (let member = first[key]; member !== 0; member = next[member]) members.push(member);
      members.sort((a, b) => occurrences[a] - occurrences[b] || a - b);
      first[key] = members[0];
      members.forEach((member, i) => (next[member] = members[i + 1] ?? 0));
    }
  }

  /** The member with this key that is taken next, or 0. */
  firstOf(key: number): number {
    return key < this.#first.length ? this.#first[key] : 0;
  }

  take(key: number): void {
    this.#first[key] = this.#next[this.#first[key]];
  }

  /** The id of the member's group. */
  idOf(member: number): number {
    return this.#ids[member];
  }

  occurrenceOf(member: number): number {
    return this.#occurrences[member];
  }

  /** All members of the same group, in its order. */
  *groupOf(member: number): Generator<number> {
    const id = this.#ids[member];
    while (this.#ids[member - 1] === id) member--;
    while (this.#ids[member] === id) yield member++;
  }
}
