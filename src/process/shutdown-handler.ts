// Runs in the boss: graceful shutdown on signals.
import { setTimeout as sleep } from 'node:timers/promises';
import { type Shutdown, surviveClosedOutput } from '../os/closed-output.js';
import { now } from '../util/clock.js';
import { onProcess } from '../util/process-events.js';
import { Deadline } from './deadline.js';

/** npm and pnpm deliver one Ctrl-C twice. A repeat within this many milliseconds is the same key press. */
const REPEAT_WINDOW = 300;

/** Each is called when a graceful shutdown begins in this process. */
export const shutdownListeners = new Set<() => void>();

export interface Stoppable {
  /** Start nothing new, and let what is running finish. */
  stop(signal: NodeJS.Signals): void;
  /** Abort what is running. */
  abort(): void;
}

/** Handles TERM and INT: first a graceful shutdown, then an abort on a second INT or after `shutdownTimeout`. */
export class ShutdownHandler implements Shutdown {
  readonly delay = 100;
  /** Hears of every signal, also of one that changes nothing. */
  onSignal: ((signal: NodeJS.Signals) => void) | undefined;
  readonly #target: Stoppable;
  readonly #shutdownTimeout: number;
  readonly #deadline = new Deadline(() => this.abort('SIGTERM'));
  readonly #unlisten: (() => void)[];
  #stoppedAt: number | undefined;
  #aborted = false;

  constructor(target: Stoppable, shutdownTimeout: number, signals: ('SIGTERM' | 'SIGINT')[] = ['SIGTERM', 'SIGINT']) {
    this.#target = target;
    this.#shutdownTimeout = shutdownTimeout;
    this.#unlisten = signals.map((signal) => onProcess(signal, () => this.receive(signal)));
    this.#unlisten.push(surviveClosedOutput(this));
  }

  hasBegun(): boolean {
    return this.#stoppedAt !== undefined;
  }

  /** The first signal starts a graceful shutdown. A later INT aborts. */
  receive(signal: NodeJS.Signals): void {
    this.onSignal?.(signal);
    if (this.#stoppedAt === undefined) {
      this.#stoppedAt = Infinity;
      for (const listener of shutdownListeners) listener();
      this.#deadline.set(now() + this.#shutdownTimeout);
      this.#target.stop(signal);
      // Stopping a large batch takes time, during which the repeat waits in line.
      this.#stoppedAt = now();
    } else if (signal === 'SIGINT' && now() - this.#stoppedAt > REPEAT_WINDOW) {
      this.abort(signal);
    }
  }

  abort(signal: NodeJS.Signals): void {
    if (this.#aborted) return;
    this.#aborted = true;
    if (this.#stoppedAt === undefined) this.receive(signal);
    this.#deadline.set(Infinity);
    this.#target.abort();
  }

  /** Removes the listeners after `REPEAT_WINDOW`, since a duplicate signal with no listener would kill the process. */
  async close(): Promise<void> {
    this.#deadline.set(Infinity);
    const left = this.#stoppedAt === undefined ? 0 : this.#stoppedAt + REPEAT_WINDOW - now();
    if (left > 0) await sleep(Math.min(left, REPEAT_WINDOW));
    for (const unlisten of this.#unlisten) unlisten();
  }
}
