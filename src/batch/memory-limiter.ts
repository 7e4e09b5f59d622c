// `--memfree`: holds jobs back while memory is low.
import { freeMemoryReader } from '../os/memory.js';
import type { LimiterFactory } from '../pool/queue/job-limiter.js';

/** Milliseconds between checks while jobs are held back. */
const POLL = 100;
const MIB = 2 ** 20;

/** While less than `minimum` bytes are free, a job starts only if no other is running. `warn` is called once. */
export const memoryLimiter =
  (minimum: number, warn: (message: string) => void): LimiterFactory =>
  (pool) => {
    const freeMemory = freeMemoryReader();
    let timer: NodeJS.Timeout | undefined;
    let warned = false;
    return {
      check() {
        const free = pool.busy ? freeMemory() : Infinity;
        if (free >= minimum) return true;
        if (!warned) warn(`Only ${Math.floor(free / MIB)} MiB of memory is free, so --memfree is holding jobs back.`);
        warned = true;
        timer ??= setTimeout(() => ((timer = undefined), pool.scheduleDispatch()), POLL).unref();
        return false;
      },
    };
  };
