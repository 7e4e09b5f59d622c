// What a journal's lines cannot tell about a run: its rate, its total and the jobs that are running. The run keeps
// that in its lock file, so it can be read while the run is busy, from another host too.
import { Rate } from '../util/rate.js';
import { previewOfData } from '../codec/preview.js';

/** Milliseconds between updates. */
export const LIVE_INTERVAL = 250;

export interface RunningJob {
  slot: number;
  id: number;
  /** Milliseconds since its attempt began. */
  elapsed: number;
  data?: unknown;
}

export interface RunSource {
  /** How many jobs the run has in all, if that is known. */
  total(): number | undefined;
  activity(): RunningJob[];
  isPaused(): boolean;
  waitingFor(): string | undefined;
}

export interface LiveStatus {
  /** When it was written, in milliseconds since the epoch. */
  at: number;
  paused: boolean;
  /** What holds jobs back, as in `backing off for 12 s`. */
  waitingFor?: string;
  /** Jobs per second. */
  rate: number;
  total?: number;
  /** Milliseconds. */
  timeLeft?: number;
  /** Their data is a short text. */
  workers: RunningJob[];
}

export class LiveCounter {
  /** Jobs that have ended in this run, and those that it has taken from the journal. */
  worked = 0;
  resumed = 0;
  readonly #rate = new Rate();
  /** By job id. Making one takes as long as serializing all of the job's data. */
  #previews = new Map<number, string | undefined>();

  constructor(private readonly source: RunSource) {}

  statusOf(withData: boolean): LiveStatus {
    const [total, paused] = [this.source.total(), this.source.isPaused()];
    const rate = this.#rate.perSecond(this.worked);
    const left = total === undefined ? undefined : Math.max(0, total - this.worked - this.resumed);
    const timeLeft = left === undefined || rate === 0 || paused ? undefined : Math.round((left / rate) * 1000);
    const workers = this.source.activity().map(({ slot, id, elapsed, data }) => ({
      slot,
      id,
      elapsed: Math.round(elapsed),
      data: withData ? (this.#previews.get(id) ?? previewOfData(data, 200)) : undefined,
    }));
    this.#previews = new Map(workers.map(({ id, data }) => [id, data]));
    return { at: Date.now(), paused, waitingFor: this.source.waitingFor(), rate, total, timeLeft, workers };
  }
}
