// Collects the errors that a run's workers raise outside any handler, for the summary and the exit status.
import type { WorkerId } from '../process/reporter.js';
import type { WorkerFault } from '../process/worker-fault.js';
import { Timer } from '../util/clock.js';
import { excerpt } from '../util/text.js';
import { toError } from '../codec/error-classes.js';
import type { IdRange } from '../wire/messages.js';
import { PENDING_WORK_TIMEOUT, waitForPendingWork } from '../worker/pending-work.js';
import { recentJobs } from '../worker/recent-jobs.js';
import type { Backend } from '../cli/run/backends.js';
import type { RunFlags } from '../cli/run/flags.js';

const EXAMPLES = 20;
/** With `-j 0`: milliseconds until running jobs are aborted. The error may have left one waiting for ever. */
const ABORT_DELAY = 1000;

/** How many errors there were, and the first few. */
export class ErrorTally {
  count = 0;
  readonly examples: { error: string; worker: number; slot: number; recentJobs?: IdRange[] }[] = [];

  add({ pid, slot }: WorkerId, { error, recentJobs }: WorkerFault): void {
    if (++this.count > EXAMPLES) return;
    const text = excerpt(`${error.name === 'Error' ? '' : `${error.name}: `}${String(error.message)}`, 240);
    this.examples.push({ error: text, worker: pid, slot, recentJobs });
  }
}

export class WorkerErrors {
  /** Those that have failed no job. They fail the run. */
  readonly outsideJobs = new ErrorTally();
  /** Those that have failed an attempt, but may come from an earlier job. A retry would otherwise hide them. */
  readonly duringJobs = new ErrorTally();
  /** Whether one has stopped the run, as it does with `-j 0`. */
  stoppedRun = false;
  #unwatchProcess: (() => void) | undefined;

  watch({ core, workerReporter: reporter }: Backend, flags: RunFlags): void {
    if (!reporter || flags.worker === undefined) return;
    reporter.onFault = (worker, fault, failedJob) => {
      if (!failedJob) this.outsideJobs.add(worker, fault);
      else if (flags.retries && fault.recentJobs?.length) this.duringJobs.add(worker, fault);
    };
    if (flags.workers !== 0) return;

    // The handlers run in this process, which cannot be replaced as a worker is.
    const abortTimer = new Timer(() => core.abort());
    const onUncaught = (thrown: unknown): void => {
      // A module with a listener of its own has chosen to go on.
      if (process.listenerCount('uncaughtException') > 1) return;
      const worker = { pid: process.pid, slot: 1 };
      const fault = { error: toError(thrown), recentJobs: recentJobs() };
      this.outsideJobs.add(worker, fault);
      if (this.outsideJobs.count <= EXAMPLES) reporter.failed(worker, fault.error, false, fault.recentJobs);
      if (this.stoppedRun) return;
      this.stoppedRun = true;
      core.quiet();
      abortTimer.start(ABORT_DELAY);
    };
    process.on('uncaughtException', onUncaught);
    this.#unwatchProcess = () => {
      abortTimer.stop();
      process.off('uncaughtException', onUncaught);
    };
  }

  /** To be called once the pool is closed. With `-j 0`, it waits for late errors as a worker does before it exits. */
  async close(): Promise<void> {
    if (!this.#unwatchProcess) return;
    await waitForPendingWork(PENDING_WORK_TIMEOUT.atClose);
    this.#unwatchProcess();
  }
}
