// The time axis of the charts: columns of equal length, without the long idle time between runs or in a pause.
import type { OutcomeLine } from '../journal/format.js';
import type { RunTimes } from '../journal/reader.js';
import { plural } from '../util/text.js';
import { axisLabels, percent, type Tick } from './bar-chart.js';
import { type Html, markup } from './html.js';
import { dateOf, DAY, HOUR, lengthOf, MINUTE, offsetAt, SECOND, timeOf } from './labels.js';

const MAX_PERIODS = 1000;
const MAX_CUTS = 60;
const STEPS = [
  ...[1, 2, 5, 10, 20, 50, 100, 200, 500],
  ...[SECOND, MINUTE].flatMap((unit) => [1, 2, 5, 10, 15, 30].map((count) => count * unit)),
  ...[1, 2, 3, 6, 12].map((count) => count * HOUR),
  ...Array.from({ length: 24 }, (_, power) => 2 ** power * DAY),
];

export type TimedLine = OutcomeLine & { startedAt: number; duration: number };

/** A damaged line may hold anything, and a date has limits. */
export const isTime = (time: unknown): time is number => typeof time === 'number' && time >= 0 && time < 1e14;

export const isTimed = (line: OutcomeLine): line is TimedLine => isTime(line.startedAt) && isTime(line.duration);

interface Period {
  start: number;
  end: number;
}

/** Sorts periods, and joins those whose gap is not to be kept. */
function joined(periods: Period[], keepsGap: (gap: Period) => boolean): Period[] {
  const result: Period[] = [];
  for (const { start, end } of periods.toSorted((a, b) => a.start - b.start)) {
    const last = result.at(-1);
    if (!last || keepsGap({ start: last.end, end: start })) result.push({ start, end });
    else last.end = Math.max(last.end, end);
  }
  return result;
}

const spanOf = ({ start, end }: Period): number => end - start;
const gapsOf = (periods: Period[]): Period[] =>
  periods.slice(1).map(({ start }, i) => ({ start: periods[i].end, end: start }));

/** When jobs ran. If there are too many periods to hold, it forgets the shortest gaps. */
export class BusyPeriods {
  #periods: Period[] = [];
  #shortestGap = SECOND;

