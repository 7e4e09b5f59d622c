// A row for each worker along the time axis. A small batch gets a bar for each job, and a large one gets shaded columns.
import { formatCount, plural } from '../util/text.js';
import { rounded } from './bar-chart.js';
import { type Content, type Html, markup, note, section } from './html.js';
import { hostOf, inputOf, lengthOf } from './labels.js';
import type { TimeAxis, TimedLine } from './time-axis.js';

const MAX_BARS = 1500;
const MAX_WORKERS = 512;
/** With more workers than this, those of each host start collapsed. */
const MAX_EXPANDED = 32;
const SHADES = 5;

interface Bar {
  /** In columns. */
  start: number;
  end: number;
  status: string;
  title: string;
}

/** The jobs of a worker, or of several. */
class Row {
  jobs = 0;
  failed = 0;
  /** For each column, the mean number of running jobs, and the number of jobs that failed in it. */
  readonly load: Float64Array;
  readonly failures: Float64Array;
  readonly bars: Bar[] = [];

  constructor(columns: number) {
    [this.load, this.failures] = [new Float64Array(columns), new Float64Array(columns)];
  }

  add(start: number, end: number, hasFailed: boolean): void {
    this.jobs++;
    // A job that took no time still marks its column.
    for (let column = Math.floor(start); column <= end; column++)
      this.load[column] += Math.min(end, column + 1) - Math.max(start, column) + 1e-9;
    if (!hasFailed) return;
    this.failed++;
    this.failures[Math.floor(end)]++;
  }
}

/** A line for each shade, which runs through the columns whose value has that shade. */
function shadedLines(values: Float64Array, darkest: number, kind: string): Html[] {
  const shades = values.map((value) => value && Math.max(1, Math.min(SHADES, Math.round((value / darkest) * SHADES))));
  const paths = new Map<number, string>();
  for (let start = 0, end = 1; start < shades.length; start = end++) {
    while (shades[end] === shades[start]) end++;
    if (shades[start] > 0) paths.set(shades[start], `${paths.get(shades[start]) ?? ''}M${start} 0H${end}`);
  }
  return [...paths].map(([shade, path]) => markup`<path class="${kind} shade${shade}" d="${path}"/>`);
}

/** Jobs that ran at once are drawn one above the other. */
function stackedBars(bars: Bar[], { step, columns }: TimeAxis): { shapes: Html[]; levels: number } {
  // A start is recorded in whole milliseconds, so jobs that follow each other may seem to overlap by that much.
  const tolerance = 2 / step;
  const ends: number[] = [];
  const shapes = bars
    .toSorted((a, b) => a.start - b.start)
    .map(({ start, end, status, title }) => {
      const free = ends.findIndex((other) => other <= start + tolerance);
      const level = free < 0 ? ends.length : free;
      ends[level] = end;
      // The space after a bar tells it from the next one.
      const width = Math.max(end - start - columns / 1000, (end - start) * 0.7, columns / 700);
      return markup`<rect class="${status}" x="${rounded(start)}" y="${level}" width="${rounded(width)}" height=".9">
        <title>${title}</title></rect>`;
    });
  return { shapes, levels: ends.length };
}

interface Host {
  all: Row;
  slots: Map<number, Row>;
}

export class WorkerTimeline {
  /** A local pool has one host, which has no name. */
  readonly #hosts = new Map<string | undefined, Host>();
  readonly #workers: Row[] = [];
  /** Jobs past the last worker that has a row. */
  #leftOut = 0;
  readonly #hasBars: boolean;

  constructor(
    private readonly axis: TimeAxis,
    jobs: number,
  ) {
    this.#hasBars = jobs <= MAX_BARS;
  }

  get hasHosts(): boolean {
    return !this.#hosts.has(undefined);
  }

