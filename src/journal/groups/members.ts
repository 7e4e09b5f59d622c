// The records of saved groups, in 25 bytes each. Equal records have the same key, and are taken in the order of their
// occurrences.
import { withIndex } from '../../util/typed-arrays.js';

/** Members are numbered from 1, and those of one group have consecutive numbers. */
export class Members {
  #count = 0;
  #ids = new Uint32Array(1);
  #keys = new Uint32Array(1);
  #isTaken = new Uint8Array(1);
  #occurrences = new Uint32Array(1);
  /** For each key, a list of its members that have not been taken. */
  #first = new Uint32Array();
  #next = new Uint32Array(1);

  /** All calls come before `sort`. */
  add(id: number, key: number, occurrence: number): void {
    const member = ++this.#count;
    (this.#ids = withIndex(this.#ids, member + 1))[member] = id;
    (this.#keys = withIndex(this.#keys, member))[member] = key;
    this.#isTaken = withIndex(this.#isTaken, member);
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

  take(member: number): void {
    const [first, key] = [this.#first, this.#keys[member]];
    this.#isTaken[member] = 1;
    while (this.#isTaken[first[key]]) first[key] = this.#next[first[key]];
  }

  /**
   * The first member of a group that has just these keys and has lost none, or 0. It is found by a key that no other
   * member has.
   */
  groupWith(keys: number[]): number {
    const at = keys.findIndex((key) => this.firstOf(key) !== 0 && this.#next[this.firstOf(key)] === 0);
    const start = at < 0 ? 0 : this.firstOf(keys[at]) - at;
    const id = this.#ids[start];
    if (start <= 0 || this.#ids[start - 1] === id || this.#ids[start + keys.length] === id) return 0;
    const isSame = (key: number, i: number): boolean =>
      this.#ids[start + i] === id && this.#keys[start + i] === key && !this.#isTaken[start + i];
    return keys.every(isSame) ? start : 0;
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
