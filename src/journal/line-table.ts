// Where in the file each job has its last line of one kind, in 12 bytes a job.
import { withIndex } from '../util/typed-arrays.js';

export class LineTable {
  #offsets = new Float64Array();
  /** Negative for a failure. */
  #lengths = new Int32Array();

  /** A length of 0 removes the line. */
  set(id: number, offset: number, length: number, failed = false): void {
    (this.#offsets = withIndex(this.#offsets, id))[id] = offset;
    (this.#lengths = withIndex(this.#lengths, id))[id] = failed ? -length : length;
  }

  offsetOf(id: number): number {
    return this.#offsets[id];
  }

  /** 0 if the job has no line. */
  lengthOf(id: number): number {
    return id < this.#lengths.length ? Math.abs(this.#lengths[id]) : 0;
  }

  statusOf(id: number): 'done' | 'failed' | undefined {
    if (this.lengthOf(id) === 0) return undefined;
    return this.#lengths[id] > 0 ? 'done' : 'failed';
  }
}
