// Runs in the boss: one of the `limits`. It counts the cost of the attempts that run, or that started in its window.
import { messageOf } from '../../core/errors.js';
import type { Outcome } from '../../core/result.js';
import { formatDuration, now, Timer } from '../../util/clock.js';
import { Heap, type HeapItem } from '../../util/heap.js';
import { warn } from '../../util/warning.js';
import type { PoolJob } from '../queue/job.js';
import { COST, PER, valueFor } from './job-values.js';
import { Line } from './line.js';
import type { LimitSettings } from './options.js';
import type { Need, OnRoom, Release, Rule } from './rule.js';

/**
 * A server sees a request a moment after its job has started, and that moment varies. So an attempt enters the window
 * when it ends, or at the latest after this share of the interval. In a line's first window, connections are still opened.
 */
const MARGIN = { share: 1 / 25, shareAtFirst: 1 / 4, most: 1000 };

const UNITS: Record<number, string> = { 1000: 's', 60_000: 'minute', 3_600_000: 'hour', 86_400_000: 'day' };

class LimitLine extends Line {
  firstStart: number | undefined;
}

/** An attempt's cost in the window. */
interface Entry extends HeapItem {
  readonly line: Line;
  readonly cost: number;
  readonly until: number;
}

export class LimitRule implements Rule {
  readonly isShared: boolean;
  readonly appliesBackpressure: boolean;
  readonly #limit: LimitSettings;
  readonly #name: string;
  readonly #onRoom: OnRoom;
  readonly #lines = new Map<string, LimitLine>();
  readonly #window = new Heap<Entry>((a, b) => a.until < b.until);
  readonly #timer = new Timer(() => this.#expire());
  #timerAt = Infinity;
  #hasWarned = false;

  constructor(limit: LimitSettings, index: number, onRoom: OnRoom) {
    this.#limit = { ...limit };
    this.#name = limit.name ?? `\`limits[${index}]\``;
    this.#onRoom = onRoom;
    this.isShared = limit.per === undefined;
    this.appliesBackpressure = limit.appliesBackpressure ?? false;
  }

  needOf({ id }: PoolJob, data: () => unknown): Need {
    const { count, cost, per } = this.#limit;
    return {
      // A job that takes all of the limit runs alone.
      cost: Math.min(count, cost ? valueFor(id, `\`cost\` of ${this.#name}`, COST, () => cost(data())) : 1),
      value: per ? String(valueFor(id, `\`per\` of ${this.#name}`, PER, () => per(data()))) : '',
    };
  }

  lineFor({ cost, value }: Need): Line | undefined {
    // An unused limit has no line. A job that costs nothing waits only if `actualCost` has exceeded the count.
    const line = this.#lines.get(value);
    return cost > 0 || line?.isOverdrawn ? line : undefined;
  }

  take(job: PoolJob, need: Need): Release {
    const line = this.#lineOf(need.value);
    const { interval } = this.#limit;
    if (interval === undefined) {
      line.use(need.cost);
      return () => this.#free(line, need.cost);
    }
    const sentAt = now();
    const isFirstWindow = sentAt - (line.firstStart ??= sentAt) < interval;
    const margin = Math.min(MARGIN.most, interval * (isFirstWindow ? MARGIN.shareAtFirst : MARGIN.share));
    const entry = this.#enter(line, need.cost, sentAt + margin + interval);
    return (outcome, value) => {
      if (outcome) {
        const endedAt = now();
        const startedAt = Math.max(sentAt, endedAt - (outcome.duration ?? Infinity));
        const until = Math.min(endedAt, startedAt + margin) + interval;
        const cost = this.#actualCostOf(job, outcome, value) ?? need.cost;
        // If the attempt has outlasted its window, only what the estimate has missed counts, from now.
        if (until > endedAt) this.#enter(this.#lineOf(need.value), cost, until);
        else if (cost > need.cost) this.#enter(this.#lineOf(need.value), cost - need.cost, endedAt + interval);
      }
      this.#leave(entry);
    };
  }

  review(line: Line): void {
    if (line.isIdle && this.#lines.get(line.value) === line) this.#lines.delete(line.value);
  }

  describe(): string {
    const { count, interval, per } = this.#limit;
    const unit =
      interval === undefined ? ' at once' : `/${UNITS[interval] ?? formatDuration(interval).replace(' ', '')}`;
    return `waiting for the limit of ${count}${unit}${per ? ' for each value' : ''}`;
  }

  #actualCostOf({ id }: PoolJob, { status }: Outcome, value: (() => unknown) | undefined): number | undefined {
    const { actualCost } = this.#limit;
    if (!actualCost || status !== 'done') return undefined;
    try {
      const rule = { ...COST, test: (cost: unknown) => COST.test(cost) && cost !== Infinity };
      return valueFor(id, `\`actualCost\` of ${this.#name}`, rule, () => actualCost(value?.()));
    } catch (error) {
      if (!this.#hasWarned)
        warn(`${messageOf(error).replace(/\.?$/, '.')} The estimate from \`cost\` stands for such jobs.`);
      this.#hasWarned = true;
      return undefined;
    }
  }

  #lineOf(value: string): LimitLine {
    let line = this.#lines.get(value);
    if (!line) this.#lines.set(value, (line = new LimitLine(value, this.#limit.count)));
    return line;
  }

  #free(line: Line, cost: number): void {
    line.free(cost);
    this.#onRoom(this, line);
  }

  #enter(line: Line, cost: number, until: number): Entry {
    const entry = { heapIndex: -1, line, cost, until };
    line.use(cost);
    this.#window.place(entry);
    if (until < this.#timerAt) this.#timer.start((this.#timerAt = until) - now());
    return entry;
  }

  #leave(entry: Entry): void {
    if (entry.heapIndex < 0) return;
    this.#window.remove(entry);
    this.#free(entry.line, entry.cost);
  }

  #expire(): void {
    const [time, window] = [now(), this.#window];
    while (window.first && window.first.until <= time) this.#leave(window.first);
    this.#timer.start((this.#timerAt = window.first?.until ?? Infinity) - time);
  }
}
