// The status of a batch, from its journal and the lock of its run.
import { hasData, type OutcomeLine } from '../../journal/format.js';
import type { RunningJob } from '../../journal/live-status.js';
import { type JournalReader, liveClaimOn, liveStatusOf } from '../../journal/reader.js';
import { lastLineOf, recordOf } from '../../journal/records.js';
import { excerpt, plural } from '../../util/text.js';
import { type Cause, FailureGroups } from '../run/failure-groups.js';

/** What `status --json` prints. Scripts rely on these names. */
export interface JournalStatus {
  state: 'running' | 'finished' | 'stopped';
  done: number;
  failed: number;
  /** The jobs in the input of the last run, if that is known. */
  total?: number;
  /** The start and end of the last run, as ISO dates. */
  startedAt?: string;
  endedAt?: string;
  pid?: number;
  host?: string;
  paused?: boolean;
  /** Jobs per second. */
  rate?: number;
  /** Milliseconds. */
  timeLeft?: number;
  workers?: RunningJob[];
  causes: Cause[];
  /** What this journal cannot tell. */
  notes: string[];
}

/** Adds a failed job to its cause, of which a command's last line of stderr is a part. Returns the cause's key. */
export function addFailure(groups: FailureGroups, line: OutcomeLine, { owner }: JournalReader): string | undefined {
  const { record, output } = recordOf(line, owner);
  const error = record.error as Error;
  const lastLine = Buffer.isBuffer(output?.stderr) ? lastLineOf(output.stderr) : undefined;
  if (lastLine) error.message = `${error.message.replace(/\.$/, '')}: ${lastLine.slice(0, 300)}`;
  return groups.add(record.id, 'data' in record ? record.data : '', error, lastLine && excerpt(lastLine, 200));
}

export interface Failures {
  causes: Cause[];
  withoutData: number;
}

export function failuresOf(journal: JournalReader): Failures {
  const groups = new FailureGroups();
  let withoutData = 0;
  for (const line of journal.lines('failed')) {
    addFailure(groups, line, journal);
    if (!hasData(line)) withoutData++;
  }
  return { causes: groups.causes, withoutData };
}

export const WHY_NO_DATA =
  'A journal lacks data if an earlier version wrote it, if others can read it, or as --journal-data says.';

function notesOf(journal: JournalReader, { withoutData }: Failures, isRunning: boolean): string[] {
  const notes = [];
  if (journal.finished.isInferred && !isRunning)
    notes.push(
      'An earlier version ran this batch and did not record how it ended, so the state is judged by the jobs that it had read.',
    );
  if (withoutData > 0)
    notes.push(`The data, stack and stderr of ${plural(withoutData, 'failed job')} cannot be shown. ${WHY_NO_DATA}`);
  if (journal.damaged > 0)
    notes.push(`The journal has ${plural(journal.damaged, 'damaged line')}. Those jobs run again.`);
  return notes;
}

const isoOf = (time: number | undefined): string | undefined => (time ? new Date(time).toISOString() : undefined);

/** Brings the reader up to date. `failures` may give a result that it has kept. */
export async function statusOf(journal: JournalReader, failures = failuresOf): Promise<JournalStatus> {
  const since = Date.now();
  await journal.update();
  const before = liveClaimOn(journal.path);
  const live = before && (await liveStatusOf(before, since));
  // A run writes its last line before it unlocks, so the lock is checked before the last lines are read.
  const claim = before && liveClaimOn(journal.path);
  await journal.update();
  const run = journal.runs.at(-1);
  const found = failures(journal);
  const { paused, rate, timeLeft, workers } = (claim && live) ?? {};
  return {
    state: claim ? 'running' : journal.finished.value ? 'finished' : 'stopped',
    ...journal.counts,
    total: claim ? live?.total : journal.total,
    startedAt: isoOf(run?.startedAt),
    endedAt: isoOf(run?.endedAt),
    ...{ pid: claim?.pid, host: claim?.host, paused, rate, timeLeft, workers },
    causes: found.causes,
    notes: notesOf(journal, found, claim !== undefined),
  };
}
