import { linkSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { codeOf, messageOf, UsageError } from '../../core/errors.js';
import { isRunning, startedAfter } from '../../os/posix/identity.js';

/** The pid in the file, and whether it still names the process that it was written for. */
export function readPidFile(path: string): { pid: number; live: boolean } | undefined {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats) return undefined;
  const text = stats.isFile() && stats.size < 100 ? readFileSync(path, 'latin1').trim() : 'other';
  if (!/^\d*$/.test(text)) throw new UsageError(`${path} is not a pid file. Name another file.`);
  const pid = Number(text);
  return { pid, live: isRunning(pid) && !startedAfter(pid, stats.mtimeMs) };
}

/** Throws if a live process holds the file. Returns the way to remove it. */
export function writePidFile(path: string): () => void {
  const draft = `${path}.${process.pid}`;
  try {
    const owner = readPidFile(path);
    // In a container, the last run had the same pid as this one.
    if (owner?.live && owner.pid !== process.pid) {
      throw new UsageError(`The service is running already, as pid ${owner.pid} (from ${path}).`);
    }
    if (owner) rmSync(path, { force: true });
    // A link is whole when it appears, and fails if another start has come between.
    writeFileSync(draft, `${process.pid}\n`, { flag: 'wx' });
    try {
      linkSync(draft, path);
    } finally {
      rmSync(draft);
    }
  } catch (cause) {
    if (cause instanceof UsageError) throw cause;
    const known: Record<string, string> = {
      ENOENT: 'its folder does not exist',
      EEXIST: 'another start has just taken it',
    };
    throw new UsageError(`Cannot write the pid file ${path}: ${known[String(codeOf(cause))] ?? messageOf(cause)}.`, {
      cause,
    });
  }
  return () => {
    try {
      if (readPidFile(path)?.pid === process.pid) rmSync(path);
    } catch {
      // It has been replaced by something else, which stays.
    }
  };
}
