// Keeps a run from overwriting its own files.
import { type BigIntStats, fstatSync, readlinkSync, statSync } from 'node:fs';
import { basename, dirname, isAbsolute, sep } from 'node:path';
import { UsageError } from '../core/errors.js';
import type { ProtectedFile } from '../files/output-claims.js';
import { workerPath } from '../process/module-factory.js';
import type { BatchOptions } from './options.js';

const MAX_LINKS = 40;
/** As the usual file systems of these do. */
const IGNORES_CASE = process.platform === 'win32' || process.platform === 'darwin';

/** What `read` returns, unless it throws. Whoever opens the file reports why. */
function ifPossible<Value>(read: () => Value): Value | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

// As numbers, the 64-bit ids of two files can be equal.
const statsOf = (file: string | number): BigIntStats | undefined =>
  ifPossible(() => (typeof file === 'number' ? fstatSync(file, { bigint: true }) : statSync(file, { bigint: true })));

/** Identifies what is at a path. What is yet to be created is known by its folder and name, after any dangling links. */
function locationOf(path: string, links = 0): string {
  const stats = statsOf(path);
  if (stats) return `${stats.dev}:${stats.ino}`;
  const folder = dirname(path);
  const target = links < MAX_LINKS ? ifPossible(() => readlinkSync(path)) : undefined;
  // `join` would cancel a `..` against the name before it, which may be a link.
  if (target !== undefined) return locationOf(isAbsolute(target) ? target : folder + sep + target, links + 1);
  if (folder === path) return path;
  const name = basename(path);
  return `${locationOf(folder, links)}/${IGNORES_CASE ? name.normalize().toLowerCase() : name}`;
}

/** Identifies a file under any of its names. Undefined for devices and pipes, which may be shared. */
function identityOf(file: string | number): string | undefined {
  const stats = statsOf(file);
  if (!stats) return typeof file === 'string' ? locationOf(file) : undefined;
  return stats.isFile() ? `${stats.dev}:${stats.ino}` : undefined;
}

function filesRead({ input, pool: { worker } }: BatchOptions): ProtectedFile[] {
  const jobFiles = input.files.map((file) => ({ file: file === '-' ? 0 : file, role: 'a job file' }));
  return worker === undefined ? jobFiles : [...jobFiles, { file: workerPath(worker), role: 'the worker module' }];
}

function filesWritten({ pool: { journal }, results: { output, joblog }, logFile }: BatchOptions): ProtectedFile[] {
  const target = output === undefined || output === '-' ? 1 : output;
  const written = { 'the journal': journal, 'the log file': logFile, 'the job log': joblog, 'the output': target };
  return Object.entries(written).flatMap(([role, file]) => (file === undefined ? [] : { file, role }));
}

/** What no job may name in `--writes`. */
export const protectedFilesOf = (options: BatchOptions): ProtectedFile[] => [
  ...filesRead(options),
  ...filesWritten(options).map(({ file, role }) => ({
    file,
    role: role === 'the output' ? 'where the results go' : role,
  })),
];

/** Throws if the run would write to a file that it reads, or write one file twice. */
export function checkFileConflicts(options: BatchOptions): void {
  const uses = new Map(filesRead(options).map(({ file, role }) => [identityOf(file), role]));
  for (const { file, role } of filesWritten(options)) {
    const identity = identityOf(file);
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
