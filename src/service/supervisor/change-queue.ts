// Runs in the boss: runs a service's reloads and restarts one at a time, and merges the restarts that wait.

export interface RestartOptions {
  force: boolean;
  keepConfig: boolean;
}

/** A restart, shared by the requests that were merged into it. */
export interface Restart extends RestartOptions {
  /** Resolves when the workers that it has discarded, old or new, have exited. */
  drained?: Promise<void>;
}

export class ChangeQueue {
  #last: Promise<unknown> = Promise.resolve();
  #nextRestart: { restart: Restart; done: Promise<void> } | undefined;

  /** Whether a forced restart is waiting. */
  get hasForcedRestart(): boolean {
    return this.#nextRestart?.restart.force === true;
  }

  /** Holds back later changes until this promise has settled. */
  waitFor(work: Promise<void>): Promise<void> {
    this.#last = work.catch(() => undefined);
    return work;
  }

  add(change: () => Promise<void>): Promise<void> {
    return this.waitFor(this.#last.then(change));
  }

  /** At most one restart waits, and further requests are merged into it. */
  addRestart(
    { force, keepConfig }: RestartOptions,
    run: (restart: Restart) => Promise<void>,
  ): { restart: Restart; done: Promise<void> } {
    const restart = this.#nextRestart?.restart ?? { force, keepConfig };
    restart.force ||= force;
    restart.keepConfig &&= keepConfig;
    const begin = (): Promise<void> => {
      this.#nextRestart = undefined;
      return run(restart);
    };
    return (this.#nextRestart ??= { restart, done: this.add(begin) });
  }
}
