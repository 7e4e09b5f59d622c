// The interface that all output formats implement.
import type { JobResult } from '../core/result.js';
import type { CommandOutput } from '../commands/result.js';
import type { SpoolFolder } from '../commands/run/spool-folder.js';
import { CapturedOutput } from './captured-output.js';

/** The output and exit code of a command's attempt, successful or not. */
export interface CommandResult {
  stdout: CapturedOutput;
  stderr: CapturedOutput;
  exitCode: number | null;
}

export const commandResultOf = ({ stdout, stderr, exitCode }: CommandOutput, folder?: SpoolFolder): CommandResult => ({
  stdout: new CapturedOutput(stdout, folder),
  stderr: new CapturedOutput(stderr, folder),
  exitCode,
});

/** Writes records in one format. */
export interface Writer {
  /** If it returns a promise, the next record waits for that. */
  write(record: JobResult, command?: CommandResult): Promise<void> | undefined;
  /** `complete` is false if the run could not start, in which case nothing may be written. */
  end(complete: boolean): void;
}
