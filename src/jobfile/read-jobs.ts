// Entry point for job files. The steps: read bytes, decompress, decode to text, parse into records, group into chunks.
import { fileURLToPath } from 'node:url';
import { checkValue, file as fileRule } from '../core/checks.js';
import { inChunks } from './chunks.js';
import { CsvParser } from './csv/parser.js';
import { unpacked } from './gzip.js';
import { JsonParser } from './json/parser.js';
import { jsonLinesParser } from './json/value.js';
import { checkReadOptions, type Format, formatOf, type ReadJobsOptions, type ReadSettings } from './options.js';
import { type Parser, Records } from './records.js';
import { PROCESS_WARNINGS } from './reporter.js';
import { bytesOf, findSource, type Source } from './source.js';
import { checkEncoding, decoded } from './text/decode.js';
import { plainLinesParser } from './text/plain-lines.js';
import { yamlParser } from './yaml.js';

export { columnsOf } from './csv/header.js';
export { type Format, formatOf, FORMATS, type ReadJobsOptions } from './options.js';

type Stream<Item> = AsyncGenerator<Item, void, undefined>;

function parserFor(format: Format, records: Records, options: ReadSettings): Parser {
  if (format === 'lines') return plainLinesParser(records, options);
  if (options.null) return jsonLinesParser(records, true);
  if (format === 'json' || format === 'jsonl') return new JsonParser(records, format === 'jsonl');
  if (format === 'yaml') return yamlParser(records);
  return new CsvParser(records, format === 'tsv', options);
}

export async function* parseBytes(
  bytes: AsyncIterable<Buffer>,
  { name, live }: Pick<Source, 'name' | 'live'>,
  format: Format,
  options: ReadSettings,
): Stream<unknown[]> {
  const records = new Records(name, options.reporter ?? PROCESS_WARNINGS);
  const parser = parserFor(format, records, options);
  try {
    for await (const text of decoded(unpacked(bytes, name), records, format, options)) {
      parser.push(text);
      if (live) parser.pause?.();
      yield* records.drain();
    }
  } catch (error) {
    // Still yield the complete records before the error.
    parser.pause?.();
    yield* records.drain();
    throw error;
  }
  parser.end();
  yield* records.drain();
}

async function* recordsOf(files: string[], options: ReadSettings, signal: AbortSignal): Stream<unknown[]> {
  for (const source of files.map(findSource)) {
    yield* parseBytes(bytesOf(source, signal), source, formatOf(source.path, options), options);
  }
}

async function* batchesOf(files: string[], options: ReadSettings, signal: AbortSignal): Stream<unknown[]> {
  const records = recordsOf(files, options, signal);
  try {
    for await (const jobs of options.chunk ? inChunks(records, options.chunk) : records) {
      if (signal.aborted) return;
      yield jobs;
    }
  } catch (error) {
    if (!signal.aborted) throw error;
  }
}

/** Makes `return()` abort the read. It would otherwise wait for a pending `next()`, forever on an idle pipe. */
function stoppable<Item>(options: ReadJobsOptions, read: (signal: AbortSignal) => Stream<Item>): Stream<Item> {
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

/** The jobs of several files, in one array per read. `return()` closes an idle pipe at once. */
export function readJobBatches(files: string[], options: ReadSettings = {}): Stream<unknown[]> {
  const given = { ...options };
  delete given.reporter;
  delete given.forCommand;
  return stoppable(given, (signal) => batchesOf(files, options, signal));
}

/**
 * Streams the jobs of a JSON-lines, JSON, CSV, TSV, YAML or plain-text file, or of stdin for `'-'`, for `pool.map()`.
 * A record that cannot be read is yielded as an error, which the pool turns into a failed job.
 */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- Like JSON.parse(): only the caller knows the shape.
export function readJobs(file: string | URL, options: ReadJobsOptions = {}): AsyncGenerator<any, void, undefined> {
  checkValue('The file of readJobs()', file, fileRule);
  const path = file instanceof URL || file.startsWith('file://') ? fileURLToPath(file) : file;
  return stoppable(options, async function* (signal) {
    for await (const jobs of batchesOf([path], options, signal)) for (const job of jobs) yield job;
  });
}
