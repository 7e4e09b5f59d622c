// Runs in the boss: shares one open journal between the runs of a pool.
import { Journal, type PoolHistory } from './journal.js';
import { PoolRun } from './pool-run.js';
import type { JournalSettings } from './settings.js';

/** Identifies one run that uses the journal, and receives write errors. */
type ErrorListener = (error: Error) => void;

/** A pool's journal. It is open, and locked, while any of the pool's runs uses it. */
export class SharedJournal {
  readonly #settings: JournalSettings;
  readonly #path: string;
  readonly #listeners = new Set<ErrorListener>();
  #journal: Journal | undefined;
  #error: Error | undefined;
  #allFinished = true;
  readonly #history: PoolHistory = { isFirstRun: true, inputs: new Set(), run: new PoolRun() };

  constructor(path: string, settings: JournalSettings) {
    this.#path = path;
    this.#settings = settings;
  }

  /** Throws if the journal cannot be used. */
  join(listener: ErrorListener): Journal {
    if (this.#error) throw this.#error;
    this.#journal ??= this.#open();
    this.#history.isFirstRun = false;
    this.#listeners.add(listener);
    return this.#journal;
  }

  /** `finished` says that every job of the run's input has an outcome. */
  leave(listener: ErrorListener, finished: boolean): void {
    if (!this.#listeners.has(listener)) return;
    this.flush();
    this.#allFinished &&= finished;
    this.#history.run.finished &&= finished;
    if (this.#listeners.size === 1) {
      this.#journal?.close(this.#allFinished);
      this.#allFinished = true;
      this.#journal = this.#error = undefined;
    }
    this.#listeners.delete(listener);
  }

  flush(): void {
    this.#journal?.flush();
  }

  #open(): Journal {
    const { run } = this.#history;
    try {
      return new Journal(this.#path, this.#settings, this.#history, (error) => {
        [this.#error, run.finished] = [error, false];
        for (const each of this.#listeners) each(error);
      });
    } catch (error) {
      run.finished = false;
      throw error;
    }
  }
}
