import { setTimeout as sleep } from 'node:timers/promises';
import { now } from '../clock.js';
import { Deadline } from './deadline.js';
import { onProcess } from './listeners.js';

/** npm and pnpm deliver one Ctrl-C twice. A repeat within this many milliseconds is the same key press. */
const SAME_PRESS = 300;

export interface Stoppable {
  /** Start nothing new, and let what is running finish. */
  stop(signal: NodeJS.Signals): void;
  /** Abort what is running. */
  force(): void;
}

/** Turns TERM and INT into the two steps of a stop. */
export class Interruption {
  readonly #target: Stoppable;
  readonly #shutdownTimeout: number;
  readonly #deadline = new Deadline(() => this.force('SIGTERM'));
  readonly #unlisten: (() => void)[];
  #stoppedAt: number | undefined;
  #forced = false;

  constructor(target: Stoppable, shutdownTimeout: number, signals: ('SIGTERM' | 'SIGINT')[] = ['SIGTERM', 'SIGINT']) {
    this.#target = target;
    this.#shutdownTimeout = shutdownTimeout;
    this.#unlisten = signals.map((signal) => onProcess(signal, () => this.receive(signal)));
  }

  /** The first signal stops; a later INT forces. */
  receive(signal: NodeJS.Signals): void {
    if (this.#stoppedAt === undefined) {
      this.#stoppedAt = Infinity;
      this.#deadline.set(now() + this.#shutdownTimeout);
      this.#target.stop(signal);
      // Stopping a large batch takes time, during which the repeat waits in line.
      this.#stoppedAt = now();
    } else if (signal === 'SIGINT' && now() - this.#stoppedAt > SAME_PRESS) {
      this.force(signal);
    }
  }

  force(signal: NodeJS.Signals): void {
    if (this.#forced) return;
    this.#forced = true;
    if (this.#stoppedAt === undefined) this.receive(signal);
    this.#deadline.set(Infinity);
    this.#target.force();
  }

  /** Stops listening, but not before the repeat of a signal has had its time, or it would kill the process. */
  async end(): Promise<void> {
    this.#deadline.set(Infinity);
    const left = this.#stoppedAt === undefined ? 0 : this.#stoppedAt + SAME_PRESS - now();
    if (left > 0) await sleep(Math.min(left, SAME_PRESS));
    this.#deadline.set(Infinity);
    for (const unlisten of this.#unlisten) unlisten();
  }
}
