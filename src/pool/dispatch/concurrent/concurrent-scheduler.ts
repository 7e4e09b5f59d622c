// Runs in the boss, with `concurrency` above 1: gives jobs to the workers that have the fewest.
import type { WorkerHandle } from '../../../process/worker-handle.js';
import { anyJob } from '../../queue/backlog.js';
import type { PoolJob } from '../../queue/job.js';
import { ConcurrentWorkerController } from './concurrent-worker-controller.js';
import type { Scheduler, SchedulerHost } from '../scheduler.js';

const isOrdinary = ({ extras }: PoolJob): boolean => extras === undefined;

export class ConcurrentScheduler implements Scheduler<ConcurrentWorkerController> {
  readonly #dispatcher: SchedulerHost;

  constructor(dispatcher: SchedulerHost) {
    this.#dispatcher = dispatcher;
  }

  createController(worker: WorkerHandle): ConcurrentWorkerController {
    return new ConcurrentWorkerController(worker, this.#dispatcher);
  }

  assignJobs(controllers: Set<ConcurrentWorkerController>): number {
    const available: ConcurrentWorkerController[] = [];
    for (const controller of controllers) if (controller.room > 0) available.push(controller);
    if (available.length === 0) return 0;
    const share = this.#fairShare(available);
    const { backlog } = this.#dispatcher;
    const setAside: PoolJob[] = [];
    const candidates = available.slice();
    while (candidates.length > 0 && backlog.size > 0) {
      let emptiest = 0;
      for (let i = 1; i < candidates.length; i++) if (candidates[i].load < candidates[emptiest].load) emptiest = i;
      // Job by job, the emptiest would get at least this many.
      const most = Math.floor(backlog.anySlotCount / candidates.length);
      if (!this.#assign(candidates[emptiest], most, share, setAside)) candidates.splice(emptiest, 1);
    }
    for (const job of setAside.reverse()) backlog.putBack(job);
    let idle = 0;
    for (let i = 0; i < available.length; i++) {
      available[i].sendAdded();
      if (!available[i].busy) idle++;
    }
    return idle;
  }

  /** The most jobs that a worker may have while others are yet to start, so that the first to be ready does not take all. */
  #fairShare(available: ConcurrentWorkerController[]): number {
    const { manager, backlog } = this.#dispatcher;
    let coming = manager.size;
    for (const worker of manager.slots.values()) if (worker.slot <= manager.size && !worker.starting) coming--;
    if (coming === 0 || manager.degraded) return Infinity;
    return Math.ceil(
      available.reduce((sum, { load }) => sum + load, backlog.anySlotCount) / (available.length + coming),
    );
  }

  /** Gives a worker one job, or up to `most`. Returns false once it gets nothing more in this pass. */
  #assign(controller: ConcurrentWorkerController, most: number, share: number, setAside: PoolJob[]): boolean {
    const { backlog } = this.#dispatcher;
    const { slot } = controller.worker;
    const { room, load } = controller;
    const next = room > 0 ? backlog.peek(slot) : undefined;
    if (!next) return false;
    if (next.forcedError) {
      this.#dispatcher.abort(next, next.forcedError);
      return true;
    }
    if (next.extras?.runsAlone && controller.busy) {
      // This worker gets no other job until it is empty. The rest go on with the jobs behind this one.
      if (controller.hasWaitingStream) controller.releaseSlot();
      setAside.push(...backlog.take(slot, 1, anyJob));
      return false;
    }
    if (next.settings.key === undefined && load >= share) return false;
    // Jobs that pile up in the pipe of a blocked worker would all start at once, faster than a limit allows.
    if (backlog.isLimiting && controller.hasUnstartedJobs) return false;
    next.extras?.files?.begin();
    // The next turn fails it.
    if (next.extras?.forcedError) return true;
    // Groups take turns job by job.
    const inBulk = isOrdinary(next) && backlog.hasOneQueueFor(slot);
    const count = inBulk ? Math.max(1, Math.min(most, room, share - load)) : 1;
    const jobs = backlog.take(slot, count, inBulk ? isOrdinary : anyJob);
    controller.add(jobs);
    return jobs.length < room;
  }
}
