// A service's pid file. Its control socket says whether the service lives, and the pid counts only where none is.
import { linkSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { codeOf, messageOf, UsageError } from '../../core/errors.js';
import { isRunning, startedAfter } from '../../os/posix/identity.js';

export interface PidFile {
  pid: number;
  /** In milliseconds since the epoch. */
  writtenAt: number;
}

/** Undefined if there is none. Throws if the file is something else. */
export function readPidFile(path: string): PidFile | undefined {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats) return undefined;
  const text = stats.isFile() && stats.size < 100 ? readFileSync(path, 'latin1').trim() : 'other';
  if (!/^\d*$/.test(text)) throw new UsageError(`${path} is not a pid file. Name another file.`);
  return { pid: Number(text), writtenAt: stats.mtimeMs };
}

/** Whether the file's process still runs, as far as its pid and the clock can tell. A reused pid does not count. */
export const seemsLive = ({ pid, writtenAt }: PidFile): boolean => isRunning(pid) && !startedAfter(pid, writtenAt);

export function runningAlready(path: string, owner: PidFile | undefined): UsageError {
  const how = owner ? `as pid ${owner.pid} (from ${path})` : `although ${path} has been removed`;
  return new UsageError(`The service is running already, ${how}. Use \`bosswork ctl restart\` or \`ctl stop\`.`);
}

/**
 * Returns a function that removes the file. Throws if a running process owns it. `stale` is a file whose service is
 * known to be dead, whichever process has its pid now.
 */
export function writePidFile(path: string, stale?: PidFile): () => void {
  const tempPath = `${path}.${process.pid}`;
  try {
    const owner = readPidFile(path);
    const isStale = owner?.pid === stale?.pid && owner?.writtenAt === stale?.writtenAt;
    // In a container, the previous run may have had the same pid as this one.
    if (owner && !isStale && owner.pid !== process.pid && seemsLive(owner)) throw runningAlready(path, owner);
    if (owner) rmSync(path, { force: true });
    // Linking is atomic: the file appears complete, and the call fails if another process has just created it.
    writeFileSync(tempPath, `${process.pid}\n`, { flag: 'wx' });
    try {
      linkSync(tempPath, path);
    } finally {
      rmSync(tempPath);
    }
  } catch (cause) {
    if (cause instanceof UsageError) throw cause;
    const reasons: Record<string, string> = {
      ENOENT: 'its folder does not exist. Create it first',
      EEXIST: 'another start has just taken it. See `bosswork ctl status`',
    };
    throw new UsageError(`Cannot write the pid file ${path}: ${reasons[String(codeOf(cause))] ?? messageOf(cause)}.`, {
      cause,
    });
  }
  return () => {
    try {
      if (readPidFile(path)?.pid === process.pid) rmSync(path);
    } catch {
      // The path is no longer a pid file, so leave it alone.
    }
  };
}
