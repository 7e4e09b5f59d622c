// `status`, `results`, `report` and `compact`. Each loads its code when it is used.
import { UsageError } from '../../core/errors.js';
import { hasQueueFlags } from '../queue-flags.js';
import type { JournalFlag, ReportFlags, ResultsFlags, StatusFlags } from './flags.js';

function journalOf(argument: string | undefined, { journal }: JournalFlag): string {
  const path = argument ?? journal;
  if (path === undefined)
    throw new UsageError('Name a journal: the file that `bosswork run --journal` or a pool has written.');
  if (journal !== undefined && journal !== path) throw new UsageError(`Name only one journal: ${path} or ${journal}.`);
  return path;
}

export async function showStatus(argument: string | undefined, flags: StatusFlags): Promise<number> {
  const path = argument ?? flags.journal;
  if (path === undefined ? !hasQueueFlags(flags) && !process.env.BOSSWORK_QUEUE : hasQueueFlags(flags))
    throw new UsageError('`bosswork status` needs either a journal or --queue URL.');
  if (path === undefined && flags.lastRun) throw new UsageError('--last-run needs a journal. A queue has no runs.');
  if (path === undefined) return (await import('../queue-status.js')).printQueueStatus(flags);
  return (await import('./status.js')).printStatus(journalOf(argument, flags), flags);
}

export const results = async (argument: string | undefined, flags: ResultsFlags): Promise<number> =>
  (await import('./results.js')).printResults(journalOf(argument, flags), flags);

export const report = async (argument: string | undefined, flags: ReportFlags): Promise<number> =>
  (await import('./report.js')).writeReport(journalOf(argument, flags), flags);

export const compact = async (argument: string | undefined, flags: JournalFlag): Promise<number> =>
  (await import('./compact.js')).compactAndPrint(journalOf(argument, flags), flags);
