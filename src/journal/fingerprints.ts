// A numbered list of fingerprints, in 12 bytes each, with a hash table over those that are looked up by value.
import { withIndex } from '../util/typed-arrays.js';

const WORDS = 3;
/** The entry that holds a fingerprint while it is compared. */
const WANTED = 0;

/** Eight hexadecimal digits, without the slices that `parseInt` would need. */
function wordOf(fingerprint: string, i: number): number {
  let value = 0;
  for (let at = i * 8; at < i * 8 + 8; at++) {
    const code = fingerprint.charCodeAt(at);
    value = (value << 4) | ((code & 15) + (code >> 6) * 9);
  }
  return value;
}

/** Entries are numbered from 1. */
export class Fingerprints {
  #words = new Int32Array(WORDS);
  /** Open addressing, at most half full. */
  #table = new Uint32Array(16);
  #inTable = 0;

  set(entry: number, fingerprint: string): void {
    const words = (this.#words = withIndex(this.#words, (entry + 1) * WORDS));
    for (let i = 0; i < WORDS; i++) words[entry * WORDS + i] = wordOf(fingerprint, i);
  }

  is(entry: number, fingerprint: string): boolean {
    this.set(WANTED, fingerprint);
    return this.#isSame(entry, WANTED);
  }

  /** Puts an entry in the table, unless an equal one is there. Returns the one that is there afterwards. */
  intern(entry: number): number {
    const place = this.#placeOf(entry);
    if (this.#table[place] !== 0) return this.#table[place];
    this.#table[place] = entry;
    if (++this.#inTable * 2 > this.#table.length) this.#growTable();
    return entry;
  }

  /** The entry in the table that has this fingerprint, or 0. */
  find(fingerprint: string): number {
    this.set(WANTED, fingerprint);
    return this.#table[this.#placeOf(WANTED)];
  }

  #isSame(entry: number, other: number): boolean {
    const words = this.#words;
    const a = entry * WORDS;
    const b = other * WORDS;
    return words[a] === words[b] && words[a + 1] === words[b + 1] && words[a + 2] === words[b + 2];
  }

  #placeOf(entry: number): number {
    const table = this.#table;
    const mask = table.length - 1;
    let place = this.#words[entry * WORDS] & mask;
    while (table[place] !== 0 && !this.#isSame(entry, table[place])) place = (place + 1) & mask;
    return place;
  }

  #growTable(): void {
    const old = this.#table;
    this.#table = new Uint32Array(old.length * 2);
    for (const entry of old) if (entry !== 0) this.#table[this.#placeOf(entry)] = entry;
  }
}
