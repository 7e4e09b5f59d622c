// Reads what the page shows. It goes through the journal twice, so that it need not hold the jobs: the first time gives
// the time axis, and the second counts the jobs along it.
import type { OutcomeLine } from '../journal/format.js';
import type { JournalReader } from '../journal/reader.js';
import { type JournalStatus, statusOf } from '../journal/status.js';
import { Durations } from './durations.js';
import { FailureList } from './failure-list.js';
import { JobsOverTime } from './jobs-over-time.js';
import { BusyPeriods, isTimed, TimeAxis } from './time-axis.js';
import { WorkerTimeline } from './worker-timeline.js';

export interface Batch {
  journal: JournalReader;
  status: JournalStatus;
  failures: FailureList;
  durations: Durations;
  /** Jobs whose last run took more than one attempt. */
  retried: number;
  /** Jobs that have no times. */
  untimed: number;
  /** Undefined if no job has times. */
  charts?: { overTime: JobsOverTime; workers: WorkerTimeline };
}

export async function readBatch(journal: JournalReader): Promise<Batch> {
  const [failures, durations, periods] = [new FailureList(journal), new Durations(), new BusyPeriods()];
  let [retried, untimed] = [0, 0];
  function add(line: OutcomeLine): void {
    if (line.status === 'failed') failures.add(line);
    if (line.attempts > 1) retried++;
    if (!isTimed(line)) return void untimed++;
    durations.add(line);
    periods.add(line.startedAt, line.startedAt + line.duration);
  }
  // This is called after the reader's last update, so the counts and the charts agree while a run is writing.
  const status = await statusOf(journal, () => {
    for (const line of journal.lines()) add(line);
    return failures;
  });
  const batch = { journal, status, failures, durations, retried, untimed };
  if (durations.count === 0) return batch;

  const axis = new TimeAxis(periods.withoutIdleTime(journal.runs), durations.count);
  const [overTime, workers] = [new JobsOverTime(axis), new WorkerTimeline(axis, durations.count)];
  for (const line of journal.lines()) {
    if (!isTimed(line)) continue;
    overTime.add(line);
    workers.add(line);
  }
  return { ...batch, charts: { overTime, workers } };
}
