// Counts the jobs that were done only after a retry, and groups them by their first error.
import type { EarlierError } from '../core/result.js';
import { excerpt } from '../util/text.js';
import { FailureGroups } from './failure-groups.js';

export class RetriedJobs {
  count = 0;
  readonly groups = new FailureGroups();

  /** `first` is undefined if an earlier version has run the job. A command's last line is a part of the cause. */
  add(id: number, data: unknown, first: EarlierError | undefined): void {
    this.count++;
    if (!first) return;
    const line = typeof first.lastLine === 'string' ? first.lastLine : undefined;
    this.groups.add(id, data, withLastLine(first, line), line && excerpt(line, 200));
  }
}

/** The error, with a command's last line at the end of its message. */
export function withLastLine({ name, code, message }: EarlierError, line: unknown): EarlierError {
  if (typeof line !== 'string') return { name, code, message };
  return { name, code, message: `${String(message).replace(/\.$/, '')}: ${line.slice(0, 300)}` };
}
