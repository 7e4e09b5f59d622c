// The jobs of `:::` and `::::`: the product of the sources, in which linked sources count as one.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { MalformedRecordError, UsageError } from '../../core/errors.js';
import type { ReadSettings } from '../../jobfile/options.js';
import { hasEscapedBytes } from '../../util/bytes.js';
import type { Source } from '../options.js';
import { splitColumns } from './colsep.js';
import type { Batches } from './batches.js';
import { wholeLines } from './whole-lines.js';

const BATCH = 1024;

/** The values that one step of some linked sources gives. */
type Row = unknown[];

async function* valuesOf(source: Source, settings: ReadSettings): Batches {
  if ('file' in source) return yield* wholeLines([source.file], settings);
  const value = settings.forCommand ? undefined : source.values.find(hasEscapedBytes);
  if (value)
    throw new UsageError(
      `The value ${JSON.stringify(value)} is not UTF-8, so only a command can take it. Use --command, or convert the value with iconv.`,
    );
  if (source.values.length > 0) yield source.values;
}

/** Pairs the values of linked sources, until the shortest ends. */
async function* rowsOf(linked: Source[], settings: ReadSettings): AsyncGenerator<Row[], void, undefined> {
  const readers = linked.map((source) => valuesOf(source, settings));
  const pending = linked.map((): unknown[] => []);
  for (;;) {
    for (const [i, reader] of readers.entries())
      while (pending[i].length === 0) {
        const step = await reader.next();
        if (step.done) break;
        pending[i] = [...step.value];
      }
    const count = Math.min(...pending.map(({ length }) => length));
    if (count === 0) break;
    const columns = pending.map((values) => values.splice(0, count));
    yield columns[0].map((_, at) => columns.map((values) => values[at]));
  }
  if (pending.some(({ length }) => length > 0))
    settings.reporter?.warn('Linked sources differ in length, so the extra values of the longer ones get no job.');
  await Promise.all(readers.map((reader) => reader.return()));
}

function* combinations(start: Row, lists: Row[][]): Generator<Row> {
  if (lists.length === 0) yield start;
  else for (const row of lists[0]) yield* combinations([...start, ...row], lists.slice(1));
}

/** The last source varies fastest. The first is read as its jobs are needed, and the others are held in memory. */
export async function* productOf(sources: Source[], settings: ReadSettings, colsep: RegExp | undefined): Batches {
  const sets: Source[][] = [];
  for (const source of sources) (source.linked ? sets[sets.length - 1] : sets[sets.push([]) - 1]).push(source);
  const [first, ...others] = sets;
  const lists: Row[][] = [];
  for (const set of others) {
    const batches = [];
    for await (const rows of rowsOf(set, settings)) batches.push(rows);
    lists.push(batches.flat());
  }
  const jobOf = (row: Row): unknown => {
    const malformed = row.find((value) => value instanceof MalformedRecordError);
    if (malformed) return malformed;
    if (colsep) return row.flatMap((value) => splitColumns(value as string, colsep, settings));
    return sources.length === 1 ? row[0] : row;
  };

  let isEmpty = true;
  for await (const rows of lists.every(({ length }) => length > 0) ? rowsOf(first, settings) : []) {
    isEmpty = false;
    let jobs = [];
    for (const start of rows)
      for (const row of combinations(start, lists)) {
        if (jobs.push(jobOf(row)) < BATCH) continue;
        yield jobs;
        jobs = [];
        // Counting a large product must not keep signals and results waiting.
        await nextTurn();
      }
    if (jobs.length > 0) yield jobs;
  }
  if (isEmpty && sets.length > 1) settings.reporter?.warn('A source has no values, so there are no jobs.');
}
