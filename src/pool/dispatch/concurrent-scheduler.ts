// Runs in the boss, with `concurrency` above 1: gives each job to the worker that has the fewest.
import type { WorkerHandle } from '../../process/worker-handle.js';
import type { PoolJob } from '../queue/job.js';
import { ConcurrentWorkerController } from './concurrent-worker-controller.js';
import type { Dispatcher, Scheduler } from './dispatcher.js';

export class ConcurrentScheduler implements Scheduler<ConcurrentWorkerController> {
  readonly #dispatcher: Dispatcher;

  constructor(dispatcher: Dispatcher) {
    this.#dispatcher = dispatcher;
  }

  createController(worker: WorkerHandle): ConcurrentWorkerController {
    return new ConcurrentWorkerController(worker, this.#dispatcher);
  }

  assignJobs(controllers: Set<ConcurrentWorkerController>): number {
    const { backlog } = this.#dispatcher;
    const available = [...controllers].filter(({ takesJobs }) => takesJobs);
    const share = this.#fairShare(available);
    const setAside: PoolJob[] = [];
    for (const candidates = new Set(available); candidates.size > 0 && backlog.size > 0;) {
      let emptiest: ConcurrentWorkerController | undefined;
      for (const each of candidates) if (!emptiest || each.load < emptiest.load) emptiest = each;
      if (emptiest && !this.#assignOne(emptiest, share, setAside)) candidates.delete(emptiest);
    }
    for (const job of setAside.reverse()) backlog.putBack(job);
    for (const controller of available) controller.sendAdded();
    return available.filter(({ busy }) => !busy).length;
  }

  /** The most jobs that a worker may have while others are yet to start, so that the first to be ready does not take all. */
  #fairShare(available: ConcurrentWorkerController[]): number {
    const { manager, backlog } = this.#dispatcher;
    const running = [...manager.slots.values()].filter(({ slot, starting }) => slot <= manager.size && !starting);
    const coming = manager.size - running.length;
    if (coming === 0 || manager.degraded) return Infinity;
    return Math.ceil(
      available.reduce((sum, { load }) => sum + load, backlog.anySlotCount) / (available.length + coming),
    );
  }

  /** Returns false once this worker gets nothing more in this pass. */
  #assignOne(controller: ConcurrentWorkerController, share: number, setAside: PoolJob[]): boolean {
    const { backlog, jobLimiter } = this.#dispatcher;
    const { slot } = controller.worker;
    const next = controller.takesJobs ? backlog.peek(slot) : undefined;
    if (!next) return false;
    if (next.forcedError) {
      this.#dispatcher.abort(next, next.forcedError);
      return true;
    }
    if (next.extras?.runsAlone && controller.busy) {
      // This worker gets no other job until it is empty. The rest go on with the jobs behind this one.
      if (controller.hasWaitingStream) controller.releaseSlot();
      setAside.push(...backlog.take(slot, 1, () => true));
      return false;
    }
    if (next.settings.key === undefined && controller.load >= share) return false;
    // Jobs that pile up in the pipe of a blocked worker would all start at once, faster than the rate limit.
    if (jobLimiter && (controller.hasUnstartedJobs || !jobLimiter.tryAcquire())) return false;
    controller.add(backlog.take(slot, 1, () => true)[0]);
    return true;
  }
}
