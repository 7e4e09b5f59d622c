// Runs in the worker: its part of the operating system. It is apart from system.ts, which would slow a worker's start.
import { ignoreConsoleKeys } from './windows/console.js';

/** Keeps the terminal's keys from this process and its children. Elsewhere, its own session does that already. */
export function ignoreTerminalKeys(): void {
  if (process.platform === 'win32') ignoreConsoleKeys();
}
