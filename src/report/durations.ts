// The spread of the jobs' durations, and the slowest jobs.
import { hasData } from '../journal/format.js';
import { Histogram } from '../pool/stats.js';
import { formatCount } from '../util/text.js';
import { WHY_NO_DATA } from '../journal/status.js';
import { axisLabels, barChart, type Column, percent, type Tick } from './bar-chart.js';
import { type Html, markup, note, section } from './html.js';
import { dateTimeOf, DAY, HOUR, inputOf, lengthOf, MINUTE, SECOND, workerOf } from './labels.js';
import type { TimedLine } from './time-axis.js';

const SLOWEST = 10;
const INPUT_LENGTH = 300;
const COLUMNS_PER_DECADE = 16;
/** A journal rounds durations to this many milliseconds. */
const SHORTEST = 0.001;
const TICKS = [0.001, 0.01, 0.1, 1, 10, 100, SECOND, 10 * SECOND, MINUTE, 10 * MINUTE, HOUR, 6 * HOUR, DAY, 10 * DAY];

const positionOf = (ms: number): number => Math.log10(Math.max(1, ms / SHORTEST)) * COLUMNS_PER_DECADE;
const startOf = (column: number): number => SHORTEST * 10 ** (column / COLUMNS_PER_DECADE);

export class Durations {
  count = 0;
  sum = 0;
  readonly #histogram = new Histogram();
  readonly #columns = new Map<number, { done: number; failed: number }>();
  /** The slowest first. */
  readonly #slowest: TimedLine[] = [];

  add(line: TimedLine): void {
    const { duration, status } = line;
    this.count++;
    this.sum += duration;
    this.#histogram.record(duration);
    const column = Math.floor(positionOf(duration));
    const counts = this.#columns.get(column) ?? { done: 0, failed: 0 };
    counts[status]++;
    this.#columns.set(column, counts);

    const slowest = this.#slowest;
    if (slowest.length === SLOWEST && duration <= slowest[SLOWEST - 1].duration) return;
    slowest.splice(slowest.findLastIndex((other) => other.duration >= duration) + 1, 0, { ...line, value: undefined });
    slowest.splice(SLOWEST);
  }

  get median(): number {
    return this.#histogram.percentiles().p50;
  }

  renderSpread(): Html {
    const { p50, p90, p99, max } = this.#histogram.percentiles();
    const figures = {
      Median: p50,
      '90th percentile': p90,
      '99th percentile': p99,
      Longest: max,
      Mean: this.sum / this.count,
      Sum: this.sum,
    };
    return section(
      'durations',
      'Durations',
      note('Jobs by duration, on a logarithmic scale. Percentiles are within 2%.'),
      markup`<dl class="figures">${Object.entries(figures).map(
        ([name, ms]) => markup`<div><dt>${name}</dt><dd>${lengthOf(ms)}</dd></div>`,
      )}</dl>`,
      this.#chart(),
    );
  }

  renderSlowest(): Html {
    const longest = this.#slowest[0].duration || 1;
    const rows = this.#slowest.map((line) => {
      const { id, status, duration, startedAt } = line;
      return markup`<tr><td class="id">${id}</td>
        <td class="text">${inputOf(line, INPUT_LENGTH) ?? markup`<em>not kept</em>`}</td>
        <td class="length">${lengthOf(duration)}${status === 'failed' && markup` <b>failed</b>`}
          <i class="${status}" style="width:${percent(duration / longest)}"></i></td>
        <td class="aside">${dateTimeOf(startedAt)}</td><td class="aside">${workerOf(line)}</td></tr>`;
    });
    return section(
      'slowest',
      'Slowest jobs',
      note(
        this.count > SLOWEST && `The ${SLOWEST} slowest of ${formatCount(this.count)}.`,
        `Inputs are cut at ${INPUT_LENGTH} characters.`,
        !this.#slowest.every(hasData) && WHY_NO_DATA,
      ),
      markup`<table><thead><tr><th class="id">Job</th><th>Input</th><th class="length">Duration</th>
        <th class="date">Started</th><th class="worker">Worker</th></tr></thead><tbody>${rows}</tbody></table>`,
    );
  }

  /** It spans whole decades. */
  #chart(): Html {
    const decades = [...this.#columns.keys()].map((column) => Math.floor(column / COLUMNS_PER_DECADE));
    const first = Math.min(...decades) * COLUMNS_PER_DECADE;
    const length = (Math.max(...decades) + 1) * COLUMNS_PER_DECADE - first;
    const columns = Array.from({ length }, (_, i): Column => {
      const label = `${lengthOf(startOf(first + i))} to ${lengthOf(startOf(first + i + 1))}`;
      return { label, done: 0, failed: 0, ...this.#columns.get(first + i) };
    });
    const times = length > 2 * COLUMNS_PER_DECADE ? TICKS : TICKS.flatMap((ms) => [ms, 2 * ms, 5 * ms]);
    const labels = (room: number, screen: 'wide' | 'narrow'): Html => {
      const ticks: Tick[] = [];
      for (const ms of times) {
        const at = (positionOf(ms) - first) / length;
        if (at > (ticks.at(-1)?.at ?? -room - 1e-6) + room && at < 1 - room * 0.7)
          ticks.push({ at, label: lengthOf(ms) });
      }
      return axisLabels(ticks, screen);
    };
    return barChart('Jobs by duration', columns, markup`${labels(0.08, 'wide')}${labels(0.17, 'narrow')}`);
  }
}
