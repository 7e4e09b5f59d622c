// Runs in the keeper: the bosses that an upgrade has replaced, and whose workers still drain.
import { withTimeout } from '../../util/clock.js';
import { type Boss, type Status, statusOf } from '../control/requests.js';
import { MAX_DRAINING } from '../supervisor/supervisor.js';

/** Milliseconds that `status` waits for an old boss. */
const STATUS_TIMEOUT = 1000;

export class OldBosses {
  /** Oldest first. */
  readonly #bosses = new Set<Boss>();

  get size(): number {
    return this.#bosses.size;
  }

  /** Kills the oldest if there are too many. */
  add(boss: Boss): void {
    this.#bosses.add(boss);
    this.kill(MAX_DRAINING);
  }

  delete(boss: Boss): void {
    this.#bosses.delete(boss);
  }

  /** Kills the workers of all but the newest `spared` bosses. */
  kill(spared = 0): void {
    for (const boss of [...this.#bosses].slice(0, Math.max(0, this.size - spared)))
      boss.perform({ action: 'handOver', force: true }).catch(() => undefined);
  }

  /** Adds their workers and generations to the status of the current boss. */
  async addToStatus(current: Promise<Status>): Promise<Status> {
    const asked = [...this.#bosses].map((boss) => withTimeout(STATUS_TIMEOUT, statusOf(boss)).catch(() => undefined));
    const status = await current;
    const old = (await Promise.all(asked)).filter((each) => each !== undefined);
    const oldWorkers = old.flatMap(({ workers }) =>
      workers.map((worker) => ({ ...worker, state: 'retiring' as const })),
    );
    const oldGenerations = old.flatMap(({ draining = [], generation }) => [...draining, generation]);
    return {
      ...status,
      workers: [...oldWorkers, ...status.workers],
      draining: [...oldGenerations, ...(status.draining ?? [])],
    };
  }
}
