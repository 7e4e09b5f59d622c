// How a service shows on its machine: its title, umask, pid file and control socket.
import { resolve } from 'node:path';
import { openControl, socketBeside } from '../control/socket.js';
import type { ServeOptions } from '../options.js';
import { writePidFile } from './pid-file.js';
import type { Request } from '../control/requests.js';

/** A script that calls `serve()` keeps its title, unless it gives a name. */
export function setTitleAndUmask({ name, umask }: ServeOptions, role: 'boss' | 'keeper', ofCommand: boolean): void {
  if (name !== undefined || ofCommand) process.title = `${name ?? 'bosswork'}: ${role}`;
  if (umask !== undefined) process.umask(umask);
}

/** Throws if another service holds the pid file or the socket. Returns the way to give them up. */
export async function acquireRunFiles(
  { pidFile, control }: ServeOptions,
  perform: (request: Request) => Promise<unknown>,
): Promise<() => void> {
  const removePidFile = pidFile === undefined ? undefined : writePidFile(resolve(pidFile));
  try {
    const paths = [control, pidFile && socketBeside(pidFile)].flatMap((path) => (path ? resolve(path) : []));
    const closeControl = paths.length > 0 ? await openControl([...new Set(paths)], perform) : undefined;
    return () => {
      closeControl?.();
      removePidFile?.();
    };
  } catch (error) {
    removePidFile?.();
    throw error;
  }
}
