// Runs in the boss: how many workers a pool keeps without jobs for them, because of `minWorkers` or `ready()`.
import type { ExitReason, WorkerController, WorkerHandle } from '../../process/worker-handle.js';
import type { WorkerManager } from '../../process/worker-manager.js';

/** A module may signal its own process. So each worker is replaced only this often in a row for a signal before any job. */
const SIGNALS_PER_WORKER = 4;

export class WantedWorkers {
  /** From a job or `ready()`, until a stop or until workers cannot start. */
  isInUse = false;
  /** Set by `ready()`: each worker that starts is wanted from then on, until it ends for `idleTimeout` or a resize. */
  #isWarm = false;
  #warm = 0;
  #signalled = 0;

  constructor(
    private readonly manager: Pick<WorkerManager<WorkerController>, 'size' | 'degraded'> & {
      readonly slots: ReadonlyMap<number, Pick<WorkerHandle, 'reason'>>;
    },
    private readonly least: number,
  ) {}

  get count(): number {
    const { size, degraded } = this.manager;
    if (!this.isInUse || degraded) return 0;
    if (this.#isWarm && this.#warm !== size) this.#warm = Math.min(size, Math.max(this.#warm, this.#staying()));
    return Math.max(this.least, this.#warm);
  }

  /** Whether no worker may end for `idleTimeout` now. */
  get isAtLeast(): boolean {
    return this.least > 0 && this.#staying() <= this.least;
  }

  onReady(): void {
    this.#isWarm = true;
    this.#warm = this.manager.size;
  }

  onExit(reason: ExitReason | undefined, hadJobs: boolean): void {
    if (reason === 'idleTimeout') this.#warm = Math.min(this.#warm, this.#staying());
    if (hadJobs) this.#signalled = 0;
    else if (reason === 'signal' && ++this.#signalled >= SIGNALS_PER_WORKER * this.manager.size)
      this.endUse({ staysWarm: true });
  }

  /** With `staysWarm`, the next use brings back the workers that were wanted. */
  endUse({ staysWarm }: { staysWarm: boolean }): void {
    this.isInUse = false;
    this.#signalled = 0;
    if (!staysWarm) [this.#isWarm, this.#warm] = [false, 0];
  }

  /** A worker that is to be replaced counts. */
  #staying(): number {
    let count = 0;
    for (const { reason } of this.manager.slots.values()) if (reason !== 'idleTimeout' && reason !== 'resize') count++;
    return count;
  }
}
