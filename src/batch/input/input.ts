// Puts together the steps from a run's input to its jobs: read, split into columns, group.
import { statSync } from 'node:fs';
import { chunksOf, inGroups } from '../../jobfile/chunks.js';
import type { ReadSettings } from '../../jobfile/options.js';
import { readJobBatches } from '../../jobfile/read-jobs.js';
import { usableCpus } from '../../os/cpus.js';
import { highestPosition } from '../command-form.js';
import type { Commands } from '../commands.js';
import type { Invocation } from '../../cli/run/invocation.js';
import { OTHER_SEPARATOR } from '../../cli/run/other-flags.js';
import { blocksOf } from './blocks.js';
import { columnsOfLines } from './colsep.js';
import { argumentGroupsOf } from './groups.js';
import { productOf } from './sources.js';

/** Jobs or records, in one array per read. */
export type Batches = AsyncGenerator<unknown[], void, undefined>;

export interface Input {
  read(): Batches;
  /** Whether it can be read twice. */
  isRepeatable: boolean;
  /** How many jobs may be held in memory to find their total. */
  maxReadAhead: number;
}

/** Two readers of an open descriptor would each get a part of it, even if it is a file. */
const DESCRIPTOR = /^(?:-|\/dev\/stdin|\/dev\/fd\/\d+)$/;

const isFile = (path: string): boolean =>
  !DESCRIPTOR.test(path) && statSync(path, { throwIfNoEntry: false })?.isFile() === true;

/** GNU parallel and xargs split their input into values at `--delimiter`. Here, such input is a header with no rows. */
async function* explainingNoRows(batches: Batches, { reporter }: ReadSettings): Batches {
  let isEmpty = true;
  for await (const batch of batches) {
    isEmpty = false;
    yield batch;
  }
  if (isEmpty)
    reporter?.warn(`--delimiter separates the cells of a table, and this one has no rows. ${OTHER_SEPARATOR}`);
}

function recordsOf({ files, sources, flags }: Invocation, settings: ReadSettings): Batches {
  if (sources.length > 0) return productOf(sources, settings, flags.colsep);
  return flags.colsep ? columnsOfLines(files, settings, flags.colsep) : readJobBatches(files, settings);
}

function jobsOf(invocation: Invocation, settings: ReadSettings, commands: Commands): Batches {
  const { files, sources, flags } = invocation;
  const { block, chunk, maxArgs, X: spreads, journal, workers } = flags;
  if (block !== undefined) return blocksOf(files, block, flags.null ? 0 : 0x0a);
  if (sources.length === 0 && !flags.colsep && !maxArgs && !spreads) return readJobBatches(files, settings);
  const records = recordsOf(invocation, { ...settings, chunk: undefined });
  if (!commands.shape.grouping) {
    const size = chunk ?? maxArgs;
    return size ? inGroups(records, chunksOf(size), chunk === undefined && size > 1) : records;
  }
  const grouping = argumentGroupsOf({
    maxCount: maxArgs ?? Infinity,
    spreadOver: spreads && journal === undefined ? (workers ?? usableCpus()) : 1,
    measure: (group) => commands.measure(group),
  });
  return inGroups(records, grouping, highestPosition(flags.command ?? '') > 0 && maxArgs !== 1);
}

export function inputOf(invocation: Invocation, settings: ReadSettings, commands: Commands): Input {
  const { files, flags } = invocation;
  const hasLargeJobs = flags.block !== undefined || flags.X === true;
  const read = (): Batches => jobsOf(invocation, settings, commands);
  const mayMeanValues = flags.delimiter !== undefined && flags.header === undefined && flags.format === undefined;
  return {
    read: mayMeanValues ? () => explainingNoRows(read(), settings) : read,
    isRepeatable: files.every(isFile),
    maxReadAhead: hasLargeJobs ? 4 : 50_000 / (flags.maxArgs ?? 1),
  };
}
