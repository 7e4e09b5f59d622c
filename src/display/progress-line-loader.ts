// Runs in the boss: the `progressInterval` option. The lines are made by the display's file, which the first run loads.
import { pathToFileURL } from 'node:url';
import { orOff } from '../core/checks.js';
import { ownFile, PROGRESS_ENTRY } from '../core/installation.js';
import type { JobResult } from '../core/result.js';
import type { PoolView, RunObserver } from '../core/run-observer.js';
import type { Logger } from '../log/logger.js';
import { now } from '../util/clock.js';

type Runs = ReadonlySet<{ total: number | undefined }>;

/** The runs since the pool last had none. */
interface Period {
  runs: Set<{ total: number | undefined }>;
  done: number;
  failed: number;
  worked: number;
  stop?: () => void;
}

class ProgressLineLoader implements RunObserver {
  #period: Period | undefined;

  constructor(
    private readonly interval: number,
    private readonly logger: Logger | undefined,
  ) {}

  onSettled({ status, resumed }: JobResult): void {
    if (!this.#period || status === 'skipped') return;
    this.#period[status]++;
    if (!resumed) this.#period.worked++;
  }

  onProgress(): void {}

  onRunsChanged(runs: Runs, pool: PoolView): void {
    if (runs.size === 0) {
      this.#period?.stop?.();
      this.#period = undefined;
    } else if (this.#period) for (const run of runs) this.#period.runs.add(run);
    else void this.#start((this.#period = { runs: new Set(runs), done: 0, failed: 0, worked: 0 }), pool);
  }

  async #start(period: Period, pool: PoolView): Promise<void> {
    const { interval, logger } = this;
    const began = now();
    const url = pathToFileURL(ownFile(PROGRESS_ENTRY)).href;
    const entry = (await import(/* webpackIgnore: true */ url)) as typeof import('./progress-line.js');
    if (this.#period !== period) return;
    period.stop = entry.startProgressLines(
      {
        total: () => [...period.runs].reduce((sum, { total }) => sum + (total ?? NaN), 0) || undefined,
        activity: () => pool.activity(),
        waitingFor: () => pool.waitingFor?.(),
        get stats() {
          return { ...period, elapsed: now() - began };
        },
      },
      { interval, logger, prints: !logger },
    );
  }
}

/** Undefined if the options ask for no lines. */
export function progressLinesFor(options: { progressInterval?: number; logger?: Logger }): RunObserver | undefined {
  const interval = orOff(options.progressInterval);
  return interval < Infinity ? new ProgressLineLoader(interval, options.logger) : undefined;
}
