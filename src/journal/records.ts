// Makes records of a journal's lines.
import type { JobResult } from '../core/result.js';
import type { CommandOutput } from '../commands/result.js';
import { outputFromMessage, storedOutputOf, withPlainError } from '../commands/stored-result.js';
import { dataOf, hasData, type JournalOwner, type OutcomeLine, outcomeOf } from './format.js';

/** The record has no `data` if that was not kept. `output` is set for a command, and its error does not repeat that. */
export function recordOf(
  line: OutcomeLine,
  owner: JournalOwner | undefined,
): { record: JobResult; output?: CommandOutput } {
  const { id, attempts, handler = 'default' } = line;
  const outcome = outcomeOf(line);
  if (outcome.host === undefined) delete outcome.host;
  const record = { id, ...(hasData(line) && { data: dataOf(line) }), handler, attempts, ...outcome } as JobResult;
  if (line.status === 'done' && line.writes) record.writes = line.writes.map(({ path }) => path);
  if (!owner || 'module' in owner) return { record };
  const stored = storedOutputOf(record);
  if (!stored && !('command' in owner)) return { record };
  const output = stored ?? (record.value as CommandOutput | undefined) ?? outputFromMessage(record.error?.message);
  return { record: withPlainError(record), output };
}
