// `--memfree`: holds jobs back while memory is low.
import { freeMemoryReader } from '../os/memory.js';
import type { StartCondition } from '../pool/limits/options.js';

const MIB = 2 ** 20;

/** Holds while at least `minimum` bytes are free. `warn` is called the first time that they are not. */
export function freeMemoryCondition(minimum: number, warn: (message: string) => void): StartCondition {
  const freeMemory = freeMemoryReader();
  let warned = false;
  return {
    name: 'free memory',
    holds() {
      const free = freeMemory();
      if (free >= minimum) return true;
      if (!warned) warn(`Only ${Math.floor(free / MIB)} MiB of memory is free, so --memfree is holding jobs back.`);
      warned = true;
      return false;
    },
  };
}
