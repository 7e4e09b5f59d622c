// The `chunk` option: several records per job.
import { MalformedRecordError } from '../core/errors.js';
import { isUnterminated } from '../shell/chunk-input.js';

/** Groups the records into jobs of `size`. A malformed one stays a job of its own, so that it fails no others. */
export async function* inChunks(
  batches: AsyncIterable<unknown[]>,
  size: number,
): AsyncGenerator<unknown[], void, undefined> {
  let chunk: unknown[] = [];
  try {
    for await (const records of batches) {
      const jobs = [];
      for (const record of records) {
        if (record instanceof MalformedRecordError) jobs.push(record);
        // A last line without a line break ends its chunk, or the next file's first line would join it.
        else if (chunk.push(record) === size || isUnterminated(record)) {
          jobs.push(chunk);
          chunk = [];
        }
      }
      if (jobs.length > 0) yield jobs;
    }
  } catch (error) {
    if (chunk.length > 0) yield [chunk];
    throw error;
  }
  if (chunk.length > 0) yield [chunk];
}
