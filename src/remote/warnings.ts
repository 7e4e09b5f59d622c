// Warnings about Redis, whose cause can recur many times a second.
import type { Logger } from '../log/logger.js';
import { Timer } from '../util/clock.js';
import { warn } from '../util/warning.js';

/** Milliseconds between the counts of a repeated warning. */
const COUNT_INTERVAL = 30_000;

/** The library's default logger: warnings and errors become process warnings. */
export const WARNINGS: Logger = {
  debug: () => undefined,
  info: () => undefined,
  warn: (fields, message) => warn(`${message} ${JSON.stringify(fields)}`),
  error: (fields, message) => WARNINGS.warn(fields, message),
};

type Fields = Record<string, unknown>;

/** Logs a warning once, and then only how often it was repeated. */
export class CountedWarnings {
  readonly #logger: Logger;
  readonly #recent = new Map<string, { fields: Fields; message: string; repeated: number }>();
  readonly #timer = new Timer(() => this.flush());

  constructor(logger: Logger) {
    this.#logger = logger;
  }

  /** Returns whether it was logged. Warnings are the same if their message and `reason` are, numbers aside. */
  warn(fields: Fields, message: string): boolean {
    const key = `${message} ${String(fields.reason).replace(/\S*\d\S*/g, '')}`;
    const known = this.#recent.get(key);
    if (!this.#timer.running) this.#timer.start(COUNT_INTERVAL);
    this.#recent.set(key, { fields, message, repeated: known ? known.repeated + 1 : 0 });
    if (!known) this.#logger.warn(fields, message);
    return !known;
  }

  /** Logs the counts, and forgets each warning that has not recurred. */
  flush(): void {
    for (const [key, warning] of this.#recent) {
      const { fields, message, repeated } = warning;
      if (repeated === 0) this.#recent.delete(key);
      else this.#logger.warn({ ...fields, repeated }, message);
      warning.repeated = 0;
    }
    if (this.#recent.size > 0) this.#timer.start(COUNT_INTERVAL);
  }
}
