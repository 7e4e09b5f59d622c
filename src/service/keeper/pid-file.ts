import { linkSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { codeOf, messageOf, UsageError } from '../../core/errors.js';
import { isRunning, startedAfter } from '../../os/posix/identity.js';

/** Returns the pid in the file, and whether that process still runs. A pid that has been reused does not count. */
export function readPidFile(path: string): { pid: number; live: boolean } | undefined {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats) return undefined;
  const text = stats.isFile() && stats.size < 100 ? readFileSync(path, 'latin1').trim() : 'other';
  if (!/^\d*$/.test(text)) throw new UsageError(`${path} is not a pid file. Name another file.`);
  const pid = Number(text);
  return { pid, live: isRunning(pid) && !startedAfter(pid, stats.mtimeMs) };
}

/** Returns a function that removes the file. Throws if a running process owns it. */
export function writePidFile(path: string): () => void {
  const tempPath = `${path}.${process.pid}`;
  try {
    const owner = readPidFile(path);
    // In a container, the previous run may have had the same pid as this one.
    if (owner?.live && owner.pid !== process.pid) {
      throw new UsageError(
        `The service is running already, as pid ${owner.pid} (from ${path}). Use \`bosswork ctl restart\` or \`ctl stop\`.`,
      );
    }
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
