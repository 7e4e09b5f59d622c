// Runs in the boss: the interfaces between the dispatcher and the schedulers, which decide which worker gets which job.
import type { WorkerHandle } from '../../process/worker-handle.js';
import type { WorkerManager } from '../../process/worker-manager.js';
import type { Admission } from '../limits/admission.js';
import type { ControllerHost, JobWorkerController } from './job-worker-controller.js';

/** There is one for `concurrency` 1, and one for more. */
export interface Scheduler<Controller extends JobWorkerController = JobWorkerController> {
  createController(worker: WorkerHandle): Controller;
  /** Sends waiting jobs to the workers that it has made controllers for. Returns how many are left with none. */
  assignJobs(controllers: Set<Controller>): number;
}

/** What a scheduler needs of the dispatcher, for itself and for the controllers that it makes. */
export interface SchedulerHost extends ControllerHost {
  readonly backlog: Admission;
  readonly manager: ControllerHost['manager'] & Pick<WorkerManager<JobWorkerController>, 'size' | 'slots' | 'degraded'>;
  /** Whether a lease may hold several jobs. */
  readonly batching: boolean;
}
