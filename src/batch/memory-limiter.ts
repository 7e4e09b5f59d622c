// `--memfree`: holds jobs back while memory is low.
import { freeMemoryReader } from '../os/memory.js';
import type { Dispatcher, JobLimiter } from '../pool/dispatch/dispatcher.js';

/** Milliseconds between checks while jobs are held back. */
const POLL = 100;
const MIB = 2 ** 20;

/** While less than `minimum` bytes are free, a job starts only if no other is running. `warn` is called once. */
export function limitByMemory(dispatcher: Dispatcher, minimum: number, warn: (message: string) => void): void {
  const freeMemory = freeMemoryReader();
  const rateLimiter = dispatcher.jobLimiter;
  let timer: NodeJS.Timeout | undefined;
  let warned = false;
  const limiter: JobLimiter = {
    tryAcquire() {
      const free = dispatcher.busy ? freeMemory() : Infinity;
      if (free >= minimum) return rateLimiter?.tryAcquire() ?? true;
      if (!warned) warn(`Only ${Math.floor(free / MIB)} MiB of memory is free, so --memfree is holding jobs back.`);
      warned = true;
      timer ??= setTimeout(() => ((timer = undefined), dispatcher.scheduleDispatch()), POLL).unref();
      return false;
    },
    cancel: () => rateLimiter?.cancel(),
  };
  dispatcher.jobLimiter = limiter;
}
