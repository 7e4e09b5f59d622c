// Runs in the boss: how many workers a pool keeps without jobs for them, because of `minWorkers` or `ready()`.
import type { WorkerController, WorkerHandle } from '../../process/worker-handle.js';
import type { WorkerManager } from '../../process/worker-manager.js';

export class WantedWorkers {
  /** From a job or `ready()`, until a stop or until workers cannot start. */
  isInUse = false;
  /** Set by `ready()`: each worker that starts is wanted from then on, until it ends for `idleTimeout` or a resize. */
  #isWarm = false;
  #warm = 0;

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

  onIdleExit(): void {
    this.#warm = Math.min(this.#warm, this.#staying());
  }

  /** With `staysWarm`, the workers of the next use are replaced as before. */
  endUse({ staysWarm }: { staysWarm: boolean }): void {
    this.isInUse = false;
    this.#isWarm &&= staysWarm;
    this.#warm = 0;
  }

  /** A worker that is to be replaced counts. */
  #staying(): number {
    let count = 0;
    for (const { reason } of this.manager.slots.values()) if (reason !== 'idleTimeout' && reason !== 'resize') count++;
    return count;
  }
}
