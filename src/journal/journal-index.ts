// Maps job fingerprints to job ids, and ids to the file offset of the saved result. It uses typed arrays, which take
// about 50 bytes a job and avoid a Map's limit of 2^24 entries.

/** The 32-bit fields of a job: three for its fingerprint, and the next id with the same fingerprint. */
const [K0, K1, K2, NEXT] = [0, 1, 2, 3];
/** For the first number of a fingerprint: the last one that has it, and the last one that this run has claimed. */
const [LAST, CLAIMED] = [4, 5];
/** The length of its last outcome line, or 0. */
const LENGTH = 6;
const WORDS = 7;

/** Eight hexadecimal digits, without the slices that `parseInt` would need. */
function word(fingerprint: string, i: number): number {
  let value = 0;
  for (let at = i * 8; at < i * 8 + 8; at++) {
    const code = fingerprint.charCodeAt(at);
    value = (value << 4) | ((code & 15) + (code >> 6) * 9);
  }
  return value;
}

export class JournalIndex {
  /** The highest number so far. */
  last = 0;
  /** The highest number from a line that is not marked `canonical`, and how many up to it this run has claimed. */
  #lastLegacy = 0;
  #claimedLegacy = 0;
  #jobs = new Uint32Array(1024 * WORDS);
  #offsets = new Float64Array(1024);
  /**
   * An open-addressed table of the first number of each fingerprint, at most half full. It is built only when a job comes
   * out of the order of the file. Until then, the jobs that have been claimed are those up to `#inOrder`.
   */
  #table: Uint32Array | undefined;
  #inOrder = 0;

  /** Notes a number that the file gives. All of those come before the first claim. */
  add(id: number, fingerprint: string, canonical: boolean): void {
    this.#write(id, fingerprint);
    this.last = id;
    if (!canonical) this.#lastLegacy = id;
  }

  /** Whether some unclaimed job may be stored under a legacy fingerprint (the hash of its tree encoding). */
  get hasUnclaimedLegacy(): boolean {
    return this.#claimedLegacy < this.#lastLegacy;
  }

  /** The number of the next occurrence of a job in this run. It is `last + 1` if the job has none yet. */
  claim(fingerprint: string): number {
    if (this.isNextInOrder(fingerprint)) return this.takeNextInOrder();
    const place = this.#placeFor(this.last + 1, fingerprint);
    return this.#take(place, this.#nextAt(place) || this.#append(this.last + 1, place));
  }

  /** The id that comes next in the order of the file, or 0 once a job has come out of that order. */
  get nextInOrder(): number {
    return this.#table || this.#inOrder === this.last ? 0 : this.#inOrder + 1;
  }

