// Runs in the boss: records which jobs a pool has had, over all of its `run()` and `map()` calls. `LastRun` reads that.
import type { RunLine } from './format.js';
import { claimedLines, IdSet, type Range } from './id-set.js';

type StartFields = Pick<RunLine & { status: 'started' }, 'run' | 'before'>;

export class PoolRun {
  /** Whether each call so far gave all of its jobs an outcome. */
  finished = true;
  #first: { run: string; at: number; journalId: string | undefined } | undefined;
  /** The ids that the journal has been told, and those that it has not. */
  #ids = new IdSet();
  #unwritten: Range[] = [];
  #newest: Range | undefined;

  /** The pool opens the journal, which ends with the lines of the run `lastRun`. */
  begin(at: number, journalId: string | undefined, lastRun: string | undefined): StartFields {
    if (!this.#first || this.#first.journalId !== journalId) {
      this.#first = { run: crypto.randomUUID(), at, journalId };
      [this.#ids, this.#unwritten, this.#newest] = [new IdSet(), [], undefined];
      return { run: this.#first.run, before: this.finished ? undefined : { at, finished: false } };
    }
    const { run } = this.#first;
    // A reader keeps the jobs of only one run, so after another run they are listed again.
    if (lastRun !== run) this.#unwritten = [...this.#unwritten, ...this.#ids.ranges()];
    return { run, before: { at: this.#first.at, finished: this.finished } };
  }

  /** A job has got the id that it had before. */
  claim(id: number): void {
    if (this.#newest?.[1] === id - 1) this.#newest[1] = id;
    else this.#unwritten.push((this.#newest = [id, id]));
  }

  /** New ids need no `claimed` line, since their own line is within the run. */
  addNumbered(first: number, last: number): void {
    this.#ids.add(first, last);
  }

  /** The lines for the ids that have been claimed since the last call. */
  takeClaims(): string {
    if (this.#unwritten.length === 0) return '';
    const ranges = this.#unwritten.sort((a, b) => a[0] - b[0]);
    [this.#unwritten, this.#newest] = [[], undefined];
    for (const [first, last] of ranges) this.#ids.add(first, last);
    return [...claimedLines(ranges)].join('');
  }
}
