// The errors for a folder that cannot take the files of commands. No job is at fault, so the run stops.
import { rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { codeOf, messageOf, UsageError } from '../../core/errors.js';
import { whyDenied } from '../../core/permissions.js';
import type { SpoolFolder } from './spool-folder.js';

const isFull = (cause: unknown): boolean => ['ENOSPC', 'EDQUOT', 'EFBIG'].includes(String(codeOf(cause)));

const why = (cause: unknown): string =>
  isFull(cause) ? `the disk is full (${String(codeOf(cause))})` : (whyDenied(cause) ?? messageOf(cause));

export class StorageError extends UsageError {}

export function temporaryFolderError(cause: unknown): StorageError {
  const advice = isFull(cause) ? 'Make room there, or set' : 'Set';
  return new StorageError(
    `Cannot write to the temporary folder ${resolve(tmpdir())}: ${why(cause)}. ${advice} TMPDIR to another folder.`,
    { cause },
  );
}

export function spoolError({ path, durable }: SpoolFolder, cause: unknown): StorageError {
  if (!durable) return temporaryFolderError(cause);
  const advice = isFull(cause) ? 'Make room' : 'Make that a folder that you may write to,';
  return new StorageError(`Cannot keep a command's output in ${path}: ${why(cause)}. ${advice} and run again.`, {
    cause,
  });
}

/** An error if this temporary folder has no room for one more byte. */
export function checkForRoom(folder: string): StorageError | undefined {
  const path = join(folder, 'probe');
  try {
    writeFileSync(path, '.');
    rmSync(path);
  } catch (cause) {
    if (isFull(cause)) return temporaryFolderError(cause);
  }
  return undefined;
}
