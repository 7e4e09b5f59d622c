import { AbortError } from '../../core/errors.js';
import type { JobResult } from '../../core/result.js';

/** The values of a `map()`, up to its first job that is not done. */
export async function* valuesOf(records: AsyncIterable<JobResult>): AsyncGenerator<unknown, void, undefined> {
  let skipped: JobResult | undefined;
  for await (const record of records) {
    if (record.status === 'failed') throw record.error;
    // The failure that has stopped the run may come later, and is the better error.
    if (record.status === 'skipped') skipped ??= record;
    else if (!skipped) yield record.value;
  }
  if (skipped) throw new AbortError(`Job ${skipped.id} never started, because the pool was stopped by force.`);
}
