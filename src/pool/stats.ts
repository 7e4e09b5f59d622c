// Runs in the boss: the types of `pool.stats()`, and its latency histogram.

/** A distribution of times, in milliseconds. All zero until a job has run. */
export interface Percentiles {
  p50: number;
  p90: number;
  p99: number;
  max: number;
  /** How many times were measured. */
  count: number;
  mean: number;
}

/** What `pool.stats()` returns. The counts from `done` on cover the pool's whole life. */
export interface PoolStats {
  /** Jobs that have not started, or await a retry. */
  waiting: number;
  running: number;
  done: number;
  failed: number;
  /** Those of `failed` that were aborted, by their `signal`, by `clear()` or by a forced stop. */
  aborted: number;
  skipped: number;
  /** Failed attempts for which a retry was scheduled. */
  retried: number;
  workersStarted: number;
  /** From 0 to 1: the run time of all jobs, divided by `workers` × `concurrency` × the time since the first use. */
  utilization: number;
  /** From a job's submission to its first start. */
  waitTime: Percentiles;
  /** The length of an attempt. */
  runTime: Percentiles;
}

/** Buckets per doubling, which puts a time within 2% of its bucket's middle. */
const BUCKETS_PER_DOUBLING = 20;

/** Counts times in buckets that grow in proportion, from 1 µs to years. Recording is cheaper than in Node's histogram. */
export class Histogram {
  readonly #buckets = new Float64Array(50 * BUCKETS_PER_DOUBLING);
  sum = 0;
  #max = 0;

  record(ms: number): void {
    this.#buckets[ms > 0.001 ? Math.round(Math.log2(ms * 1000) * BUCKETS_PER_DOUBLING) : 0]++;
    if (ms > 0) this.sum += ms;
    if (ms > this.#max) this.#max = ms;
  }

  percentiles(): Percentiles {
    const count = this.#buckets.reduce((sum, each) => sum + each, 0);
    const [sum, max] = [this.sum, this.#max];
    const at = (share: number): number => {
      let below = 0;
      const bucket = this.#buckets.findIndex((each) => (below += each) >= count * share);
      return Math.min(max, Math.round(2 ** (bucket / BUCKETS_PER_DOUBLING)) / 1000);
    };
    return { p50: at(0.5), p90: at(0.9), p99: at(0.99), max, count, mean: count && sum / count };
  }
}
