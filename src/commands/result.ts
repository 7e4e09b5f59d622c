// A command's result. It is the `value` of a job that is done, and the `output` of one that has failed.
import type { Outcome } from '../core/result.js';
import type { Captured } from './run/spool-folder.js';

export interface CommandOutput {
  stdout: Captured;
  stderr: Captured;
  /** `null` if it did not end by itself. */
  exitCode: number | null;
  /** Set if a journal has kept only the end of a failed command's output. */
  truncated?: true;
}

/** The output stands beside the error, which the pool itself makes for a timeout, an abort or a shell that has died. */
export type CommandOutcome = Outcome & { output?: CommandOutput };

export const NO_OUTPUT: CommandOutput = { stdout: Buffer.alloc(0), stderr: Buffer.alloc(0), exitCode: null };

export const outputOf = ({ value, output }: CommandOutcome): CommandOutput =>
  (value as CommandOutput | undefined) ?? output ?? NO_OUTPUT;

/** A line of punctuation, such as the `^` under a syntax error, tells no cause if another has words. */
export function lastLineOf(text: Buffer): string | undefined {
  const lines = text
    .toString()
    .trimEnd()
    .split(/[\r\n]/);
  return lines.findLast((line) => /[\p{L}\p{N}]/u.test(line)) ?? (lines.at(-1) || undefined);
}
