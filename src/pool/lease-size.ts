/** Milliseconds of work in a lease. Two must fit in a lease's term, with room to spare. */
const TARGET = 7;
/** Milliseconds that passing a job on takes, however small it is. */
const OVERHEAD = 0.035;
/** A lease takes no further job once it holds this many bytes. From 128 KiB on, V8 maps fresh pages for each string. */
export const LEASE_BYTES = 64 * 1024;
/** A worker that holds this many bytes gets no second lease. */
export const WORKER_BYTES = 2 * 1024 * 1024;

/** Sizes leases from how long recent jobs took. */
export class LeaseSize {
  /** Starts at a whole lease, so that jobs go one at a time until they have shown to be quick. */
  mean = TARGET;

  /** `duration` is the mean of so many jobs. Each moves the estimate a quarter of the way. */
  observe(duration: number, jobs: number): void {
    // One very long job must not keep the leases of quick ones small for long.
    this.mean += (Math.min(duration, 250 * TARGET) - this.mean) * (1 - 0.75 ** jobs);
  }

  /** The size while there is plenty to do. */
  get full(): number {
    return Math.max(1, Math.floor(TARGET / (this.mean + OVERHEAD)));
  }

  /** Whether jobs are quick enough for a second lease to wait behind the first. */
  get quick(): boolean {
    return this.mean < TARGET;
  }

  /** Leases shrink as the backlog runs out, so that all workers end together. */
  next(waiting: number, workers: number): number {
    return Math.min(this.full, Math.max(1, Math.ceil(waiting / (2 * workers))));
  }
}
