// `readJobs()`. It checks its arguments at once, and loads the readers when the first job is asked for.
import { fileURLToPath } from 'node:url';
import { checkValue, file as fileRule } from '../core/checks.js';
import { checkEncoding, checkReadOptions } from './check-options.js';
import type { ReadJobsOptions } from './options.js';

type Stream<Item> = AsyncGenerator<Item, void, undefined>;

/** Makes `return()` abort the read. It would otherwise wait for a pending `next()`, forever on an idle pipe. */
export function stoppable<Item>(options: ReadJobsOptions, read: (signal: AbortSignal) => Stream<Item>): Stream<Item> {
  checkReadOptions(options);
  checkEncoding(options.encoding);
  const controller = new AbortController();
  const generator = read(controller.signal);
  const finish = generator.return.bind(generator);
  generator.return = (value) => {
    controller.abort();
    return finish(value);
  };
  return generator;
}

/**
 * Streams the jobs of a JSON-lines, JSON, CSV, TSV, .xlsx, YAML or plain-text file, or of stdin for `'-'`, for `pool.map()`.
 * A record that cannot be read is yielded as an error, which the pool turns into a failed job.
 */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- Like JSON.parse(): only the caller knows the shape.
export function readJobs(file: string | URL, options: ReadJobsOptions = {}): AsyncGenerator<any, void, undefined> {
  checkValue('The file of readJobs()', file, fileRule);
  const path = file instanceof URL || file.startsWith('file://') ? fileURLToPath(file) : file;
  return stoppable(options, async function* (signal) {
    const { batchesOf } = await import('./pipeline.js');
    for await (const jobs of batchesOf([path], options, signal)) for (const job of jobs) yield job;
  });
}
