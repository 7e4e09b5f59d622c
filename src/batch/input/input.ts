// Puts together the steps from a run's input to its jobs: read, split into columns, group.
import { statSync } from 'node:fs';
import { chunksOf, inGroups } from '../../jobfile/chunks.js';
import type { ReadSettings } from '../../jobfile/options.js';
import { readJobBatches } from '../../jobfile/read-jobs.js';
import type { ReadReporter } from '../../jobfile/reporter.js';
import { usableCpus } from '../../os/cpus.js';
import { type CommandForm, highestPosition } from '../command-form.js';
import type { BatchOptions, InputOptions } from '../options.js';
import type { Batches } from './batches.js';
import { blocksOf } from './blocks.js';
import { columnsOfLines } from './colsep.js';
import { argumentGroupsOf } from './groups.js';
import { productOf } from './sources.js';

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

async function* warningIfEmpty(batches: Batches, warn: () => void): Batches {
  let isEmpty = true;
  for await (const batch of batches) {
    isEmpty = false;
    yield batch;
  }
  if (isEmpty) warn();
}

function recordsOf({ files, sources, colsep }: InputOptions, settings: ReadSettings): Batches {
  if (sources.length > 0) return productOf(sources, settings, colsep);
  return colsep ? columnsOfLines(files, settings, colsep) : readJobBatches(files, settings);
}

function jobsOf({ input, command, pool }: BatchOptions, settings: ReadSettings, form: CommandForm): Batches {
  const { files, sources, colsep, block, maxArgs, fillsCommands } = input;
  const { chunk } = settings;
  if (block !== undefined) return blocksOf(files, block, settings.null ? 0 : 0x0a);
  if (sources.length === 0 && !colsep && !maxArgs && !fillsCommands) return readJobBatches(files, settings);
  const records = recordsOf(input, { ...settings, chunk: undefined });
  if (!form.shape.grouping) {
    const size = chunk ?? maxArgs;
    return size ? inGroups(records, chunksOf(size), chunk === undefined && size > 1) : records;
  }
  const grouping = argumentGroupsOf({
    maxCount: maxArgs ?? Infinity,
    spreadOver: fillsCommands && pool.journal === undefined ? (pool.workers ?? usableCpus()) : 1,
    measure: (group) => form.measure(group),
  });
  return inGroups(records, grouping, highestPosition(command?.text ?? '') > 0 && maxArgs !== 1);
}

export function inputOf(options: BatchOptions, form: CommandForm, reporter: ReadReporter): Input {
  const { files, block, maxArgs = 1, fillsCommands, warningIfEmpty: warning } = options.input;
  // The nodes of a queue may run commands.
  const forCommand = (options.command ?? options.queue) !== undefined;
  const read = (): Batches => jobsOf(options, { ...options.input.read, reporter, forCommand }, form);
  return {
    read: warning ? () => warningIfEmpty(read(), () => reporter.warn(warning)) : read,
    isRepeatable: files.every(isFile),
    maxReadAhead: block !== undefined || fillsCommands ? 4 : 50_000 / maxArgs,
  };
}
