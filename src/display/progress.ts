// The live progress display. SIGUSR1 prints the same lines.
import type { Activity } from '../core/activity.js';
import type { PoolView } from '../core/run-observer.js';
import { Rate } from '../util/rate.js';
import { excerpt, formatCount } from '../util/text.js';
import { preview, previewOfData } from '../codec/preview.js';
import { screen } from '../os/screen.js';
import type { RunStats } from './run-stats.js';
import { formatRate } from './summary.js';

const FRAME = 100;
/** A run that is over sooner than this many milliseconds shows no display. */
const FIRST_FRAME = 300;
const MAX_WORKER_LINES = 12;

export interface ProgressSource extends PoolView {
  readonly stats: Pick<RunStats, 'done' | 'failed' | 'worked' | 'elapsed'>;
  total(): number | undefined;
}

/** `4.2s`, `3m05s`, `1h20m`. */
export function clock(ms: number): string {
  const seconds = Math.round(ms / 1000);
  const two = (count: number): string => String(Math.floor(count) % 60).padStart(2, '0');
  if (seconds < 60) return ms < 9950 ? `${(ms / 1000).toFixed(1)}s` : `${seconds}s`;
  return seconds < 3600
    ? `${Math.floor(seconds / 60)}m${two(seconds)}s`
    : `${Math.floor(seconds / 3600)}h${two(seconds / 60)}m`;
}

/** A line that says what holds jobs back, if anything does. It may quote a job's data. */
export const waitingLines = (waitingFor: string | undefined): string[] =>
  waitingFor ? [screen.paint('yellow', excerpt(waitingFor, 160))] : [];

export function activityLines(activity: Activity[], maxLines: number, reportOf?: (job: Activity) => string): string[] {
  // If not all fit, show the longest-running jobs.
  const shown =
    activity.length > maxLines ? [...activity].sort((a, b) => b.elapsed - a.elapsed).slice(0, maxLines - 1) : activity;
  const widthOf = (field: 'slot' | 'id'): number => Math.max(...shown.map((job) => String(job[field]).length));
  const lines = shown.map((job) => {
    const lead = `${String(job.slot).padStart(widthOf('slot') + 1)}  #${String(job.id).padEnd(widthOf('id'))} ${clock(job.elapsed).padStart(6)}  `;
    const report = reportOf?.(job) ?? '';
    const room = Math.max(12, (screen.isTerminal ? screen.columns : 120) - lead.length - report.length - 1);
    return screen.paint('dim', lead) + previewOfData(job.data, room) + screen.paint('cyan', report);
  });
  if (shown.length < activity.length) lines.push(screen.paint('dim', ` and ${activity.length - shown.length} more`));
  return lines;
}

export class Progress {
  /** During a graceful shutdown, the display omits the estimated time left. */
  stopping = false;
  readonly #source: ProgressSource;
  readonly #rate = new Rate();
  /** The latest progress of each job. */
  readonly #reports: Map<number, unknown>;
  #timer: NodeJS.Timeout | undefined;

  constructor(source: ProgressSource, reports = new Map<number, unknown>()) {
    this.#reports = reports;
    this.#source = source;
  }

  show(): void {
    this.#timer = setInterval(() => {
      if (this.#source.stats.elapsed < FIRST_FRAME) return;
      screen.draw(this.lines(Math.min(MAX_WORKER_LINES, screen.rows - 4)));
    }, FRAME).unref();
  }

  hide(): void {
    clearInterval(this.#timer);
    screen.erase();
  }

  report(value: unknown, { id }: { id: number }): void {
    this.#reports.set(id, value);
  }

  forget(id: number): void {
    if (this.#reports.size > 0) this.#reports.delete(id);
  }

  lines(maxWorkers: number): string[] {
    const reportOf = ({ id }: Activity): string =>
      this.#reports.has(id) ? `  ${preview(this.#reports.get(id), Math.max(8, Math.floor(screen.columns / 3)))}` : '';
    const waiting = waitingLines(this.#source.waitingFor?.());
    const jobs = activityLines(this.#source.activity(), Math.max(1, maxWorkers - waiting.length), reportOf);
    return [...this.#headline(), ...waiting, ...jobs];
  }

  #headline(): string[] {
    const { done, failed, elapsed } = this.#source.stats;
    const total = this.#source.total();
    const rate = this.#rate.perSecond(this.#source.stats.worked);
    const left = total && rate > 0 ? `${clock(((total - done - failed) / rate) * 1000)} left` : clock(elapsed);
    const counts = [
      `${formatCount(done)}${total ? `/${formatCount(total)}` : ''} done`,
      `${formatCount(failed)} failed`,
    ];
    const pace = [...(rate > 0 ? [formatRate(rate)] : []), this.stopping ? 'stopping' : left].join('  ');
    const painted = `${screen.paint('green', counts[0])}  ${screen.paint(failed > 0 ? 'red' : 'dim', counts[1])}`;
    const share = total ? Math.min(1, (done + failed) / total) : undefined;
    const percent = share === undefined ? '' : `${String(Math.floor(share * 100)).padStart(3)}%  `;
    const words = `${counts.join('  ')}  ${pace}`.length + percent.length;
    // The bar's width depends only on the terminal's, or it would jump as the numbers grow.
    const width = Math.min(30, screen.columns - 62);
    const filled = Math.round((share ?? 0) * width);
    const hasBar = screen.isTerminal && share !== undefined && width >= 8 && words + width < screen.columns;
    const bar = hasBar
      ? `${screen.paint('cyan', '█'.repeat(filled))}${screen.paint('dim', '░'.repeat(width - filled))} `
      : '';
    const head = bar + screen.paint('bold', percent) + painted;
    return words < screen.columns ? [`${head}  ${pace}`] : [head, `${' '.repeat(percent.length)}${pace}`];
  }
}
