// Runs in the boss: shares out the descriptors that the limit on open files leaves for the workers of all its pools.
import { system } from '../os/system.js';

/** Kept for the boss: for a spawn, loading a module, hashing and renaming files, /proc and the control socket. */
const RESERVE = 32;

/** Each worker counts with the most that it can need, so that it never runs short in the middle of a job. */
class DescriptorBudget {
  #taken = 0;
  /** Measured while there is no worker, so that all that is open then is the boss's own. */
  #measured: { limit: number; forWorkers: number } | undefined;

  get limit(): number {
    return this.#measure().limit;
  }

  /** It may be negative. */
  get left(): number {
    return this.#measure().forWorkers - this.#taken;
  }

  take(count: number): void {
    this.#taken += count;
  }

  release(count: number): void {
    this.#taken -= count;
    if (this.#taken === 0) this.#measured = undefined;
  }

  #measure(): { limit: number; forWorkers: number } {
    if (this.#measured) return this.#measured;
    const { limit, open } = system.openFiles() ?? { limit: Infinity, open: 0 };
    return (this.#measured = { limit, forWorkers: limit - open - RESERVE });
  }
}

export const descriptorBudget = new DescriptorBudget();
