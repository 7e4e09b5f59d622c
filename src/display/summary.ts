// The summary that is printed at the end of a run.
import { AWAIT_HINT, describeJobs } from '../process/worker-fault.js';
import { quoteIfNeeded } from '../commands/template/template.js';
import { formatDuration } from '../util/clock.js';
import { excerpt, formatCount, plural, printable } from '../util/text.js';
import { screen } from '../os/screen.js';
import type { Cause } from '../causes/failure-groups.js';
import type { RunStats } from './run-stats.js';
import type { CancelledRetries, ErrorTally, LeftoverCount } from './tallies.js';

const CAUSES_SHOWN = 5;
const WORKER_ERRORS_SHOWN = 3;

export interface RunOutcome {
  /** Why jobs were left unstarted, as the start of a sentence. */
  stoppedBy: string | undefined;
  /** What has stopped it, such as `--halt`, even if every job had started. */
  stopper: string;
  total: number | undefined;
  /** Whether the run has done what was asked, although it stopped early. */
  succeeded: boolean;
  journal: string | undefined;
  skipFailed: boolean | undefined;
}

export function formatRate(perSecond: number): string {
  if (perSecond >= 100) return `${formatCount(perSecond)}/s`;
  if (perSecond >= 1) return `${perSecond.toFixed(1)}/s`;
  return perSecond * 60 >= 1 ? `${(perSecond * 60).toFixed(1)}/min` : `${(perSecond * 3600).toFixed(1)}/h`;
}

/** On a terminal, breaks text between words. Every line but the first is indented as far as `lead` is long. */
function wrapped(lead: string, text: string): string[] {
  const lines = [''];
  for (const word of text.split(' ')) {
    const line = lines[lines.length - 1];
    if (screen.isTerminal && line && lead.length + line.length + word.length >= screen.columns) lines.push(word);
    else lines[lines.length - 1] = line ? `${line} ${word}` : word;
  }
  return lines.map((line, i) => (i === 0 ? lead : ' '.repeat(lead.length)) + line);
}

function causeLines({ count, error, jobs }: Cause, width: number): string[] {
  const lead = `  ${formatCount(count).padStart(width)} × `;
  const room = screen.isTerminal ? Math.max(10, screen.columns - lead.length) : 200;
  const examples = jobs.map(({ id, data, note }) =>
    excerpt(`job ${id}${data && `: ${data}`}${note ? ` → ${note}` : ''}`, room),
  );
  if (count > jobs.length) examples.push(`and ${formatCount(count - jobs.length)} more`);
  return [...wrapped(lead, error), ...examples.map((line) => ' '.repeat(lead.length) + screen.paint('dim', line))];
}

/** The most frequent causes, and how many of `failed` are left. */
export function causesLines(causes: Cause[], failed: number, maxCauses: number, noun = 'failure'): string[] {
  const shown = causes.slice(0, maxCauses);
  const lines = shown.flatMap((cause) => causeLines(cause, formatCount(shown[0].count).length));
  const others = shown.reduce((left, { count }) => left - count, failed);
  return others > 0 ? [...lines, `  and ${plural(others, noun)} with other causes`] : lines;
}

/** How many done jobs needed retries, and why. A journal or a node of an earlier version does not tell why. */
export function retriedLines(count: number, causes: Cause[], maxCauses: number): string[] {
  if (count === 0) return [];
  const heading = `${plural(count, 'done job')} needed retries${causes.length > 0 ? ':' : '.'}`;
  return [screen.paint('yellow', heading), ...(causes.length > 0 ? causesLines(causes, count, maxCauses, 'job') : [])];
}

function cancelledLines({ count, jobs }: CancelledRetries, stopper: string): string[] {
  if (count === 0) return [];
  const ids = `${jobs.toSorted((a, b) => a - b).join(', ')}${count > jobs.length ? ', …' : ''}`;
  const text = `${stopper} cancelled the retries of ${plural(count, 'failed job')} (${count === 1 ? 'job' : 'jobs'} ${ids}).`;
  return wrapped('', text).map((line) => screen.paint('yellow', line));
}

function leftoverLines({ jobs, examples }: LeftoverCount): string[] {
  if (jobs === 0) return [];
  const which = `${jobs === 1 ? 'job' : 'jobs'} ${examples.join(', ')}${jobs > examples.length ? ', …' : ''}`;
  const text = `${plural(jobs, 'job')} left processes running, which were killed (${which}). End the command with \`wait\` to let them finish.`;
  return wrapped('', text).map((line) => screen.paint('yellow', line));
}