  /** Like `claim`, but also looks under the legacy fingerprint, which lines without `canonical` may use. */
  claimEither(fingerprint: string, legacyFingerprint: () => string | undefined): number {
    if (this.lengthOf(this.#inOrder + 1) > 0 && this.isNextInOrder(fingerprint)) return this.takeNextInOrder();
    const place = this.#placeFor(this.last + 1, fingerprint);
    const own = this.#nextAt(place);
    const ownIsLegacy = own !== 0 && own <= this.#lastLegacy;
    if (ownIsLegacy && this.lengthOf(own) > 0) return this.#take(place, own);
    const legacy = legacyFingerprint();
    if (legacy === undefined) return this.claim(fingerprint);
    const otherPlace = this.#placeFor(this.last + 1, legacy);
    const other = this.#nextAt(otherPlace);
    if (other === 0 || other > this.#lastLegacy) return this.claim(fingerprint);
    // Duplicates get their numbers in the order that they were given, except that a saved result comes first.
    const otherIsBetter = !ownIsLegacy || other < own || this.lengthOf(other) > 0;
    return otherIsBetter ? this.#take(otherPlace, other) : this.#take(place, own);
  }

  /** A length of 0 says that the job must run again. */
  setOutcome(id: number, offset: number, length: number): void {
    this.#offsets[id] = offset;
    this.#jobs[id * WORDS + LENGTH] = length;
  }

  /** The length of a job's saved outcome, or 0. */
  lengthOf(id: number): number {
    return this.#jobs[id * WORDS + LENGTH];
  }

  offsetOf(id: number): number {
    return this.#offsets[id];
  }

  /** Once all numbers are claimed, any job is next. */
  isNextInOrder(fingerprint: string): boolean {
    if (this.#table) return false;
    this.#write(this.last + 1, fingerprint);
    return this.#isSame(this.#inOrder + 1, this.last + 1);
  }

  takeNextInOrder(): number {
    const id = ++this.#inOrder;
    if (id > this.last) this.last = id;
    if (id <= this.#lastLegacy) this.#claimedLegacy++;
    return id;
  }

  #buildTable(): Uint32Array {
    const table = (this.#table = new Uint32Array(this.#offsets.length * 2));
    const { last } = this;
    for (let id = 1; id <= last; id++) {
      // Like id 0, an id from a damaged line has no fingerprint.
      if (this.#isSame(id, 0)) continue;
      const place = this.#probe(id, table);
      this.#append(id, place);
      if (id <= this.#inOrder) this.#jobs[table[place] * WORDS + CLAIMED] = id;
    }
    this.last = last;
    return table;
  }

  /** The first number of the fingerprint at a place in the table, or 0. */
  #firstAt(place: number): number {
    return this.#table?.[place] ?? 0;
  }

  /** The first number at a place in the table that this run has not claimed, or 0. */
  #nextAt(place: number): number {
    const first = this.#firstAt(place);
    const claimed = this.#jobs[first * WORDS + CLAIMED];
    return claimed === 0 ? first : this.#jobs[claimed * WORDS + NEXT];
  }

  #take(place: number, id: number): number {
    this.#jobs[this.#firstAt(place) * WORDS + CLAIMED] = id;
    if (id <= this.#lastLegacy) this.#claimedLegacy++;
    return id;
  }

  #append(id: number, place: number): number {
    const first = this.#firstAt(place) || id;
    if (this.#table) this.#table[place] = first;
    if (first !== id) this.#jobs[this.#jobs[first * WORDS + LAST] * WORDS + NEXT] = id;
    this.#jobs[first * WORDS + LAST] = id;
    return (this.last = id);
  }

  #write(id: number, fingerprint: string): void {
    while (id >= this.#offsets.length) this.#grow();
    for (let i = K0; i <= K2; i++) this.#jobs[id * WORDS + i] = word(fingerprint, i);
  }

  /** Writes the fingerprint under an unused number, and finds its place in the table. */
  #placeFor(id: number, fingerprint: string): number {
    this.#write(id, fingerprint);
    return this.#probe(id, this.#table ?? this.#buildTable());
  }

  #isSame(id: number, otherId: number): boolean {
    const jobs = this.#jobs;
    const own = id * WORDS;
    const other = otherId * WORDS;
    return (
      jobs[other + K0] === jobs[own + K0] && jobs[other + K1] === jobs[own + K1] && jobs[other + K2] === jobs[own + K2]
    );
  }

  #probe(id: number, table: Uint32Array): number {
    const mask = table.length - 1;
    let place = this.#jobs[id * WORDS + K0] & mask;
    while (table[place] !== 0 && !this.#isSame(id, table[place])) place = (place + 1) & mask;
    return place;
  }

  #grow(): void {
    const [jobs, offsets, table] = [this.#jobs, this.#offsets, this.#table];
    (this.#jobs = new Uint32Array(jobs.length * 2)).set(jobs);
    (this.#offsets = new Float64Array(offsets.length * 2)).set(offsets);
    if (!table) return;
    const larger = (this.#table = new Uint32Array(table.length * 2));
    for (const id of table) if (id !== 0) larger[this.#probe(id, larger)] = id;
  }
}