  get size(): { workers: number; hosts: number; isComplete: boolean } {
    return { workers: this.#workers.length, hosts: this.#hosts.size, isComplete: this.#leftOut === 0 };
  }

  add(line: TimedLine): void {
    const { id, status, startedAt, duration, slot = 0 } = line;
    const host = this.#hostWith(line.host, Number(slot));
    const worker = host?.slots.get(Number(slot));
    const [start, end] = [this.axis.positionOf(startedAt), this.axis.positionOf(startedAt + duration)];
    host?.all.add(start, end, status === 'failed');
    if (!worker) return void this.#leftOut++;
    worker.add(start, end, status === 'failed');
    if (!this.#hasBars) return;
    const input = inputOf(line, 60);
    const title = `Job ${id}, ${status} in ${lengthOf(duration)}${input ? `: ${input}` : ''}`;
    worker.bars.push({ start, end, status, title });
  }

  render(): Html {
    const { axis } = this;
    const peak = (pick: (row: Row) => Float64Array): number =>
      Math.max(1, ...this.#workers.map((row) => Math.max(...pick(row))));
    const darkest = { load: peak((row) => row.load), failures: peak((row) => row.failures) };
    const isCrowded = this.#workers.length > MAX_EXPANDED;

    const shaded = ({ load, failures }: Row, workers: number): Html =>
      markup`<svg viewBox="0 -.5 ${axis.columns} 1" preserveAspectRatio="none">
        ${shadedLines(load, darkest.load * workers, 'load')}${shadedLines(failures, darkest.failures * workers, 'failures')}</svg>`;
    const drawing = (row: Row): Html => {
      if (!this.#hasBars) return shaded(row, 1);
      const { shapes, levels } = stackedBars(row.bars, axis);
      return markup`<svg viewBox="0 -.05 ${axis.columns} ${levels}" preserveAspectRatio="none" style="height:${Math.min(80, Math.max(20, levels * 5))}px">${shapes}</svg>`;
    };
    const cells = (name: string, { jobs, failed }: Row, svg: Html): Html =>
      markup`<span class="name">${name}</span>${svg}
        <span class="count">${plural(jobs, 'job')}${failed > 0 && markup`, <b>${formatCount(failed)} failed</b>`}</span>`;

    const hosts = [...this.#hosts].sort(([a], [b]) => String(a).localeCompare(String(b), 'en', { numeric: true }));
    const rows = hosts.map(([name, { all, slots }]): Content => {
      const prefix = name !== undefined && slots.size === 1 ? `${hostOf(name)} ` : '';
      const workers = [...slots]
        .sort(([a], [b]) => a - b)
        .map(([slot, row]) => markup`<div class="row">${cells(`${prefix}#${slot}`, row, drawing(row))}</div>`);
      if (name === undefined || prefix) return workers;
      return markup`<details${!isCrowded && ' open'}>
        <summary class="row">${cells(hostOf(name), all, shaded(all, slots.size))}</summary>${workers}</details>`;
    });
    return section(
      'workers',
      'Workers',
      this.#note(darkest.load),
      markup`<div class="timeline"><div class="rows">${rows}<div class="cuts">${axis.cuts()}</div></div>
        <div class="axis">${axis.labels()}</div></div>`,
    );
  }

  #note(darkestLoad: number): Content {
    const strongest = darkestLoad < 1.5 ? 'busy all the time' : `running ${formatCount(darkestLoad)} jobs at once`;
    return note(
      this.#hasBars
        ? 'A row is a worker slot, and a bar is a job. Point at a bar for its input.'
        : `A row is a worker slot, in steps of ${lengthOf(this.axis.step)}. At the strongest blue it was ${strongest}. A red line below marks failures, and is stronger where there were more.`,
      this.hasHosts && 'Click a host to show or hide its workers.',
      this.#leftOut > 0 &&
        `Only the first ${MAX_WORKERS} workers have a row, which leaves out ${plural(this.#leftOut, 'job')}.`,
    );
  }

  /** Adds the host and the slot if they are new, as long as there is room. */
  #hostWith(name: string | undefined, slot: number): Host | undefined {
    const known = this.#hosts.get(name);
    if (known?.slots.has(slot) || this.#workers.length === MAX_WORKERS) return known;
    const host = known ?? { all: new Row(this.axis.columns), slots: new Map<number, Row>() };
    const worker = new Row(this.axis.columns);
    this.#hosts.set(name, host);
    host.slots.set(slot, worker);
    this.#workers.push(worker);
    return host;
  }
}
