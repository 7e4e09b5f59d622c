// Where the output of commands goes while they run, and until it has been printed.
import type { CommandOutput } from '../result.js';
import { discard, type SpoolFolder } from './spool-folder.js';
import type { Spool } from './spool.js';

/** From this many failed attempts that wait to be printed or retried, even small output goes to disk. */
const MAX_IN_MEMORY = 64;

/** Reads the output of commands while they run. */
export interface AttemptWatcher {
  /** How many retried attempts it still holds. It deletes their spool files itself. */
  readonly heldAttempts: number;
  /** An attempt is starting, and will write its stdout and stderr to these spools. */
  onAttempt(id: number, data: unknown, spools: Spool[]): void;
}

export class Spools {
  /** Without one, all output stays in memory. */
  readonly folder: SpoolFolder | undefined;
  readonly watcher: AttemptWatcher | undefined;
  /** Whether a command's stderr is part of its stdout, which keeps the order between the two. */
  readonly mergesStreams: boolean;
  #failures = 0;

  constructor(folder?: SpoolFolder, watcher?: AttemptWatcher, mergesStreams = false) {
    this.folder = folder;
    this.watcher = watcher;
    this.mergesStreams = mergesStreams;
  }

  get shouldSpill(): boolean {
    return this.#failures + (this.watcher?.heldAttempts ?? 0) >= MAX_IN_MEMORY;
  }

  onFailure(): void {
    this.#failures++;
  }

  /** A failed attempt's output has been printed, or a retry has superseded it. */
  releaseFailure(output: CommandOutput, isRetried = false): void {
    this.#failures--;
    if (!isRetried || !this.watcher) this.discard(output);
  }

  discard({ stdout, stderr }: CommandOutput): void {
    for (const captured of [stdout, stderr]) discard(captured, this.folder);
  }
}
