// Says how a run has ended: in the log, and as the summary.
import type { RunStats } from '../display/run-stats.js';
import { summaryOf } from '../display/summary.js';
import type { Logger } from '../log/logger.js';
import { screen } from '../os/screen.js';
import { maxFailuresOf } from '../pool/options.js';
import { plural } from '../util/text.js';
import type { Batch } from './batch.js';
import type { Halt } from './halt.js';

/** What may have stopped a run. The first that is set counts. */
interface Stops {
  signal: NodeJS.Signals | undefined;
  uncaught: string | undefined;
  halt: Halt['stopped'];
}

/** Why jobs were left unstarted, as the start of a sentence. */
function stopReason(
  { options, source }: Batch,
  stats: RunStats,
  { signal, uncaught, halt }: Stops,
): string | undefined {
  if (signal) return `Stopped by ${signal}`;
  if (stats.ended === source.total) return undefined;
  if (uncaught) return uncaught;
  const limit = maxFailuresOf(options.pool);
  if (stats.failed - stats.failedBefore < limit) return halt?.reason;
  return limit === 1 ? 'Stopped at the first failure' : `Stopped after ${plural(limit, 'failure')}`;
}

function stopperOf({ options: { pool } }: Batch, stats: RunStats, { signal, uncaught, halt }: Stops): string {
  if (halt) return '--halt';
  if (uncaught ?? stats.failed - stats.failedBefore < maxFailuresOf(pool)) return signal ?? 'The stop';
  return signal ?? (pool.stopOnError ? '--stop-on-error' : '--max-failures');
}

function logEnd(logger: Logger, stats: RunStats, stoppedBy: string | undefined): void {
  const { done, failed, aborted, resumed, elapsed, failures, leftovers, outsideJobs, duringJobs } = stats;
  const { retried, retriesCancelled } = stats;
  const fields = {
    done,
    failed,
    aborted: aborted || undefined,
    resumed,
    duration: Math.round(elapsed),
    stoppedBy,
    causes: failures.causes.slice(0, 20),
    retried: retried.count || undefined,
    retryCauses: retried.count > 0 ? retried.groups.causes.slice(0, 20) : undefined,
    retriesCancelled: retriesCancelled.count > 0 ? retriesCancelled : undefined,
    jobsWithLeftovers: leftovers.jobs || undefined,
    errorsOutsideJobs: outsideJobs.count > 0 ? outsideJobs : undefined,
    uncaughtDuringJobs: duringJobs.count > 0 ? duringJobs : undefined,
  };
  const level = failed + outsideJobs.count > 0 ? 'error' : leftovers.jobs + duringJobs.count > 0 ? 'warn' : 'info';
  logger[level](fields, 'run ended');
}

export function reportEnd(batch: Batch, logger: Logger, stats: RunStats, stops: Stops): void {
  const { logsEnd, logsOnly, quiet, pool } = batch.options;
  const stoppedBy = stopReason(batch, stats, stops);
  if (logsEnd) logEnd(logger, stats, stoppedBy);
  const succeeded = stops.halt?.rule.meansSuccess === true && !stops.signal;
  const hasWarnings = stats.leftovers.jobs + stats.outsideJobs.count + stats.duringJobs.count > 0;
  const wentWell = !hasWarnings && (succeeded || (stats.failed === 0 && !stoppedBy));
  if (logsOnly || (quiet && wentWell)) return;
  const { journal, skipFailed } = pool;
  const stopper = stopperOf(batch, stats, stops);
  screen.say(...summaryOf(stats, { stoppedBy, stopper, succeeded, total: batch.source.total, journal, skipFailed }));
}
