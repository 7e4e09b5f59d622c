// The recent rate of a count that grows.
import { now } from './clock.js';

/** The rate is that of the last 10 seconds, or of the last 50 if those took longer. */
const WINDOW = { time: 10_000, count: 50 };

export class Rate {
  readonly #samples = [{ at: now(), count: 0 }];

  perSecond(count: number): number {
    const latest = { at: now(), count };
    const samples = this.#samples;
    if (count !== samples[samples.length - 1].count) samples.push(latest);
    const isSpare = (sample: typeof latest): boolean =>
      latest.at - sample.at > WINDOW.time && count - sample.count > WINDOW.count;
    while (samples.length > 1 && isSpare(samples[1])) samples.shift();
    return ((count - samples[0].count) / (latest.at - samples[0].at)) * 1000;
  }
}
