// Runs in the boss: the `progress` option. The display is a file of its own, which is loaded with the first run.
import { pathToFileURL } from 'node:url';
import { ownFile, PROGRESS_ENTRY } from '../core/installation.js';
import type { JobResult } from '../core/result.js';
import type { PoolView, RunObserver } from '../core/run-observer.js';
import type { ModuleOptions } from '../process/module-factory.js';
import { byLines } from '../util/lines.js';

/** What the display shows. */
export interface DisplaySource extends PoolView {
  readonly counts: { done: number; failed: number; resumed: number };
  /** The latest progress of each unfinished job. */
  readonly reports: Map<number, unknown>;
  total(): number | undefined;
}

/** Shows the display, and returns the function that removes it. */
export type ShowDisplay = (source: DisplaySource) => () => void;

export const showsProgress = ({ progress }: { progress?: boolean }): boolean =>
  progress === true && process.stderr.isTTY && process.env.TERM !== 'dumb';

/** What workers print to the terminal goes through the boss, which first takes the display out of its way. */
export function outputThroughBoss(): Partial<ModuleOptions> {
  return {
    output: (_pid, stream) => byLines((lines) => process[stream].write(lines)),
    inheritStdout: !process.stdout.isTTY,
    terminalStreams: process.stdout.isTTY ? ['stdout', 'stderr'] : ['stderr'],
  };
}

export class DisplayLoader implements RunObserver {
  /** The runs since the display was last empty. */
  readonly #runs = new Set<{ total: number | undefined }>();
  #source: DisplaySource | undefined;
  #hide: (() => void) | undefined;

  onSettled({ id, status, resumed }: JobResult): void {
    const source = this.#source;
    if (!source) return;
    if (status !== 'skipped') source.counts[status]++;
    if (resumed) source.counts.resumed++;
    source.reports.delete(id);
  }

  onProgress(value: unknown, { id }: { id: number }): void {
    this.#source?.reports.set(id, value);
  }

  onRunsChanged(runs: ReadonlySet<{ total: number | undefined }>, pool: PoolView): void {
    for (const run of runs) this.#runs.add(run);
    if (runs.size > 0) return void (this.#source ?? this.#show(pool));
    this.#hide?.();
    this.#source = this.#hide = undefined;
    this.#runs.clear();
  }

  async #show(pool: PoolView): Promise<void> {
    const source: DisplaySource = (this.#source = {
      counts: { done: 0, failed: 0, resumed: 0 },
      reports: new Map(),
      total: () => [...this.#runs].reduce((sum, { total }) => sum + (total ?? NaN), 0) || undefined,
      activity: () => pool.activity(),
      waitingFor: () => pool.waitingFor?.(),
    });
    const url = pathToFileURL(ownFile(PROGRESS_ENTRY)).href;
    const { showDisplay } = (await import(/* webpackIgnore: true */ url)) as { showDisplay: ShowDisplay };
    if (this.#source === source) this.#hide = showDisplay(source);
  }
}
