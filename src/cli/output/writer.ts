import type { JobResult } from '../../result.js';
import type { Printed } from './printed.js';

/** How a command's try ended, whether or not it failed. */
export interface CommandResult {
  stdout: Printed;
  stderr: Printed;
  exitCode: number | null;
}

/** Writes records in one format. */
export interface Writer {
  /** If it returns a promise, the next record waits for that. */
  write(record: JobResult, command?: CommandResult): Promise<void> | undefined;
  end?(): void;
}
