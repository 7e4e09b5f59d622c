// The folder that holds large output of commands, and the files in it.
import { closeSync, fstatSync, openSync, readSync, realpathSync, rmSync, statSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';

/** A file in the spool folder. Earlier versions did not record its size. */
export interface SpoolFile {
  file: string;
  size?: number;
}

/** The bytes of one stream of a command, or the file that holds them. Journals store this. */
export type Captured = Buffer | SpoolFile;

export interface SpoolFolder {
  path: string;
  /** Where earlier versions put the files of a journal that was named through a link. It is only read. */
  formerPath?: string;
  /** Whether its files outlive the run. */
  durable: boolean;
  /** For a temporary folder, once it exists: stops the reaper from removing it if the boss dies. */
  unwatch?: () => void;
}

/** The folder of a journal's output. `journal` is the path as the user has spelled it. */
export function outputFolderOf(journal: string, realPath = realpathSync(journal)): SpoolFolder {
  return { path: `${realPath}.output`, formerPath: resolve(`${journal}.output`), durable: true };
}

function isWholeAt(path: string, size: number | undefined): boolean {
  try {
    const stats = statSync(path);
    return stats.isFile() && stats.size === (size ?? stats.size);
  } catch {
    return false;
  }
}

/** Where a file is to be read. It may be missing there. */
export function pathOf({ file, size }: SpoolFile, folder: SpoolFolder | undefined): string {
  const path = join(folder?.path ?? '', basename(file));
  if (folder?.formerPath === undefined || isWholeAt(path, size)) return path;
  const former = join(folder.formerPath, basename(file));
  return isWholeAt(former, size) ? former : path;
}

/** False if its file is missing, or no longer has the size with which it was saved. */
export const isWhole = (captured: Captured, folder: SpoolFolder): boolean =>
  Buffer.isBuffer(captured) || isWholeAt(pathOf(captured, folder), captured.size);

/** Throws unless `length`, the bytes found in a file, is the size with which it was saved. */
export function checkSize({ size }: SpoolFile, path: string, length: number): void {
  if (size !== undefined && length !== size) throw new Error(`${path} has ${length} bytes instead of ${size}`);
}

export function discard(captured: Captured, folder: SpoolFolder | undefined): void {
  if (folder && !Buffer.isBuffer(captured)) rmSync(join(folder.path, captured.file), { force: true });
}

/** The last bytes, or none if the file cannot be read. */
export function tailOf(captured: Captured, length: number, folder: SpoolFolder | undefined): Buffer {
  if (Buffer.isBuffer(captured)) return captured.subarray(-length);
  let descriptor: number | undefined;
  try {
    descriptor = openSync(pathOf(captured, folder), 'r');
    const [tail, from] = [Buffer.alloc(length), Math.max(0, fstatSync(descriptor).size - length)];
    return tail.subarray(0, readSync(descriptor, tail, 0, length, from));
  } catch {
    return Buffer.alloc(0);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}
