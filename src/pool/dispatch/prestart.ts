// Runs in the boss: starts replacement workers ahead of time.
import type { WorkerManager } from '../../process/worker-manager.js';
import type { Backlog } from '../queue/backlog.js';
import type { JobWorkerController } from './job-worker-controller.js';

/** A replacement starts this many load times before it is needed, since loading is slower on a busy machine. */
const HEAD_START = 1.5;

/** Hides the cost of `jobsPerWorker`: starts a worker's replacement shortly before it is needed, if jobs remain for it. */
export function prestartReplacements(
  manager: WorkerManager<JobWorkerController>,
  backlog: Backlog,
  meanDuration: number,
): void {
  for (const { controller, phase, slot } of manager.slots.values()) {
    if (phase !== 'serving' || controller.hasReplacement || backlog.anySlotCount === 0) continue;
    if ((controller.quota + controller.load - 1) * meanDuration > manager.loadTime * HEAD_START) continue;
    let takenByThen = manager.spares;
    for (const other of manager.slots.values())
      takenByThen += Math.min(other.controller.quota, other.starting ? Infinity : controller.quota);
    if (backlog.anySlotCount <= takenByThen && !backlog.expectsMore) continue;
    controller.hasReplacement = true;
    manager.prestart(slot);
  }
}
