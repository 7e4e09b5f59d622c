import { closeSync } from 'node:fs';
import { isatty } from 'node:tty';
import { exitAfterOutput } from '../worker/pipes.js';

/** Milliseconds that a run which a signal has ended waits for a reader of its last words. */
const LAST_WORDS = 1000;

const terminals = [0, 1, 2].filter(isatty);

/** Not left to the event loop: stdin may be open still, and with `-j 0` so may whatever a handler has opened. */
export function exit(status: number): void {
  // Node restores a terminal's settings as it exits, and aborts if the terminal has hung up.
  process.on('exit', () => terminals.forEach((descriptor) => isatty(descriptor) || closeSync(descriptor)));
  if (status > 128) setTimeout(() => process.exit(status), LAST_WORDS);
  exitAfterOutput(status);
}
