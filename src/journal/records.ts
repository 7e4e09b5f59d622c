// Makes records of a journal's lines.
import { isRecord } from '../core/checks.js';
import type { JobResult } from '../core/result.js';
import type { CommandOutput } from '../commands/run/shell-factory.js';
import { dataOf, hasData, type JournalOwner, type OutcomeLine, outcomeOf } from './format.js';

/** A failed command's output is `truncated` if only its end was kept. */
export type SavedOutput = CommandOutput & { truncated?: true };

export const NO_OUTPUT: SavedOutput = { stdout: Buffer.alloc(0), stderr: Buffer.alloc(0), exitCode: null };

/** With a queue, only the shape of a value shows that the job was a command. */
export function isOutput(value: unknown): value is SavedOutput {
  if (!isRecord(value) || !Buffer.isBuffer(value.stdout) || !Buffer.isBuffer(value.stderr)) return false;
  return /^stdout,stderr,exitCode(,truncated)?$/.test(Object.keys(value).join());
}

/** The record has no `data` if that was not kept. `output` is set for a command, and its error does not repeat that. */
export function recordOf(
  line: OutcomeLine,
  owner: JournalOwner | undefined,
): { record: JobResult; output?: SavedOutput } {
  const { id, attempts, handler = 'default' } = line;
  const outcome = outcomeOf(line);
  if (outcome.host === undefined) delete outcome.host;
  const record = { id, ...(hasData(line) && { data: dataOf(line) }), handler, attempts, ...outcome } as JobResult;
  if (!owner || 'module' in owner) return { record };
  const value: unknown = record.error ? (record.error as { output?: unknown }).output : record.value;
  if (!('command' in owner) && !isOutput(value)) return { record };
  if (record.error) Reflect.deleteProperty(record.error, 'output');
  // Without its output, a failure's message still tells how it exited.
  const exitCode = Number(/^The command exited with status (\d+)/.exec(record.error?.message ?? '')?.[1] ?? NaN);
  return { record, output: (value as SavedOutput | undefined) ?? { ...NO_OUTPUT, exitCode: exitCode || null } };
}

export const lastLineOf = (stderr: Buffer): string | undefined =>
  stderr
    .toString()
    .trimEnd()
    .split(/[\r\n]/)
    .at(-1) || undefined;
