// The chart of how many jobs ended when.
import { barChart, type Column } from './bar-chart.js';
import { type Html, note, section } from './html.js';
import { dateTimeOf, lengthOf } from './labels.js';
import type { TimeAxis, TimedLine } from './time-axis.js';

export class JobsOverTime {
  readonly #columns: Column[];

  constructor(private readonly axis: TimeAxis) {
    this.#columns = Array.from({ length: axis.columns }, (_, column) => ({
      label: dateTimeOf(axis.startOf(column), axis.step),
      done: 0,
      failed: 0,
    }));
  }

  add({ status, startedAt, duration }: TimedLine): void {
    this.#columns[Math.floor(this.axis.positionOf(startedAt + duration))][status]++;
  }

  render(): Html {
    const { axis } = this;
    const name = `Jobs that ended in each ${lengthOf(axis.step)}`;
    const chart = barChart(name, this.#columns, axis.labels(), axis.cuts());
    return section('over-time', 'Jobs over time', note(`${name}.`, axis.cutsNote), chart);
  }
}
