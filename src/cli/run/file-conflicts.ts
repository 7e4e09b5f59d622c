// Keeps a run from overwriting its own files.
import { type BigIntStats, fstatSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { UsageError } from '../../core/errors.js';
import { workerPath } from '../../process/module-factory.js';
import type { RunFlags } from './flags.js';

/** Identifies a file under any of its names. Undefined for devices and pipes, which may be shared. */
function identityOf(file: string | number): string | undefined {
  let stats: BigIntStats;
  try {
    // As numbers, the 64-bit ids of two files can be equal.
    stats = typeof file === 'number' ? fstatSync(file, { bigint: true }) : statSync(file, { bigint: true });
  } catch {
    return typeof file === 'string' ? resolve(file) : undefined;
  }
  return stats.isFile() ? `${stats.dev}:${stats.ino}` : undefined;
}

/** Throws if the run would write to a file that it reads, or write one file twice. */
export function checkFileConflicts(files: string[], { worker, output, journal, logFile, joblog }: RunFlags): void {
  const uses = new Map(files.map((file) => [identityOf(file === '-' ? 0 : file), 'a job file']));
  if (worker !== undefined) uses.set(identityOf(workerPath(worker)), 'the worker module');
  const written = { 'the journal': journal, 'the log file': logFile, 'the job log': joblog, 'the output': output ?? 1 };
  for (const [role, file] of Object.entries(written)) {
    const identity = file === undefined ? undefined : identityOf(file);
    if (identity === undefined) continue;
    const other = uses.get(identity);
    if (other)
      throw new UsageError(
        `${file === 1 ? 'Stdout' : file} is ${other}, so it cannot be ${role} too. Name another file.`,
      );
    uses.set(identity, role);
  }
}

/** Throws if the output of a command that reads a journal would go to that journal. */
export function checkNotOverwritten(journal: string, output = '-'): void {
  const identity = identityOf(output === '-' ? 1 : output);
  if (identity === undefined || identity !== identityOf(journal)) return;
  throw new UsageError(`${journal} is the journal, so it cannot be the output too. Name another file.`);
}
