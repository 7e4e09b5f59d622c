// A journal's file for a run that only asks what it would do. It takes no lock, need not exist, and discards writes.
import { closeSync, openSync, realpathSync, statSync } from 'node:fs';
import { devNull } from 'node:os';
import { messageOf } from '../core/errors.js';
import { JournalError } from './format.js';
import type { OpenJournalFile } from './journal-file.js';
import { checkIsJournal } from './scan.js';

const ignore = (): void => undefined;

/** A missing file reads as an empty one. Throws if the file is no journal. */
export function openReadOnly(path: string): OpenJournalFile {
  let descriptor: number | undefined;
  try {
    const stats = statSync(path, { throwIfNoEntry: false });
    if (stats?.isFile() === false) throw new Error('it is not a regular file');
    descriptor = openSync(stats ? path : devNull, 'r');
    checkIsJournal(descriptor, path);
    return fileOf(path, stats ? realpathSync(path) : path, descriptor);
  } catch (cause) {
    if (descriptor !== undefined) closeSync(descriptor);
    if (cause instanceof JournalError) throw cause;
    throw new JournalError(`Cannot read the journal ${path}: ${messageOf(cause)}.`, { cause });
  }
}

function fileOf(path: string, realPath: string, descriptor: number): OpenJournalFile {
  const file = {
    ...{ path, realPath, descriptor, isClosed: false },
    ...{ begin: ignore, append: ignore, publish: ignore, sync: ignore },
    check: () => true,
    synced: () => Promise.resolve(),
    close(beforeUnlock?: () => void): void {
      file.isClosed = true;
      closeSync(descriptor);
      beforeUnlock?.();
    },
  };
  return file;
}
