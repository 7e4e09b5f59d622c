// `readJournal()`. It checks its argument at once, and loads the reader when the first record is asked for.
import { checkOptions, checkValue, file as fileRule, flag } from '../core/checks.js';
import type { JobResult } from '../core/result.js';
import { pathOf } from '../core/files.js';
import type { ReadJournalOptions } from './reader.js';

async function* recordsOf(path: string, options: ReadJournalOptions): AsyncGenerator<JobResult, void, undefined> {
  yield* (await import('./read-journal.js')).recordsOf(path, options);
}

/**
 * Streams the last record of each job in a journal, in the order of their ids. A record has no `data` if the journal has
 * not kept it. A run may be writing to the file meanwhile. `In` and `Out` are the types of the data and the values.
 */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- types are opt-in, as for `JobResult`
export function readJournal<In = any, Out = any>(
  file: string | URL,
  options: ReadJournalOptions | number = {},
): AsyncGenerator<JobResult<In, Out>, void, undefined> {
  // `paths.map(readJournal)` passes an index.
  if (typeof options === 'number') options = {};
  checkValue('The file of readJournal()', file, fileRule);
  checkOptions('readJournal()', options, { lastRun: flag });
  return recordsOf(pathOf(file), { lastRun: options.lastRun });
}
