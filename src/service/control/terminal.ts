// Tells the HUP of a closed terminal from one that asks for a restart.
import { closeSync, constants, openSync } from 'node:fs';
import { isatty } from 'node:tty';
import { now, Timer } from '../../util/clock.js';

const POLL_INTERVAL = 500;
/** A HUP belongs to the loss of the terminal if they are at most this many milliseconds apart, in either order. */
const HANGUP_WINDOW = 2000;

/** `nohup` leaves the controlling terminal, but takes it off all three standard streams. */
function hasTerminal(): boolean {
  if (![0, 1, 2].some((descriptor) => isatty(descriptor))) return false;
  try {
    closeSync(openSync('/dev/tty', constants.O_RDONLY | constants.O_NONBLOCK));
    return true;
  } catch (error) {
    return !['ENXIO', 'EIO', 'ENOENT'].includes((error as NodeJS.ErrnoException).code ?? '');
  }
}

export class TerminalWatcher {
  readonly #onHangup: () => void;
  readonly #poll = new Timer(() => this.#check());
  #lostAt = -Infinity;
  #hupAt = -Infinity;

  constructor(onHangup: () => void) {
    this.#onHangup = onHangup;
    if (hasTerminal()) this.#poll.start(POLL_INTERVAL);
  }

  /** Takes note of a HUP, and returns whether it was a hangup. A service that was disowned gets none. */
  receiveHup(): boolean {
    if (this.#poll.running) this.#check();
    this.#hupAt = now();
    const isHangup = this.#hupAt - this.#lostAt < HANGUP_WINDOW;
    if (isHangup) this.#onHangup();
    return isHangup;
  }

  close(): void {
    this.#poll.stop();
  }

  #check(): void {
    if (hasTerminal()) return void this.#poll.start(POLL_INTERVAL);
    this.#poll.stop();
    this.#lostAt = now();
    // The log may be on that terminal.
    process.stderr.on('error', () => undefined);
    if (this.#lostAt - this.#hupAt < HANGUP_WINDOW) this.#onHangup();
  }
}
