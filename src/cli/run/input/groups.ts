// `-n` and `-X`: several records per command, within the system's limit on a program's arguments.
import { MalformedRecordError } from '../../../core/errors.js';
import { type ArgumentSize, fitsArgumentLimit } from '../../../os/posix/argument-limit.js';
import type { Batches } from './input.js';

export interface GroupOptions {
  maxCount: number;
  /** The records of the last, incomplete group are divided among this many commands. */
  spreadOver: number;
  /** The size of a group's command, or undefined if a record does not fit the command. */
  measure(group: unknown[]): ArgumentSize | undefined;
}

const NOTHING: ArgumentSize = { bytes: 0, words: 0 };

/** A record that cannot run is a job of its own, so that it fails no others. */
export async function* inGroups(batches: Batches, options: GroupOptions): Batches {
  const fits = fitsArgumentLimit();
  let group: unknown[] = [];
  let size = NOTHING;
  /** The size of the command without values. */
  let base: ArgumentSize | undefined;
  let failure: { error: unknown } | undefined;
  try {
    for await (const records of batches) {
      const jobs: unknown[] = [];
      for (const record of records) {
        const alone = record instanceof MalformedRecordError ? undefined : options.measure([record]);
        if (!alone) {
          jobs.push(record instanceof MalformedRecordError ? record : [record]);
          continue;
        }
        base ??= options.measure([]) ?? NOTHING;
        const joined = {
          bytes: size.bytes + alone.bytes - base.bytes + 1,
          words: size.words + alone.words - base.words,
        };
        if (group.length > 0 && !fits(joined)) jobs.push(group.splice(0));
        size = group.push(record) === 1 ? alone : joined;
        if (group.length === options.maxCount) {
          jobs.push(group);
          group = [];
        }
      }
      if (jobs.length > 0) yield jobs;
    }
  } catch (error) {
    failure = { error };
  }
  const each = Math.ceil(group.length / options.spreadOver);
  while (group.length > 0) yield [group.splice(0, each)];
  if (failure) throw failure.error;
}
