// The top of the page: what ran, its state and its counts.
import { basename } from 'node:path';
import type { JournalOwner } from '../journal/format.js';
import type { JournalReader } from '../journal/reader.js';
import { excerpt, formatCount, plural } from '../util/text.js';
import { formatRate } from '../display/summary.js';
import type { JournalStatus } from '../journal/status.js';
import type { Batch } from './batch.js';
import { type Content, type Html, markup, note, section } from './html.js';
import { dateTimeOf, lengthOf, percentOf } from './labels.js';
import { isTime } from './time-axis.js';

const RUNNING_SHOWN = 8;

function ownerLine(owner: JournalOwner): Html {
  const [kind, name] =
    'command' in owner
      ? ['Command', owner.command]
      : 'queue' in owner
        ? ['Queue', owner.queue]
        : ['Module', owner.module];
  return markup`<p class="owner">${kind} <code>${excerpt(String(name), 1000)}</code></p>`;
}

function runSentence(journal: JournalReader, { state }: JournalStatus): string | undefined {
  const { startedAt, endedAt } = journal.lastTimes ?? {};
  const runs = journal.onlyLastRun ? 1 : journal.runs.length + journal.omittedRuns;
  if (!isTime(startedAt)) return undefined;
  const began = `${runs > 1 ? `The last of ${formatCount(runs)} runs` : 'The run'} began at ${dateTimeOf(startedAt)}`;
  if (state === 'running') return `${began}, and was still going when this page was written.`;
  if (!isTime(endedAt)) return `${began} and was killed.`;
  return `${began} and ${state === 'finished' ? 'took' : 'was stopped after'} ${lengthOf(Math.max(0, endedAt - startedAt))}.`;
}

/** The jobs that have no outcome. Without a total, only those that a run has read are known. */
function jobsLeft({ journal, status: { state, total, done, failed } }: Batch): { count: number; isExact: boolean } {
  if (state === 'finished') return { count: 0, isExact: true };
  if (total === undefined) return { count: journal.unfinished, isExact: false };
  return { count: Math.max(0, total - done - failed), isExact: true };
}

const tile = (name: string, value: string, detail: Content, kind = ''): Html =>
  markup`<div class="${kind}"><dt>${name}</dt><dd>${value}</dd><dd class="note">${detail}</dd></div>`;

function counts(batch: Batch): Html {
  const { status, durations, charts, retried } = batch;
  const { state, done, failed, rate, timeLeft, paused } = status;
  const left = jobsLeft(batch);
  const all = done + failed + left.count;
  const share = (count: number): string | false =>
    all > 0 && left.isExact && `${percentOf(count, all)} of ${plural(all, 'job')}`;
  const pace = [rate && !paused && formatRate(rate), timeLeft !== undefined && `${lengthOf(timeLeft)} left`].filter(
    Boolean,
  );
  const size = charts?.workers.size;
  const tiles = [
    tile('Done', formatCount(done), share(done)),
    tile('Failed', formatCount(failed), failed > 0 && share(failed), failed > 0 ? 'bad' : ''),
    state !== 'finished' &&
      (left.isExact
        ? tile('To go', formatCount(left.count), pace.join(', ') || share(left.count))
        : tile('To go', left.count > 0 ? `${formatCount(left.count)}+` : '?', ['total unknown', ...pace].join(', '))),
    retried > 0 && tile('Retried', formatCount(retried), 'took more than one attempt'),
    durations.count > 0 && tile('Median duration', lengthOf(durations.median), `${lengthOf(durations.sum)} in all`),
    size &&
      tile(
        'Workers',
        `${size.workers}${size.isComplete ? '' : '+'}`,
        size.hosts > 1 && `on ${size.hosts}${size.isComplete ? '' : ' or more'} hosts`,
      ),
  ];
  const parts = Object.entries({ done, failed, left: left.count }).filter(([, count]) => count > 0);
  return markup`<dl class="tiles">${tiles}</dl>
    <div class="progress">${parts.map(([kind, count]) => markup`<i class="${kind}" style="flex-grow:${count}"></i>`)}</div>`;
}

function notices({ journal, status, untimed }: Batch): string[] {
  const sentences = [...status.notes];
  if (status.done + status.failed === 0) sentences.unshift('No job in this journal has ended yet.');
  if (journal.onlyLastRun) sentences.push("This page has only the jobs of the last run's input.");
  if (untimed > 0)
    sentences.push(
      `The charts leave out ${plural(untimed, 'job')} with no times. A job has none if it failed before it reached a worker, or under an earlier version.`,
    );
  return sentences;
}

function links({ status, charts }: Batch): Html {
  const ids = [charts && 'workers', status.failed > 0 && 'failures', charts && 'durations', charts && 'slowest'];
  return markup`<nav>${ids.map((id) => id && markup`<a href="#${id}">${id[0].toUpperCase()}${id.slice(1)}</a>`)}</nav>`;
}

export function overviewOf(batch: Batch): Html {
  const { journal, status } = batch;
  return markup`<header>
    <div class="title"><h1>${basename(journal.path)}</h1>
      <span class="state ${status.state}${status.failed > 0 && ' with-failures'}">${status.state}${status.paused && ' (paused)'}
        ${status.state === 'finished' && status.failed > 0 && ' with failures'}</span>${links(batch)}</div>
    ${journal.owner && ownerLine(journal.owner)}${note(runSentence(journal, status))}
    ${counts(batch)}${notices(batch).map((sentence) => markup`<p class="notice">${sentence}</p>`)}
  </header>`;
}

export function runningJobsOf({ workers = [] }: JournalStatus): Content {
  if (workers.length === 0) return undefined;
  const rows = workers
    .toSorted((a, b) => b.elapsed - a.elapsed)
    .slice(0, RUNNING_SHOWN)
    .map(
      ({ id, data, elapsed, slot }) => markup`<tr><td class="id">${id}</td>
        <td class="text">${typeof data === 'string' ? data : markup`<em>not kept</em>`}</td>
        <td class="length">${lengthOf(elapsed)}</td><td class="aside">#${slot}</td></tr>`,
    );
  return section(
    'running',
    'Running jobs',
    note(
      workers.length > RUNNING_SHOWN && `The ${RUNNING_SHOWN} of ${formatCount(workers.length)} that have run longest.`,
      'A job is in the charts only once it has ended.',
    ),
    markup`<table><thead><tr><th class="id">Job</th><th>Input</th><th class="length">So far</th>
      <th class="worker">Worker</th></tr></thead><tbody>${rows}</tbody></table>`,
  );
}
