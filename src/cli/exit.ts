// Exits the CLI once its output is flushed.
import { closeSync } from 'node:fs';
import { constants } from 'node:os';
import { isatty } from 'node:tty';
import { onStopSignal } from '../batch/signals.js';
import { exitByInterrupt } from '../os/interrupt.js';
import { fifosDrained } from '../util/fifo-writer.js';
import { exitAfterOutput } from '../worker/pipes.js';

/** Milliseconds that a run stopped by a signal waits for its remaining output to be read. */
const FLUSH_TIMEOUT = 1000;

const INTERRUPTED = 130;

const terminals = [0, 1, 2].filter(isatty);

const end = (status: number): void => (status === INTERRUPTED ? exitByInterrupt() : process.exit(status));

/** Exits explicitly, because stdin, or with `-j 0` a handler's resources, may keep the event loop alive. */
export async function exit(status: number): Promise<void> {
  // Node restores a terminal's settings as it exits, and aborts if the terminal has hung up.
  process.on('exit', () => terminals.forEach((descriptor) => isatty(descriptor) || closeSync(descriptor)));
  if (status > 128) setTimeout(end, FLUSH_TIMEOUT, status);
  else onStopSignal((signal) => setTimeout(end, FLUSH_TIMEOUT, 128 + constants.signals[signal]));
  await fifosDrained();
  exitAfterOutput(status, end);
}
