// What the CLI uses to read job files.
import { stoppable } from './loader.js';
import type { ReadSettings } from './options.js';
import { batchesOf } from './pipeline.js';

export { FORMATS } from './check-options.js';
export { columnsOf } from './csv/header.js';
export { formatOf, type ReadJobsOptions } from './options.js';
export { contentFormatOf, isTable, parseBytes } from './pipeline.js';

/** The jobs of several files, in one array per read. `return()` closes an idle pipe at once. */
export function readJobBatches(
  files: string[],
  options: ReadSettings = {},
): AsyncGenerator<unknown[], void, undefined> {
  const given = { ...options };
  delete given.reporter;
  delete given.forCommand;
  return stoppable(given, (signal) => batchesOf(files, options, signal));
}
