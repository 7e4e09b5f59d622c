// Ctrl-C is no fault in the script, so an InterruptedError that nobody catches gets one line and no stack trace.
import { writeSync } from 'node:fs';
import { constants } from 'node:os';
import type { InterruptedError } from '../../core/errors.js';
import { exitByInterrupt } from '../../os/interrupt.js';

const summaries = new WeakMap<object, string>();
let listening = false;

function onUncaught(error: Error): void {
  const summary = summaries.get(error);
  if (summary === undefined) return;
  if (process.listenerCount('uncaughtException') > 0 || process.hasUncaughtExceptionCaptureCallback()) return;
  try {
    writeSync(2, `${summary}\n`);
  } catch {
    // Ctrl-C has ended the reader of stderr too.
  }
  const { signal } = error as InterruptedError;
  if (signal === 'SIGINT') exitByInterrupt();
  process.exit(128 + constants.signals[signal]);
}

/**
 * A monitor does not affect other errors. It is never removed, since `finally` blocks can delay an error indefinitely.
 */
export function watchUncaughtInterruptions(): void {
  if (!listening) process.on('uncaughtExceptionMonitor', onUncaught);
  listening = true;
}

/** `summary` is the line to print if nobody catches the error. */
export function withSummary(error: InterruptedError, summary: string): InterruptedError {
  summaries.set(error, summary);
  return error;
}
