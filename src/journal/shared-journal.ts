// Runs in the boss: shares one open journal between the runs of a pool.
import type { JournalOwner } from './format.js';
import { Journal } from './journal.js';

/** Identifies one run that uses the journal, and receives write errors. */
type ErrorListener = (error: Error) => void;

/** A pool's journal. It is open, and locked, while any of the pool's runs uses it. */
export class SharedJournal {
  readonly #path: string;
  readonly #owner: JournalOwner;
  readonly #listeners = new Set<ErrorListener>();
  #journal: Journal | undefined;
  #error: Error | undefined;

  constructor(path: string, owner: JournalOwner) {
    this.#path = path;
    this.#owner = owner;
  }

  /** Throws if the journal cannot be used. */
  join(listener: ErrorListener): Journal {
    if (this.#error) throw this.#error;
    this.#journal ??= new Journal(this.#path, this.#owner, (error) => {
      this.#error = error;
      for (const each of this.#listeners) each(error);
    });
    this.#listeners.add(listener);
    return this.#journal;
  }

  leave(listener: ErrorListener): void {
    if (!this.#listeners.has(listener)) return;
    this.flush();
    if (this.#listeners.size === 1) {
      this.#journal?.close();
      this.#journal = this.#error = undefined;
    }
    this.#listeners.delete(listener);
  }

  flush(): void {
    this.#journal?.flush();
  }
}
