// The `chunk` option: several records per job.
import { MalformedRecordError } from '../core/errors.js';
import { type Grouper, type Grouping, markGroup } from '../core/groups.js';
import { isUnterminated } from '../commands/template/chunk-input.js';

export const chunksOf = (size: number): Grouping =>
  function chunker<Item>(recordOf: (item: Item) => unknown, onGroup: (group: Item[]) => void): Grouper<Item> {
    const chunk: Item[] = [];
    const flush = (): void => void (chunk.length > 0 && onGroup(chunk.splice(0)));
    // A last line without a line break ends its chunk, or the next file's first line would join it.
    return { add: (item) => void ((chunk.push(item) === size || isUnterminated(recordOf(item))) && flush()), flush };
  };

/**
 * Groups the records into jobs. A malformed one stays a job of its own, so that it fails no others. With `positional`,
 * a record's place in its group has a meaning, so a resume must not move it to another.
 */
export async function* inGroups(
  batches: AsyncIterable<unknown[]>,
  grouping: Grouping,
  positional = false,
): AsyncGenerator<unknown[], void, undefined> {
  const jobs: unknown[] = [];
  const grouper = grouping<unknown>(
    (record) => record,
    (group) => jobs.push(markGroup(group, positional ? undefined : grouping)),
  );
  let failure: { error: unknown } | undefined;
  try {
    for await (const records of batches) {
      for (const record of records) {
        if (record instanceof MalformedRecordError) jobs.push(record);
        else grouper.add(record);
      }
      if (jobs.length > 0) yield jobs.splice(0);
    }
  } catch (error) {
    failure = { error };
  }
  grouper.flush();
  if (jobs.length > 0) yield jobs;
  if (failure) throw failure.error;
}
