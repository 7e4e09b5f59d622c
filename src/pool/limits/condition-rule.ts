// Runs in the boss: holds jobs back while a start condition, such as enough free memory, does not hold.
import { Timer } from '../../util/clock.js';
import { Line } from './line.js';
import type { StartCondition } from './options.js';
import { type Need, ONE, type OnRoom, type Release, type Rule } from './rule.js';

/** Milliseconds between checks while jobs are held back. */
const POLL = 100;

export class ConditionRule implements Rule {
  readonly isShared = true;
  readonly appliesBackpressure = true;
  readonly #line = new Line('', 1);
  readonly #timer = new Timer(() => this.#reopen());

  constructor(
    private readonly condition: StartCondition,
    private readonly onRoom: OnRoom,
  ) {}

  needOf(): Need {
    return ONE;
  }

  /** The line has room for one more job, or for none. */
  lineFor(): Line {
    const { uses } = this.#line;
    const holds = uses === 0 || this.condition.holds();
    this.#line.capacity = holds ? uses + 1 : 0;
    if (!holds && !this.#timer.running) this.#timer.start(POLL);
    return this.#line;
  }

  take(): Release {
    this.#line.use(1);
    this.#reopen();
    return () => {
      this.#line.free(1);
      this.#reopen();
    };
  }

  review(): void {
    // It has one line, for good.
  }

  describe(): string {
    return `waiting for ${this.condition.name}`;
  }

  /** Lets the first waiting job try again. */
  #reopen(): void {
    this.#line.capacity = this.#line.uses + 1;
    this.onRoom(this, this.#line);
  }
}
