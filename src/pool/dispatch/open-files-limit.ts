// Runs in the boss: how many workers a pool can have under the limit on open files.
import { descriptorBudget } from '../../process/descriptor-budget.js';
import type { WorkerFactory } from '../../process/transport.js';
import type { WorkerController } from '../../process/worker-handle.js';
import type { WorkerManager } from '../../process/worker-manager.js';
import { formatCount } from '../../util/text.js';
import { warn } from '../../util/warning.js';

type Manager = Pick<WorkerManager<WorkerController>, 'workers' | 'slots' | 'size' | 'spares'>;

export class OpenFilesLimit {
  /** The size that the user has asked for. */
  requested: number;
  readonly #manager: Manager;
  readonly #factory: WorkerFactory;
  #warnedOf = 0;

  constructor(manager: Manager, factory: WorkerFactory) {
    this.#manager = manager;
    this.#factory = factory;
    this.requested = manager.size;
  }

  /** At least 1. It changes as other pools of this process start and end their workers. */
  get size(): number {
    const room = this.#room;
    if (room >= this.requested) return this.requested;
    return Math.max(1, Math.min(this.requested, this.#manager.workers.length + room));
  }

  get maySpawn(): boolean {
    return this.#room > 0 || this.#manager.workers.length === 0;
  }

  /** Whether every worker can have its replacement beside it. */
  get maySpawnSpares(): boolean {
    return this.#room + this.#manager.spares >= this.#manager.size;
  }

  /** Warns once for each requested size, when all the workers that fit have started. */
  warnIfReached(): void {
    const { size, slots } = this.#manager;
    if (size === this.requested || slots.size < size || this.#warnedOf === this.requested) return;
    this.#warnedOf = this.requested;
    const message =
      `Running ${formatCount(size)} of ${formatCount(this.requested)} workers, because of the limit of ` +
      `${formatCount(descriptorBudget.limit)} open files. Raise it with \`ulimit -n\` to run more.`;
    (this.#factory.warn ?? warn)(message);
  }

  /** How many more workers fit. */
  get #room(): number {
    const { descriptors } = this.#factory;
    return descriptors ? Math.floor(descriptorBudget.left / descriptors) : Infinity;
  }
}
