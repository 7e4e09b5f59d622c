// Numbers the inputs of a journal, so that a record of one file is not taken for an equal record of another.

export class InputNumbers {
  /** Those that the pool has used, in this run or an earlier one. */
  readonly #used: Set<number>;
  /** Those that are taken while the journal is open. */
  readonly #taken = new Set<number>();

  /** `saved` has the numbers of each source in the journal. */
  constructor(
    private readonly saved: ReadonlyMap<string, Set<number>>,
    used: Set<number>,
  ) {
    this.#used = used;
  }

  /** The number that the source had. A source that is new may be a renamed file, so it gets the first unused one. */
  take(source: string): number {
    let number = [...(this.saved.get(source) ?? [])].find((each) => !this.#taken.has(each));
    if (number === undefined) for (number = 1; this.#used.has(number);) number++;
    this.#taken.add(number);
    this.#used.add(number);
    return number;
  }
}