  add(start: number, end: number): void {
    const last = this.#periods.at(-1);
    if (last && start >= last.start && start < last.end + this.#shortestGap) last.end = Math.max(last.end, end);
    else if (this.#periods.push({ start, end }) > 2 * MAX_PERIODS) {
      while (this.#join().length > MAX_PERIODS) this.#shortestGap *= 2;
    }
  }

  /** A gap is left out if it would take a fifth of the chart, and is between runs or at least a minute long. */
  withoutIdleTime(runs: RunTimes[]): Period[] {
    const periods = this.#join();
    const gaps = gapsOf(periods)
      .filter(
        (gap) => spanOf(gap) >= MINUTE || runs.some(({ startedAt }) => startedAt >= gap.start && startedAt <= gap.end),
      )
      .sort((a, b) => spanOf(b) - spanOf(a))
      .slice(0, MAX_CUTS);
    let [rest, cuts] = [periods[periods.length - 1].end - periods[0].start, 0];
    for (const [i, gap] of gaps.entries()) {
      rest -= spanOf(gap);
      if (spanOf(gap) > rest / 4) cuts = i + 1;
    }
    const starts = new Set(gaps.slice(0, cuts).map(({ start }) => start));
    return joined(periods, ({ start, end }) => end > start && starts.has(start));
  }

  #join(): Period[] {
    return (this.#periods = joined(this.#periods, (gap) => spanOf(gap) >= this.#shortestGap));
  }
}

/** A period in whole columns. */
interface Segment extends Period {
  firstColumn: number;
}

/** The last time up to this one that is a multiple of `step` on the local clock. */
const floored = (time: number, step: number): number =>
  Math.floor((time + offsetAt(time)) / step) * step - offsetAt(time);

export class TimeAxis {
  /** The milliseconds in a column. */
  readonly step: number;
  readonly columns: number;
  readonly #periods: Period[];
  readonly #segments: Segment[] = [];
  readonly #gapColumns: number;

  constructor(periods: Period[], jobs: number) {
    const length = periods.reduce((sum, period) => sum + spanOf(period), 0);
    const wanted = Math.min(150, Math.max(40, jobs / 4));
    this.step = STEPS.find((step) => length / step <= wanted) as number;
    this.#periods = periods;
    this.#gapColumns = periods.length > 8 ? 1 : Math.max(1, Math.round(length / this.step / 40));
    let firstColumn = 0;
    for (const period of periods) {
      const start = floored(period.start, this.step);
      const columns = Math.floor((period.end - start) / this.step) + 1;
      this.#segments.push({ start, end: period.end, firstColumn });
      firstColumn += columns + this.#gapColumns;
    }
    this.columns = firstColumn - this.#gapColumns;
  }

  /** The place of a time at which a job ran, in columns from the left. */
  positionOf(time: number): number {
    const segments = this.#segments;
    let i = 0;
    while (i < segments.length - 1 && time > segments[i].end) i++;
    return segments[i].firstColumn + (time - segments[i].start) / this.step;
  }

  startOf(column: number): number {
    const { start, firstColumn } = this.#segments.findLast((each) => each.firstColumn <= column) as Segment;
    return start + (column - firstColumn) * this.step;
  }

  /** A sentence on the time that is left out, if any is. */
  get cutsNote(): string | undefined {
    const gaps = gapsOf(this.#periods).map(spanOf);
    if (gaps.length === 0) return undefined;
    const length = lengthOf(gaps.reduce((sum, gap) => sum + gap));
    return gaps.length === 1
      ? `The hatched band stands for ${length} that is cut from the axis, since no job shown here ran then.`
      : `The ${plural(gaps.length, 'hatched band')} stand for ${length} in all that is cut from the axis, since no job shown here ran then.`;
  }

  /** Bands to lay over a chart where time is left out. */
  cuts(): Html[] {
    return gapsOf(this.#periods).map((gap, i) => {
      const left = percent((this.#segments[i + 1].firstColumn - this.#gapColumns) / this.columns);
      const width = percent(this.#gapColumns / this.columns);
      return markup`<i class="cut" style="left:${left};width:${width}" title="${lengthOf(spanOf(gap))} left out"></i>`;
    });
  }

  labels(): Html {
    return markup`${axisLabels(this.#ticks(0.125), 'wide')}${axisLabels(this.#ticks(0.3), 'narrow')}`;
  }

  /** The start of each segment and round times after it, at least `room` of the width apart. */
  #ticks(room: number): Tick[] {
    const apart = room * this.columns;
    const every = STEPS.find((step) => step >= apart * this.step && step % this.step === 0) ?? Infinity;
    const shown: { column: number; time: number }[] = [];
    const show = (column: number, time: number): void => {
      const isFree = shown.every((other) => Math.abs(other.column - column) >= apart * 0.8);
      if (isFree && column <= this.columns - apart * 0.75) shown.push({ column, time });
    };
    for (const { firstColumn, start } of this.#segments) show(firstColumn, start);
    for (const { firstColumn, start, end } of this.#segments)
      for (let time = floored(start, every) + every; time <= end; time += every)
        show(firstColumn + (time - start) / this.step, time);
    shown.sort((a, b) => a.column - b.column);
    const digits = [MINUTE, SECOND, 1].find((unit) => shown.every(({ time }) => time % unit === 0));
    return shown.map(({ column, time }, i) => ({
      at: column / this.columns,
      label: timeOf(time, digits),
      below: i > 0 && dateOf(time) === dateOf(shown[i - 1].time) ? undefined : dateOf(time),
    }));
  }
}
