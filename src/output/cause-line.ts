// The line of a failed command's output that is taken for its cause.
import { type CommandOutput, lastLineOf } from '../commands/result.js';
import { type SpoolFolder, tailOf } from '../commands/run/spool-folder.js';

const TAIL = 64 * 1024;
const BINARY = /[\0\ufffd]/;

/** The last line of stderr or, if that is blank, of stdout, unless that is binary data. */
export function causeLineOf(
  output: CommandOutput | undefined,
  folder?: SpoolFolder,
): { stream: 'stdout' | 'stderr'; line: string } | undefined {
  if (!output) return undefined;
  const ofStderr = lastLineOf(tailOf(output.stderr, TAIL, folder));
  if (ofStderr) return { stream: 'stderr', line: ofStderr };
  const line = lastLineOf(tailOf(output.stdout, TAIL, folder));
  return line && !BINARY.test(line) ? { stream: 'stdout', line } : undefined;
}
