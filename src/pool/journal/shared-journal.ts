import type { Task } from './format.js';
import { Journal } from './journal.js';

export interface JournalUser {
  fail(error: unknown): void;
}

/** A pool's journal. It is open, and locked, while any of the pool's runs uses it. */
export class SharedJournal {
  readonly #path: string;
  readonly #task: Task;
  readonly #users = new Set<JournalUser>();
  #journal: Journal | undefined;
  #error: Error | undefined;

  constructor(path: string, task: Task) {
    this.#path = path;
    this.#task = task;
  }

  /** Throws if the journal cannot be used. */
  join(user: JournalUser): Journal {
    if (this.#error) throw this.#error;
    this.#journal ??= new Journal(this.#path, this.#task, (error) => {
      this.#error = error;
      for (const each of this.#users) each.fail(error);
    });
    this.#users.add(user);
    return this.#journal;
  }

  leave(user: JournalUser): void {
    if (!this.#users.has(user)) return;
    this.flush();
    if (this.#users.size === 1) {
      this.#journal?.close();
      this.#journal = this.#error = undefined;
    }
    this.#users.delete(user);
  }

  flush(): void {
    this.#journal?.flush();
  }
}