function tallyLines(heading: string, colour: 'red' | 'yellow', { count, examples }: ErrorTally): string[] {
  if (count === 0) return [];
  const lines = examples.slice(0, WORKER_ERRORS_SHOWN).flatMap(({ error, slot, worker, recentJobs }) => {
    const when = recentJobs ? `had just run ${describeJobs(recentJobs)}` : 'was running `teardown`';
    const origin = wrapped('    ', `worker ${slot} (pid ${worker}) ${when}`);
    return [...wrapped('  ', error), ...origin.map((line) => screen.paint('dim', line))];
  });
  if (count > WORKER_ERRORS_SHOWN) lines.push(`  and ${formatCount(count - WORKER_ERRORS_SHOWN)} more`);
  return [...wrapped('', heading).map((line) => screen.paint(colour, line)), ...lines];
}

function workerErrorLines({ outsideJobs, duringJobs }: RunStats, journal: string | undefined): string[] {
  const during = `${plural(duringJobs.count, 'uncaught error')} failed an attempt, but may come from an earlier job:`;
  const lines = [
    ...tallyLines(`${plural(outsideJobs.count, 'uncaught error')} outside any job:`, 'red', outsideJobs),
    ...tallyLines(during, 'yellow', duringJobs),
  ];
  if (![...outsideJobs.examples, ...duringJobs.examples].some(({ recentJobs }) => recentJobs)) return lines;
  const saved = journal ? ' A resume does not repeat such a job. To run it again, use a new journal.' : '';
  return [...lines, ...wrapped('', AWAIT_HINT + saved)];
}

function adviceOf({ failed }: RunStats, { stoppedBy, succeeded, journal, skipFailed }: RunOutcome): string | undefined {
  if (succeeded) return stoppedBy && `${stoppedBy}.`;
  if (stoppedBy && journal) return `${stoppedBy}. Run the same command again to resume.`;
  if (stoppedBy) return `${stoppedBy}. With --journal FILE, a run can resume where the last one stopped.`;
  if (failed === 0 || !journal) return undefined;
  return `Run the same command ${skipFailed ? 'without --skip-failed' : 'again'} to retry the jobs that failed.`;
}

const fromJournal = (count: number): string => (count > 0 ? ` (${formatCount(count)} from the journal)` : '');

export function summaryOf(stats: RunStats, outcome: RunOutcome): string[] {
  const { done, failed, aborted, resumed, failedBefore, worked, elapsed, failures } = stats;
  const unstarted = (outcome.total ?? 0) - done - failed - aborted;
  const counts = [
    screen.paint('green', `${formatCount(done)} done`) + fromJournal(resumed),
    ...(failed > 0 ? [screen.paint('red', `${formatCount(failed)} failed`) + fromJournal(failedBefore)] : []),
    ...(aborted > 0 ? [screen.paint('yellow', `${formatCount(aborted)} aborted`)] : []),
    ...(unstarted > 0 ? [screen.paint('yellow', `${formatCount(unstarted)} not started`)] : []),
  ];
  const rate = worked > 1 ? ` (${formatRate((worked / elapsed) * 1000)})` : '';
  const time = formatDuration(Math.round(elapsed));
  const lines = [outcome.total === 0 ? 'The input holds no jobs.' : `${counts.join(', ')} in ${time}${rate}`];
  const { causes } = failures;
  lines.push(...causesLines(causes, failed, CAUSES_SHOWN));
  if (outcome.journal && failed > causes.slice(0, CAUSES_SHOWN).flatMap(({ jobs }) => jobs).length)
    lines.push(`To list them all: bosswork results ${printable(quoteIfNeeded(outcome.journal))} --failed`);
  lines.push(...cancelledLines(stats.retriesCancelled, outcome.stopper));
  lines.push(...retriedLines(stats.retried.count, stats.retried.groups.causes, CAUSES_SHOWN));
  lines.push(...workerErrorLines(stats, outcome.journal), ...leftoverLines(stats.leftovers));
  const advice = adviceOf(stats, outcome);
  return advice ? [...lines, ...wrapped('', advice)] : lines;
}
