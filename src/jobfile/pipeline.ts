// The steps from a job file to jobs: read bytes, decompress, decode to text, parse into records, group into chunks.
import { extname, resolve } from 'node:path';
import { chunksOf, inGroups } from './chunks.js';
import { CsvParser } from './csv/parser.js';
import { unpacked } from './gzip.js';
import { JsonParser } from './json/parser.js';
import { JsonPicker } from './json/picker.js';
import { warningOfJson } from './json/stdin-warning.js';
import { jsonLinesParser } from './json/value.js';
import { checkSelection, type Format, formatOf, type ReadJobsOptions, type ReadSettings } from './options.js';
import { withPauses } from './pipe.js';
import { type Parser, Records } from './records.js';
import { PROCESS_WARNINGS } from './reporter.js';
import { skipping } from './skip.js';
import { bytesOf, findSource, type Source } from './source.js';
import { decoded } from './text/decode.js';
import { plainLinesParser } from './text/plain-lines.js';
import { sheetAsCsv } from './xlsx/sheet.js';
import { isWorkbook } from './xlsx/workbook.js';
import { YamlParser } from './yaml/parser.js';
import { ZipArchive } from './zip.js';

type Stream<Item> = AsyncGenerator<Item, void, undefined>;

const isZipName = (path: string): boolean => /\.zip$/i.test(path);

/** `zip jobs.csv.zip -` calls its file `-`, so the archive's own name stands in for one without an extension. */
function formatIn(zip: ZipArchive, options: ReadJobsOptions): Format {
  const path = zip.jobFile();
  return formatOf(extname(path) === '' ? zip.name : path, options);
}

function parserFor(format: Format, records: Records, options: ReadSettings): Parser {
  if (format === 'lines') {
    const parser = plainLinesParser(records, options);
    return records.name === 'stdin' && !options.format && !options.null ? warningOfJson(parser, records) : parser;
  }
  if (format === 'yaml') return new YamlParser(records, options.pick);
  if (format !== 'json' && format !== 'jsonl') return new CsvParser(records, format, options);
  if (options.pick !== undefined) return new JsonPicker(records, options.pick);
  return options.null ? jsonLinesParser(records, true) : new JsonParser(records, format === 'jsonl');
}

async function* parseText(
  texts: AsyncIterable<string>,
  parser: Parser,
  records: Records,
  live: boolean,
): Stream<unknown[]> {
  try {
    for await (const text of live ? withPauses(texts, parser) : texts) {
      if (text === undefined) parser.pause?.();
      else parser.push(text);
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

export function parseBytes(
  bytes: AsyncIterable<Buffer>,
  { name, live }: Pick<Source, 'name' | 'live'>,
  format: Format,
  options: ReadSettings,
): Stream<unknown[]> {
  const records = new Records(name, options.reporter ?? PROCESS_WARNINGS);
  let parser = parserFor(format, records, options);
  if (options.skip) parser = skipping(parser, records, format, options);
  return parseText(decoded(unpacked(bytes, name), records, format, options), parser, records, live);
}

function parseWorkbook(zip: ZipArchive, options: ReadSettings, signal: AbortSignal): Stream<unknown[]> {
  const records = new Records(zip.name, options.reporter ?? PROCESS_WARNINGS);
  const parser = new CsvParser(records, 'xlsx', { ...options, delimiter: ',', quote: '"', escape: 'double' });
  return parseText(sheetAsCsv(zip, records, options, signal), parser, records, false);
}

async function* parseJobFileIn(zip: ZipArchive, options: ReadSettings, signal: AbortSignal): Stream<unknown[]> {
  const path = zip.jobFile();
  const format = formatIn(zip, options);
  if (format === 'xlsx') {
    return yield* parseWorkbook(await ZipArchive.fromBytes(zip.read(path), zip.name, 'xlsx'), options, signal);
  }
  // Damaged data may unpack to other jobs, and only the checksum at its end shows that.
  await zip.verify(path, signal);
  yield* parseBytes(zip.read(path), { name: zip.name, live: false }, format, options);
}

async function* parseArchive(source: Source, options: ReadSettings, signal: AbortSignal): Stream<unknown[]> {
  const { path, name } = source;
  const kind = isZipName(path) ? 'zip' : 'xlsx';
  const zip =
    source.kind === 'file' && !source.live && !/\.gz$/i.test(path)
      ? ZipArchive.fromFile(path, kind)
      : await ZipArchive.fromBytes(unpacked(bytesOf(source, signal), name), name, kind);
  try {
    yield* (kind === 'xlsx' || isWorkbook(zip) ? parseWorkbook : parseJobFileIn)(zip, options, signal);
  } finally {
    zip.close();
  }
}

/** Like `formatOf()`, but looks into a zip archive for the name of its job file. Throws if that cannot be read. */
export function contentFormatOf(file: string, options: ReadJobsOptions = {}): Format {
  if (!isZipName(file) || findSource(file).live) return formatOf(file, options);
  const zip = ZipArchive.fromFile(file, 'zip');
  try {
    return isWorkbook(zip) ? 'xlsx' : formatIn(zip, options);
  } finally {
    zip.close();
  }
}

/** Whether the jobs of a file are rows. Throws for a zip archive that cannot be read. */
export const isTable = (file: string, options: ReadJobsOptions = {}): boolean =>
  ['csv', 'tsv', 'xlsx'].includes(contentFormatOf(file, options));

async function* recordsOf(files: string[], options: ReadSettings, signal: AbortSignal): Stream<unknown[]> {
  const sources = files.map(findSource);
  for (const { path, name } of sources) checkSelection(name, contentFormatOf(path, options), options);
  for (const source of sources) {
    const format = formatOf(source.path, options);
    if (format === 'xlsx' || isZipName(source.path)) yield* parseArchive(source, options, signal);
    else yield* parseBytes(bytesOf(source, signal), source, format, options);
  }
}

export async function* batchesOf(files: string[], options: ReadSettings, signal: AbortSignal): Stream<unknown[]> {
  const records = recordsOf(files, options, signal);
  try {
    const grouping = options.chunk && Object.assign(chunksOf(options.chunk), { source: resolve(files[0]) });
    for await (const jobs of grouping ? inGroups(records, grouping) : records) {
      if (signal.aborted) return;
      yield jobs;
    }
  } catch (error) {
    if (!signal.aborted) throw error;
  }
}
