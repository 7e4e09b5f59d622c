// With `-j 0`: errors that no handler has caught. Handlers run in the boss, which cannot be replaced as a worker is.
import { toError } from '../codec/error-classes.js';
import { ERROR_EXAMPLES, type ErrorTally } from '../display/tallies.js';
import type { Logger } from '../log/logger.js';
import type { PoolCore } from '../pool/pool-core.js';
import { Reporter } from '../process/reporter.js';
import { now, Timer } from '../util/clock.js';
import { watchFileJobs } from '../worker/file-jobs.js';
import { emitBeforeExit, PENDING_WORK_TIMEOUT, waitForPendingWork } from '../worker/pending-work.js';
import { recentJobs } from '../worker/recent-jobs.js';

/** Milliseconds until running jobs are aborted. The error may have left one waiting for ever. */
const ABORT_DELAY = 1000;

export interface UncaughtErrors {
  /** Set once one has stopped the run. */
  stopReason?: string;
  /** To be called once the pool is closed. It waits for late writes and errors, as a worker does before it exits. */
  close(): Promise<void>;
}

export function watchUncaughtErrors(
  core: PoolCore,
  tally: ErrorTally,
  logger: Logger,
  killTimeout = 1000,
): UncaughtErrors {
  const abortTimer = new Timer(() => core.abort());
  const onUncaught = (thrown: unknown): void => {
    // A module with a listener of its own has chosen to go on.
    if (process.listenerCount('uncaughtException') > 1) return;
    const worker = { pid: process.pid, slot: 1 };
    const fault = { error: toError(thrown), recentJobs: recentJobs() };
    tally.add(worker, fault);
    if (tally.count <= ERROR_EXAMPLES) new Reporter(logger).failed(worker, fault.error, false, fault.recentJobs);
    if (watch.stopReason) return;
    watch.stopReason = 'Stopped by an uncaught error, since -j 0 has no worker to replace';
    core.quiet();
    abortTimer.start(ABORT_DELAY);
  };
  const watch: UncaughtErrors = {
    async close() {
      const deadline = now() + killTimeout;
      const unwatch = watchFileJobs();
      await waitForPendingWork(Math.min(PENDING_WORK_TIMEOUT.atClose, killTimeout / 2), [], killTimeout);
      await emitBeforeExit(deadline - now());
      unwatch();
      abortTimer.stop();
      process.off('uncaughtException', onUncaught);
    },
  };
  process.on('uncaughtException', onUncaught);
  return watch;
}
