// Counts leftover processes for the summary.

const EXAMPLES = 3;

/** Counts the jobs whose commands left processes running. A job counts once, however many attempts it has. */
export class LeftoverCount {
  jobs = 0;
  /** The ids of the first few. */
  readonly examples: number[] = [];
  /** Counted jobs that may run again. */
  readonly #failed = new Set<number>();

  add(id: number, failed: boolean): void {
    if (!this.#failed.delete(id) && ++this.jobs <= EXAMPLES) this.examples.push(id);
    if (failed) this.#failed.add(id);
  }
}
