// Exits the CLI once its output is flushed.
import { closeSync } from 'node:fs';
import { isatty } from 'node:tty';
import { exitAfterOutput } from '../worker/pipes.js';

/** Milliseconds that a run stopped by a signal waits for its remaining output to be read. */
const FLUSH_TIMEOUT = 1000;

const terminals = [0, 1, 2].filter(isatty);

/** Exits explicitly, because stdin, or with `-j 0` a handler's resources, may keep the event loop alive. */
export function exit(status: number): void {
  // Node restores a terminal's settings as it exits, and aborts if the terminal has hung up.
  process.on('exit', () => terminals.forEach((descriptor) => isatty(descriptor) || closeSync(descriptor)));
  if (status > 128) setTimeout(() => process.exit(status), FLUSH_TIMEOUT);
  exitAfterOutput(status);
}
