// The plain line of progress that a log gets at intervals, in place of the live display.
import { previewOfData } from '../codec/preview.js';
import type { Activity } from '../core/activity.js';
import type { Logger } from '../log/logger.js';
import { screen } from '../os/screen.js';
import { Timer } from '../util/clock.js';
import { Rate } from '../util/rate.js';
import { excerpt, formatCount } from '../util/text.js';
import { clock, type ProgressSource } from './progress.js';
import { formatRate } from './summary.js';

export interface LineOptions {
  /** Milliseconds. */
  interval: number;
  /** Whether stderr gets it as text. */
  prints: boolean;
  logger?: Logger;
  /** Awaited before each line. */
  prepare?: () => Promise<unknown>;
}

/** The fields of the log line. Times are in milliseconds, and the rate is per second. */
interface Figures {
  done: number;
  failed: number;
  total: number | undefined;
  running: number;
  duration: number;
  rate: number;
  timeLeft: number | undefined;
  waitingFor: string | undefined;
  longest: { id: number; elapsed: number; data: string } | undefined;
}

function figuresOf(source: ProgressSource, recent: Rate): Figures {
  const { done, failed, worked, elapsed } = source.stats;
  const [total, rate, activity] = [source.total(), recent.perSecond(worked), source.activity()];
  const job = activity.reduce<Activity | undefined>((a, b) => (a && a.elapsed >= b.elapsed ? a : b), undefined);
  return {
    ...{ done, failed, total, running: activity.length, duration: Math.round(elapsed) },
    rate: Number(rate.toPrecision(4)),
    timeLeft: total && rate > 0 ? Math.round((Math.max(0, total - done - failed) / rate) * 1000) : undefined,
    waitingFor: source.waitingFor?.(),
    longest: job && { id: job.id, elapsed: Math.round(job.elapsed), data: previewOfData(job.data, 70) },
  };
}

function textOf({ done, failed, total, running, duration, rate, timeLeft, waitingFor, longest }: Figures): string {
  const parts = [
    `${formatCount(done)}${total ? `/${formatCount(total)}` : ''} done`,
    `${formatCount(failed)} failed`,
    `${formatCount(running)} running`,
    rate > 0 && formatRate(rate),
    timeLeft !== undefined && `${clock(timeLeft)} left`,
    waitingFor && excerpt(waitingFor, 160),
  ];
  const job = longest ? `; job ${longest.id} has run for ${clock(longest.elapsed)}: ${longest.data}` : '';
  return `bosswork: after ${clock(duration)}: ${parts.filter(Boolean).join(', ')}${job}`;
}

/** Returns the function that stops the lines. They do not keep the process alive. */
export function startProgressLines(source: ProgressSource, options: LineOptions): () => void {
  const rate = new Rate();
  let isStopped = false;
  async function report(): Promise<void> {
    await options.prepare?.();
    if (isStopped) return;
    const figures = figuresOf(source, rate);
    if (options.prints) screen.say(textOf(figures));
    options.logger?.info(figures, 'progress');
    timer.start(options.interval);
  }
  const timer = new Timer(() => void report()).start(options.interval);
  return () => {
    isStopped = true;
    timer.stop();
  };
}
