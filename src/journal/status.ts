// The status of a batch, from its journal and the lock of its run.
import { dataOf, hasData, type OutcomeLine } from './format.js';
import { liveClaimOn, liveStatusOf } from './live-run.js';
import type { RunningJob } from './live-status.js';
import type { JournalReader } from './reader.js';
import type { CommandOutput } from '../commands/result.js';
import { causeLineOf } from '../output/cause-line.js';
import { earlierErrorsOfJson } from '../codec/earlier-errors.js';
import { RetriedJobs, withLastLine } from '../causes/retried-jobs.js';
import { recordOf } from './records.js';
import { excerpt, plural } from '../util/text.js';
import { type Cause, FailureGroups } from '../causes/failure-groups.js';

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
  /** The pid on `host`, or here if there is no `host`. */
  pid?: number;
  /** In place of `pid`, if the run has this host's name but another pid namespace, as in a container. */
  namespacePid?: number;
  host?: string;
  paused?: boolean;
  /** What holds jobs back, as in `backing off for 12 s`. */
  waitingFor?: string;
  /** Jobs per second. */
  rate?: number;
  /** Milliseconds. */
  timeLeft?: number;
  workers?: RunningJob[];
  causes: Cause[];
  /** The done jobs that needed more than one attempt, and their first errors by cause. */
  retried?: number;
  retryCauses?: Cause[];
  /** What this journal cannot tell. */
  notes: string[];
}

/** The end of a failed command's output, if that is kept. */
export function failedOutputOf(line: OutcomeLine, { owner }: JournalReader): CommandOutput | undefined {
  // Only a command's failure has a value. Making a record of any other would double the time.
  return line.rich ? recordOf(line, owner).output : undefined;
}

/** Adds a failed job to its cause, of which a command's last line is a part. Returns the cause's key. */
export function addFailure(groups: FailureGroups, line: OutcomeLine, journal: JournalReader): string | undefined {
  const lastLine = causeLineOf(failedOutputOf(line, journal))?.line;
  const error = withLastLine(line.error as Error, lastLine);
  return groups.add(line.id, hasData(line) ? dataOf(line) : '', error, lastLine && excerpt(lastLine, 200));
}

export interface Failures {
  causes: Cause[];
  withoutData: number;
  retried?: RetriedJobs;
}

/** Groups the failures and retries of a journal that grows. It reads each once, unless a job that had failed has run again. */
export class FailureTally {
  #groups = new FailureGroups();
  #retried = new RetriedJobs();
  #withoutData = 0;
  #offset = 0;
  #replaced = 0;

  constructor(private readonly journal: JournalReader) {}

  update(): Failures {
    const { journal } = this;
    // A run may claim a failure that has been passed over.
    if (this.#replaced !== journal.replacedFailures || journal.onlyLastRun)
      [this.#groups, this.#retried, this.#withoutData, this.#offset] = [new FailureGroups(), new RetriedJobs(), 0, 0];
    for (const line of journal.lines('failed', this.#offset)) {
      addFailure(this.#groups, line, journal);
      if (!hasData(line)) this.#withoutData++;
    }
    for (const line of journal.retriedLines(this.#offset)) {
      this.#retried.add(line.id, hasData(line) ? dataOf(line) : '', earlierErrorsOfJson(line.earlierErrors)?.[0]);
    }
    [this.#offset, this.#replaced] = [journal.offset, journal.replacedFailures];
    return { causes: this.#groups.causes, withoutData: this.#withoutData, retried: this.#retried };
  }
}

export const WHY_NO_DATA =
  "Without --journal-data all, a journal omits a done job's data above 4 KiB. It has none under --journal-data none, if others can read it, or if an earlier version wrote it.";

/** A journal keeps the outcome of a job that has since been removed from the input, or is now spelled otherwise. */
export function noteOnFormerJobs({
  counts,
  total = Infinity,
  finished,
  formerJobs,
}: JournalReader): string | undefined {
  const former = formerJobs ?? counts.done + counts.failed - total;
  if (!finished.value || former <= 0) return undefined;
  const advice = formerJobs ? ` --last-run leaves ${former === 1 ? 'it' : 'them'} out.` : '';
  return `The journal also counts ${plural(former, 'job')} that the input of the last run did not have.${advice}`;
}

function notesOf(journal: JournalReader, { withoutData }: Failures, isRunning: boolean): string[] {
  const former = noteOnFormerJobs(journal);
  const notes = former ? [former] : [];
  if (journal.finished.isInferred && !isRunning)
    notes.push(
      'An earlier version ran this batch and did not record how it ended, so the state is judged by the jobs that it had read.',
    );
  if (withoutData > 0)
    notes.push(`The data, stack and stderr of ${plural(withoutData, 'failed job')} cannot be shown. ${WHY_NO_DATA}`);
  if (journal.damageWarning) notes.push(journal.damageWarning);
  return notes;
}

const isoOf = (time: number | undefined): string | undefined => (time ? new Date(time).toISOString() : undefined);

/** Brings the reader up to date. `failures` is called after that. */
export async function statusOf(journal: JournalReader, failures: () => Failures): Promise<JournalStatus> {
  const since = Date.now();
  await journal.update();
  const before = liveClaimOn(journal.path);
  const live = before && (await liveStatusOf(before, since));
  // A run writes its last line before it unlocks, so the lock is checked before the last lines are read.
  let claim = liveClaimOn(journal.path);
  await journal.update();
  // A run locks before it writes its first line, so one that has just begun is not taken for a killed one.
  claim ??= liveClaimOn(journal.path);
  const run = journal.lastTimes;
  const found = failures();
  const { paused, waitingFor, rate, timeLeft, workers } = (claim && live) ?? {};
  // A script may signal `pid`, which here would be another process.
  const pidField = claim?.place === 'otherNamespace' && !claim.host ? 'namespacePid' : 'pid';
  return {
    state: claim ? 'running' : journal.finished.value ? 'finished' : 'stopped',
    ...journal.counts,
    total: journal.totalFrom(claim ? live?.total : journal.total),
    startedAt: isoOf(run?.startedAt),
    endedAt: isoOf(run?.endedAt),
    ...{ [pidField]: claim?.pid, host: claim?.host, paused, waitingFor, rate, timeLeft, workers },
    causes: found.causes,
    ...(found.retried?.count && { retried: found.retried.count, retryCauses: found.retried.groups.causes }),
    notes: notesOf(journal, found, claim !== undefined),
  };
}
