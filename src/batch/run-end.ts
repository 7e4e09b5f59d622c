// Says how a run has ended: in the log, and as the summary.
import { maxFailuresOf } from '../pool/options.js';
import { plural } from '../util/text.js';
import { screen } from '../os/screen.js';
import type { RunParts } from './batch-run.js';
import { logsOnly } from '../cli/run/read-reporter.js';
import type { Halt } from './halt.js';
import type { RunStats } from '../display/run-stats.js';
import { summaryOf } from '../display/summary.js';

/** Why a limit or an error has left jobs unstarted, as the start of a sentence. */
function stoppedByLimit({ flags, source }: RunParts, stats: RunStats, halt: Halt | undefined): string | undefined {
  if (stats.done + stats.failed === source.total) return undefined;
  if (stats.workerErrors.stoppedRun) return 'Stopped by an uncaught error, since -j 0 has no worker to replace';
  const limit = maxFailuresOf({ stopOnError: flags.stopOnError, maxFailures: flags.maxFailures });
  if (stats.failed - stats.failedBefore < limit) return halt?.reason;
  return limit === 1 ? 'Stopped at the first failure' : `Stopped after ${plural(limit, 'failure')}`;
}

function logEnd({ logger, commands: { leftovers } }: RunParts, stats: RunStats, stoppedBy: string | undefined): void {
  const { done, failed, aborted, resumed, elapsed, failures } = stats;
  const { outsideJobs, duringJobs } = stats.workerErrors;
  const fields = {
    done,
    failed,
    aborted: aborted || undefined,
    resumed,
    duration: Math.round(elapsed),
    stoppedBy,
    causes: failures.causes.slice(0, 20),
    jobsWithLeftovers: leftovers.jobs || undefined,
    errorsOutsideJobs: outsideJobs.count > 0 ? outsideJobs : undefined,
    uncaughtDuringJobs: duringJobs.count > 0 ? duringJobs : undefined,
  };
  const level = failed + outsideJobs.count > 0 ? 'error' : leftovers.jobs + duringJobs.count > 0 ? 'warn' : 'info';
  logger[level](fields, 'run ended');
}

export function reportEnd(parts: RunParts, stats: RunStats, halt: Halt | undefined, signal?: NodeJS.Signals): void {
  const { flags, source } = parts;
  const { leftovers } = parts.commands;
  const stoppedBy = signal ? `Stopped by ${signal}` : stoppedByLimit(parts, stats, halt);
  if (logsOnly(flags) || flags.logFile !== undefined) logEnd(parts, stats, stoppedBy);
  const succeeded = halt?.succeeded === true && !signal;
  const { outsideJobs, duringJobs } = stats.workerErrors;
  const hasWarnings = leftovers.jobs + outsideJobs.count + duringJobs.count > 0;
  const wentWell = !hasWarnings && (succeeded || (stats.failed === 0 && !stoppedBy));
  if (logsOnly(flags) || (flags.quiet && wentWell)) return;
  const { journal, skipFailed } = flags;
  screen.say(...summaryOf(stats, { stoppedBy, succeeded, total: source.total, journal, skipFailed, leftovers }));
}
