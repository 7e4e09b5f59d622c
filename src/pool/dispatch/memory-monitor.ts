// Runs in the boss: enforces `memoryLimit`. It samples from outside, so a blocked event loop hides nothing.
import { ProcessTree } from '../../os/posix/process-tree.js';
import { MemorySampler } from '../../os/posix/resident-memory.js';
import { now, Timer } from '../../util/clock.js';
import type { JobWorkerController } from './job-worker-controller.js';
import { workerMemoryError } from './memory-errors.js';

/** Milliseconds between samples. Within these bounds, sampling takes `TIME_SHARE` of the boss's time. */
const MIN_INTERVAL = 50;
const MAX_INTERVAL = 250;
const TIME_SHARE = 0.02;
/** The share of the limit by which a worker that is over it may still grow while it tears down. */
const TEARDOWN_GROWTH = 0.1;

export class MemoryMonitor {
  readonly #limit: number;
  readonly #controllers: ReadonlySet<JobWorkerController>;
  readonly #sampler = new MemorySampler();
  /** The pipes are read first, since a worker may have finished its job or retired meanwhile. */
  readonly #timer = new Timer(() => setImmediate(() => this.check()));
  /** The size of each worker when it was first found over the limit with no job. */
  readonly #idleSizes = new WeakMap<JobWorkerController, number>();

  constructor(limit: number, controllers: ReadonlySet<JobWorkerController>) {
    this.#limit = limit;
    this.#controllers = controllers;
  }

  start(): void {
    if (!this.#timer.running) this.#timer.start(MIN_INTERVAL);
  }

  stop(): void {
    this.#timer.stop();
  }

  /** Measures all workers now, and ends those that are over the limit. */
  check(): void {
    const began = now();
    const byTree = new Map<ProcessTree, JobWorkerController>();
    for (const controller of this.#controllers) {
      const { pid, killed, transport } = controller.worker;
      if (pid !== 0 && !killed && transport.tree instanceof ProcessTree) byTree.set(transport.tree, controller);
    }
    if (byTree.size === 0) return;
    this.#sampler.sample([...byTree.keys()], this.#limit, (tree, memory) => {
      const controller = byTree.get(tree);
      if (controller) this.#end(controller, memory);
    });
    this.#timer.start(Math.min(Math.max((now() - began) / TIME_SHARE, MIN_INTERVAL), MAX_INTERVAL));
  }

  #end(controller: JobWorkerController, memory: number): void {
    const { worker, mayRunJobs } = controller;
    const hasHadJobs = controller.busy || controller.healthy;
    if (!mayRunJobs && hasHadJobs && !this.#keepsGrowing(controller, memory)) {
      worker.killDescendantsAtExit();
      return worker.stop('memoryLimit');
    }
    // At once, with no `job.signal` and no `teardown`: a job can fill gigabytes within a `killTimeout`.
    controller.memoryExcess = { memory, limit: this.#limit };
    worker.fault ??= workerMemoryError(hasHadJobs, controller.memoryExcess);
    // One that is too large without any job counts as a failed start, or it would be replaced for ever.
    worker.kill(hasHadJobs ? 'memoryLimit' : 'startFailure');
  }

  #keepsGrowing(controller: JobWorkerController, memory: number): boolean {
    const first = this.#idleSizes.get(controller) ?? memory;
    this.#idleSizes.set(controller, first);
    return memory > first + this.#limit * TEARDOWN_GROWTH;
  }
}
