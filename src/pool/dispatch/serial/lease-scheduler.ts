// Runs in the boss, with the default `concurrency` of 1: gives each worker leases of a few milliseconds of work.
import type { WorkerHandle } from '../../../process/worker-handle.js';
import { now } from '../../../util/clock.js';
import { sizeOf } from '../../../codec/codec.js';
import type { PoolJob } from '../../queue/job.js';
import type { Scheduler, SchedulerHost } from '../scheduler.js';
import { LEASE_BYTES, WORKER_BYTES } from './leases.js';
import { SerialWorkerController } from './serial-worker-controller.js';

export class LeaseScheduler implements Scheduler<SerialWorkerController> {
  readonly #dispatcher: SchedulerHost;

  constructor(dispatcher: SchedulerHost) {
    this.#dispatcher = dispatcher;
  }

  createController(worker: WorkerHandle): SerialWorkerController {
    return new SerialWorkerController(worker, this.#dispatcher);
  }

  assignJobs(controllers: Set<SerialWorkerController>): number {
    const { backlog, manager, leaseSize, batching: batches } = this.#dispatcher;
    let idle = 0;
    for (const controller of controllers) {
      if (!controller.busy && controller.worker.phase === 'serving' && !this.#lease(controller, batches)) idle++;
    }
    // The last jobs wait for whichever worker is free first, and go to the workers that are starting.
    if (!batches || !leaseSize.quick || backlog.anySlotCount < manager.size) return idle;
    const time = now();
    for (const controller of controllers) {
      const { worker, leases } = controller;
      const hasRoom = controller.canTakeSecondLease(time) && leases.bytes < WORKER_BYTES;
      if (worker.phase === 'serving' && hasRoom) this.#lease(controller, true);
    }
    return idle;
  }

  /** Returns whether the worker was given any job. */
  #lease(controller: SerialWorkerController, batches: boolean): boolean {
    const { backlog, manager, leaseSize } = this.#dispatcher;
    const { slot } = controller.worker;
    const next = backlog.peek(slot);
    if (!next || controller.quota === 0) return false;
    if (!next.forcedError) next.extras?.files?.begin();
    if (next.forcedError) {
      // The job fails in queue order, after the earlier jobs on this worker have ended.
      if (!controller.busy) this.#dispatcher.abort(next, next.forcedError);
      return false;
    }
    const most = Math.min(controller.quota, batches ? leaseSize.next(backlog.anySlotCount, manager.size) : 1);
    let room = Math.max(LEASE_BYTES, sizeOf(next.payload));
    // A job with files goes only at the front, where it has been given its temporary paths.
    const mayFollow = ({ extras }: PoolJob): boolean => !extras || !(extras.forcedError ?? extras.files);
    controller.grant(
      backlog.take(slot, most, (job) => (room -= sizeOf(job.payload)) >= 0 && (job === next || mayFollow(job))),
    );
    return true;
  }
}
