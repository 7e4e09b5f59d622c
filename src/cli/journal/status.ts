// `bosswork status`.
import { existsSync, statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { JournalReader } from '../../journal/reader.js';
import { excerpt, formatCount, printable } from '../../util/text.js';
import { exitStatusOf, type Sink, StdoutSink } from '../../output/sink.js';
import { activityLines, clock, waitingLines } from '../../display/progress.js';
import { causesLines, formatRate, retriedLines } from '../../display/summary.js';
import { screen } from '../../os/screen.js';
import type { StatusFlags } from './flags.js';
import { type Failures, FailureTally, type JournalStatus, statusOf } from '../../journal/status.js';

const WATCH_INTERVAL = 750;
const START_WAIT = 3000;
const CAUSES_SHOWN = 10;

function headline(status: JournalStatus): string {
  const { state, done, failed, total, paused, rate, timeLeft } = status;
  const left = state === 'finished' ? 0 : (total ?? 0) - done - failed;
  return `${state}${paused ? ' (paused)' : ''}: ${[
    screen.paint('green', `${formatCount(done)} done`),
    screen.paint(failed > 0 ? 'red' : 'dim', `${formatCount(failed)} failed`),
    ...(left > 0 ? [`${formatCount(left)} to go`] : []),
    ...(rate && !paused ? [formatRate(rate)] : []),
    ...(timeLeft === undefined ? [] : [`${clock(timeLeft)} left`]),
  ].join(', ')}`;
}

function runLine({ state, startedAt, endedAt, pid, namespacePid, host }: JournalStatus): string[] {
  if (startedAt === undefined) return [];
  const [start, end] = [new Date(startedAt), endedAt === undefined ? Date.now() : Date.parse(endedAt)];
  const [began, length] = [start.toLocaleString('sv'), clock(end - start.getTime())];
  if (state === 'running') {
    const where = host ? ` on ${excerpt(host, 80)}` : namespacePid ? ' in another pid namespace' : '';
    return [`It began at ${began}, ${length} ago, as pid ${pid ?? namespacePid}${where}.`];
  }
  const ending =
    endedAt === undefined ? 'was killed' : `${state === 'finished' ? 'took' : 'was stopped after'} ${length}`;
  return [`The last run began at ${began} and ${ending}.`];
}

function linesOf(status: JournalStatus, maxWorkers: number): string[] {
  const workers = (status.workers ?? []).map((job) => ({ ...job, data: job.data ?? '' }));
  return [
    headline(status),
    ...runLine(status),
    ...waitingLines(status.waitingFor),
    ...activityLines(workers, maxWorkers),
    ...causesLines(status.causes, status.failed, CAUSES_SHOWN),
    ...retriedLines(status.retried ?? 0, status.retryCauses ?? [], CAUSES_SHOWN),
    ...status.notes,
  ];
}

function print(status: JournalStatus, { json }: StatusFlags, sink: Sink): void {
  // JSON leaves some control characters as they are, and a terminal would obey them.
  const lines = json ? [printable(JSON.stringify(status))] : linesOf(status, Infinity);
  sink.write(`${lines.join('\n')}\n`);
}

/** A run that was started in the background just before may not have written its first line yet. */
async function waitForFile(path: string): Promise<void> {
  const deadline = Date.now() + START_WAIT;
  while (Date.now() < deadline && !(existsSync(path) && statSync(path).size > 0)) await sleep(50);
}

export async function printStatus(path: string, flags: StatusFlags): Promise<number> {
  const sink = new StdoutSink();
  if (!sink.isTerminal) screen.usePlainText();
  if (flags.watch) await waitForFile(path);
  let journal = new JournalReader(path, flags);
  let tally = new FailureTally(journal);
  const failures = (): Failures => tally.update();
  let status = await statusOf(journal, failures);
  while (flags.watch && status.state === 'running' && !sink.error) {
    if (flags.json || !screen.isTerminal) print(status, flags, sink);
    else screen.draw(linesOf(status, Math.max(2, screen.rows >> 1)).slice(0, screen.rows - 1));
    await sleep(WATCH_INTERVAL);
    if (journal.isReplaced) {
      journal.close();
      journal = new JournalReader(path, flags);
      tally = new FailureTally(journal);
    }
    status = await statusOf(journal, failures);
  }
  print(status, flags, sink);
  journal.close();
  await sink.close();
  return exitStatusOf(sink);
}
